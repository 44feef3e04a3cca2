"""Gaussian noise: white, uneven or isotropic."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import map_of

from .simulation import gaussian_alm, seeds, white_noise
from .sky_masks import kept_share, pixel_areas

NOISE_STREAM = 3  # follows a sky's seed, so that its noise is independent of it


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise in a signal, from `Field.noise` or `Observation.noise`.

    Attributes:
        kind: "white" if it is independent between pixels, and the same in each pixel or in each
            unit of area; "uneven" if a map gives its size in each pixel; or "isotropic" if it has
            a spectrum of its own.
        spectrum: The C_l of each real part, on average over the kept sky. Degrees that a map's
            grid cannot hold have no white or uneven noise.
        sigmas: The standard deviation in each of this rank's pixels, and zero in the gaps. It is
            None for isotropic noise, and for a_lm.
        sigma: That standard deviation, if it was given or measured as one number for all pixels.
    """

    kind: str
    spectrum: np.ndarray = field(repr=False)
    sigmas: np.ndarray | None = field(default=None, repr=False)
    sigma: float | None = None

    def draw(
        self, like: SkyMap | DistributedAlm, seed: int | Sequence[int] = 0, *, threads: int = 1
    ) -> np.ndarray:
        """Simulates the noise.

        Args:
            like: That signal. A map must be on the grid that the noise was described for.
            seed: An integer, or several. The result is the same on any number of ranks.
            threads: Threads on each rank.

        Returns:
            An array to be added to the signal's `values`.
        """
        if isinstance(like, SkyMap) and self.sigmas is not None:
            return np.asarray(self.sigmas * white_noise(like, seed))
        band_limit = len(self.spectrum)
        spectrum = np.where(np.arange(band_limit) >= abs(like.spin), self.spectrum, 0)
        alm = DistributedAlm(band_limit, like.comm, parts=like.parts, spin=like.spin)
        for part, row in enumerate(np.atleast_2d(alm.values)):
            row[:] = gaussian_alm(spectrum, [*seeds(seed), NOISE_STREAM, part], like.comm).values
        if isinstance(like, SkyMap):
            return map_of(alm, like.grid, threads=threads).values
        return alm.resized(like.band_limit).values


def noise_in_pixels(
    kind: str, sky: SkyMap, sigmas: np.ndarray, band_limit: int, sigma: float | None = None
) -> Noise:
    """Noise with a standard deviation in each pixel. One pixel's C_l is its variance times area."""
    ranks = Ranks(sky.comm)
    areas = pixel_areas(sky) * kept_share(sky)
    sigmas = np.where(areas > 0, sigmas, 0)
    power = ranks.sum(((sigmas * areas) ** 2).sum()) / ranks.sum(areas.sum())
    is_held = np.arange(band_limit) < sky.grid.highest_band_limit
    return Noise(kind, np.where(is_held, power, 0), sigmas, sigma)
