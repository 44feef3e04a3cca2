"""The misfit: the rms of the noise that the data show, over that of the noise that was stated.

An estimate takes in the noise wherever the signal is the stronger, so its residual alone is less
than the noise. Adding back the share that it took in gives a misfit near one for any ratio of
signal to noise. Noise that is understated shows only where the beam leaves too little signal to
explain the data. That is often above the band limit, so those degrees are tested too.
"""

import math

import numpy as np

from s2dw_mpi.observed import Bands
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import MapTransform

from .linear import WienerFilter
from .problem import Problem

# Above the band limit, the signal's C_l before the beam is taken as at most this times its last.
# That allows for aliasing, which keeps the power of a map flat where its pixel window falls.
SIGNAL_MARGIN = 2.0
LEAKAGE = 0.02  # of the signal's power at the band limit, which gaps may spread to any degree
CHANCE = 2.0  # standard errors of a band's power, which are not counted as noise
FEWEST_DEGREES = 4  # above the band limit, for a test there


def misfit_below(problem: Problem, residual: DistributedAlm, absorbed: np.ndarray) -> float:
    """The misfit below the band limit.

    Args:
        problem: It must have some noise.
        residual: The completed data, less the blurred estimate.
        absorbed: For each l, the share of the noise's power that the estimate has taken in.
    """
    noise = problem.noise_spectrum
    l = np.arange(len(noise))
    has_noise = (noise > 0) & (l >= abs(residual.spin))
    whitened = residual.filtered(has_noise / np.sqrt(np.where(has_noise, noise, 1)))
    if problem.is_uniform:
        chi_squared = whitened.dot(whitened)
    else:
        pixels = problem.pixels
        assert pixels
        squares = np.abs(pixels.plan.map_of(whitened).values) ** 2
        weighted_sum = problem.ranks.sum((pixels.areas * pixels.weights * squares).sum())
        chi_squared = 4 * np.pi * weighted_sum / problem.ranks.sum(pixels.areas.sum())
    modes = residual.parts * (2 * l + 1) * has_noise
    return math.sqrt((chi_squared + (modes * absorbed).sum()) / max(modes.sum(), 1))


def least_misfit_above(
    problem: Problem, wiener: WienerFilter, data: DistributedAlm, change: float
) -> float:
    """The least misfit that a map's power above the band limit allows, or zero if it has no say.

    Args:
        problem: Its noise must be independent between pixels, for there to be a test.
        wiener: Gives the signal's spectrum and the beam.
        data: As the Wiener filter has fitted them.
        change: The size of that filter's last step, relative to its estimate.
    """
    pixels = problem.pixels
    if pixels is None or problem.noise.sigmas is None:
        return 0.0
    sky = pixels.sky
    band_limit = data.band_limit
    highest = sky.grid.highest_band_limit
    if min(highest - band_limit, band_limit) < FEWEST_DEGREES:
        return 0.0

    # In units of the local noise, so that its power is the mean noise's in every pixel.
    detail = (sky.values - pixels.plan.map_of(data).values) * np.sqrt(pixels.weights)
    plan = MapTransform(sky.grid, highest, sky.comm, problem.transform.threads)
    sky_fraction = problem.ranks.sum(pixels.areas.sum()) / (4 * np.pi)
    power = plan.quadrature(sky.with_values(detail)).spectrum() / (sky.parts * sky_fraction)

    bands = Bands.between(band_limit, highest, least=FEWEST_DEGREES)
    powers = bands.means(power)
    noise = problem.noise_spectrum.max()
    # A signal that lies mostly in the quiet pixels has more power here than its spectrum says.
    last_signal = max(wiener.spectrum[-1] * wiener.beam[-1] ** 2, powers[0] - noise)
    signal = last_signal * bands.means(_fall_of_beam(wiener.beam, highest) + LEAKAGE)
    # What the iterations have yet to fit is no noise either.
    unconverged = change**2 * data.dot(data) / band_limit**2
    errors = np.sqrt(2 / (sky.parts * sky_fraction * bands.modes))
    least_noise = powers * (1 - CHANCE * errors) - SIGNAL_MARGIN * signal - unconverged
    return math.sqrt(max(least_noise.max(), 0) / noise)


def _fall_of_beam(beam: np.ndarray, highest: int) -> np.ndarray:
    """b_l^2 over its last value. A table ends at the band limit, so it goes on as a Gaussian."""
    last = len(beam) - 1
    earlier = 3 * last // 4
    powers = np.maximum(beam**2, 1e-300)
    fall = max(math.log(powers[earlier]) - math.log(powers[last]), 0) / (last**2 - earlier**2)
    l = np.arange(highest).clip(last)
    return np.exp(-fall * (l**2 - last**2))
