"""Power spectra: the signal's from that of the data, and what one gives each depth."""

import numpy as np

from s2dw_mpi.observed import Bands
from s2dw_mpi.wavelets import FilterBank, design

BAND_GROWTH = 1.08  # the ratio of a band's last degree to its first
DETECTION = 4.0  # a band with fewer standard errors of power than this leans on the band before
FAINT_BEAM = 0.1  # of the beam's peak power; below it, an error in the noise would be magnified


def depth_sigmas(wavelets: FilterBank, spectrum: np.ndarray) -> dict[int, float]:
    """The standard deviation of each depth's coefficients, for an isotropic signal."""
    sigmas = np.sqrt(design.variances(wavelets, spectrum))
    return dict(zip(wavelets.depths, sigmas.tolist(), strict=True))


def signal_spectrum(
    total: np.ndarray, noise: np.ndarray, beam: np.ndarray, sky_fraction: float = 1.0
) -> np.ndarray:
    """Returns the positive C_l for which `total` is about C_l beam^2 + noise."""
    if len(total) < 4:  # too few degrees for a band
        return np.maximum(total - noise, 1e-3 * noise) / np.maximum(beam**2, 1e-6)
    bands = Bands.between(2, len(total), BAND_GROWTH)
    total_powers = bands.means(total)
    noise_powers = bands.means(noise)
    beam_powers = bands.means(beam**2).clip(1e-100)
    relative_errors = np.sqrt(2 / (sky_fraction * bands.modes))
    errors = np.maximum(total_powers, noise_powers) * relative_errors / beam_powers

    powers = (total_powers - noise_powers) / beam_powers
    powers[0] = max(powers[0], 0.1 * errors[0])
    centres = bands.centres
    for band in range(1, len(powers)):
        previous = powers[band - 1]
        if powers[band] < DETECTION * errors[band]:
            expected = previous * (centres[band - 1] / centres[band]) ** 2
            powers[band] = _leaning_on(expected, powers[band], errors[band])
        if beam_powers[band] < FAINT_BEAM * beam_powers.max():
            powers[band] = min(powers[band], previous)
    return bands.curve(powers)


def _leaning_on(expected: float, measured: float, error: float) -> float:
    """Weighs a measured power against an expected one, which is taken to be good to a half."""
    error_ratio = min(2 * error / expected, 1e50)
    measured_share = 1 / (1 + error_ratio**2)
    return max(measured_share * measured + (1 - measured_share) * expected, expected / 3)
