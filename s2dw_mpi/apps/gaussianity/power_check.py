"""Whether the spectrum, beam and noise that were stated describe the map.

If they do not, the simulations have other statistics than the map, however Gaussian it is. A width
in degrees, a table of D_l, or a spectrum in other units would then pass for a detection.
"""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.observed import GaussianSkies
from s2dw_mpi.sphere import DistributedAlm

from .null_skies import NullSkies

LOWEST_DEGREE = 4  # Removing the dipole of a masked sky changes the power below this.
# A mismatch must be more than chance could give, and more than a small error in calibration.
LEAST_SIGMAS = 5
LEAST_FACTOR = 1.2
# Rounding and the pixels' shapes can add this share of a map's variance, so less is no excess.
FAINT_SHARE = 1e-3


@dataclass(frozen=True)
class PowerMismatch:
    """In the degrees from `l_min` to `l_max`, the map has `ratio` times the simulations' power."""

    l_min: int
    l_max: int
    ratio: float

    def __str__(self) -> str:
        return (
            f"the map has {self.ratio:.2g} times the simulations' power at l = {self.l_min} to "
            f"{self.l_max}, so a small p-value may show only that. Check that `spectrum` is C_l "
            "and not D_l, in the square of the map's units; that `fwhm` is the whole beam, in "
            "arcminutes; and the noise and `pixel_window`"
        )


def worst_mismatch(
    skies: GaussianSkies, null_skies: NullSkies, data: DistributedAlm
) -> PowerMismatch | None:
    """Compares the pseudo-C_l of the `data` with those expected of the skies, octave by octave."""
    field = skies.field
    sky_fraction = field.areas.sum() / (4 * np.pi)
    harmonics = 2 * np.arange(data.band_limit) + 1
    observed = harmonics * data.spectrum()

    power = np.zeros(len(skies.coupling))
    power[2 : null_skies.power.shape[1]] = null_skies.power.sum(axis=0)[2:]
    noise = 0.0
    if null_skies.sigmas is not None:
        noise = data.parts * ((null_skies.sigmas * field.areas) ** 2).sum() / (4 * np.pi)
    expected = harmonics * (skies.coupling @ power + noise)[: data.band_limit]
    without_leakage = harmonics * (sky_fraction * power + noise)[: data.band_limit]

    mismatches = []
    for octave in _octaves(data.band_limit):
        in_data = observed[octave].sum()
        in_skies = expected[octave].sum()
        # Leaked power comes from a few strong harmonics, and so varies too much to be compared.
        if not in_data > 0 or in_skies >= 2 * without_leakage[octave].sum():
            continue
        if in_skies < in_data < FAINT_SHARE * observed.sum():
            continue
        # The variance of a sum of squares of Gaussians, of which the gaps leave fewer.
        shares = expected[octave] / in_skies
        scatter = np.sqrt(2 * (shares**2 / harmonics[octave]).sum() / sky_fraction)
        ratio = float(in_data / in_skies)
        if abs(np.log(ratio)) > max(LEAST_SIGMAS * scatter, np.log(LEAST_FACTOR)):
            mismatches.append(PowerMismatch(octave.start, octave.stop - 1, ratio))
    return max(mismatches, key=lambda mismatch: abs(np.log(mismatch.ratio)), default=None)


def _octaves(band_limit: int) -> list[slice]:
    octaves = []
    end = band_limit
    while end // 2 >= LOWEST_DEGREE:
        octaves.append(slice(end // 2, end))
        end //= 2
    return octaves
