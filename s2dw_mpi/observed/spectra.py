"""Smooth power spectra from one sky, which may be masked."""

from dataclasses import dataclass
from itertools import pairwise

import ducc0
import numpy as np

from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import MapTransform

from .sky_masks import kept_share

DECOUPLING_STEPS = 100
# Pseudo-C_l are swamped where the ringing of the gaps' edges raises them by more than this factor.
# At that level, a smoothly filled map gave C_l to about 50%, for a cut, a cap and WMAP's mask.
SWAMPING = 2.0


@dataclass(frozen=True)
class Bands:
    """Runs of degrees l, over which a spectrum is averaged.

    Attributes:
        edges: The first degree of each band, and then the end of the last.
    """

    edges: np.ndarray

    @classmethod
    def between(cls, low: int, high: int, growth: float = 1.12, least: int = 2) -> "Bands":
        """Makes bands that widen in proportion to l.

        Args:
            low: The first degree.
            high: One past the last.
            growth: The ratio of a band's end to its start.
            least: The fewest degrees in a band.

        Returns:
            Bands that cover every degree of the range once.
        """
        edges = [low]
        while edges[-1] < high:
            width = max(least, round(edges[-1] * (growth - 1)))
            leaves_sliver = edges[-1] + 1.5 * width > high
            edges.append(high if leaves_sliver else edges[-1] + width)
        return cls(np.array(edges))

    @property
    def modes(self) -> np.ndarray:
        """How many (l, m) each band has."""
        return np.diff(self.edges**2)

    @property
    def centres(self) -> np.ndarray:
        """The geometric mean of each band's ends."""
        return np.sqrt((self.edges[1:] - 0.5) * np.maximum(self.edges[:-1] - 0.5, 0.5))

    def means(self, spectrum: np.ndarray) -> np.ndarray:
        """Returns each band's mean over its modes, along the last axis of a `spectrum`."""
        weighted = spectrum[..., : self.edges[-1]] * (2 * np.arange(self.edges[-1]) + 1)
        return np.add.reduceat(weighted, self.edges[:-1], axis=-1) / self.modes

    def curve(self, powers: np.ndarray) -> np.ndarray:
        """Returns a spectrum from l = 0 that joins the bands' `powers` by power laws."""
        l = np.arange(self.edges[-1]).clip(1)
        positive = np.maximum(powers, 1e-30 * powers.max() + 1e-300)
        return np.exp(np.interp(np.log(l), np.log(self.centres), np.log(positive)))


def pseudo_spectrum(like: SkyMap, values: np.ndarray, band_limit: int, threads: int) -> np.ndarray:
    """C_l of values on a map's grid, with zeros in the gaps, for each of their real parts."""
    plan = MapTransform(like.grid, band_limit, like.comm, threads)
    sky = like.with_values(values)
    return plan.quadrature(sky).spectrum() / sky.parts


def coupling_matrix(sky: SkyMap, band_limit: int, threads: int) -> np.ndarray:
    """M, by which a scalar map's gaps turn its C_l into M C_l (Hivon et al. 2002)."""
    if sky.observed is None:
        return np.eye(band_limit)
    mask = SkyMap(sky.grid, sky.comm)
    mask_spectrum = pseudo_spectrum(mask, kept_share(sky), 2 * band_limit, threads)
    matrix = np.empty((1, band_limit, band_limit))
    ducc0.misc.experimental.coupling_matrix_rect(mask_spectrum[None], (0,), matrix, threads)
    return matrix[0] * (2 * np.arange(band_limit) + 1)


def white_power(sky: SkyMap, sigmas: np.ndarray) -> float:
    """The pseudo-C_l of white noise in the kept pixels."""
    powers = (np.where(kept_share(sky), sigmas, 0) * sky.grid.areas(sky.rows)) ** 2
    return float(Ranks(sky.comm).sum(powers.sum())) / (4 * np.pi)


def is_swamped(power: np.ndarray, matrix: np.ndarray, noise: float, cliff: int) -> bool:
    """Whether the gaps' ringing outweighs the sky anywhere in the octave below the `cliff`."""
    octave = slice(cliff // 2, cliff)
    sky_fraction = matrix[-1].sum()
    with_ringing = matrix[octave] @ power + noise
    without_ringing = sky_fraction * power[octave] + noise
    return bool((with_ringing > SWAMPING * without_ringing).any())


def decoupled(
    pseudo: np.ndarray,
    matrix: np.ndarray,
    noise: float,
    cliff: int,
    filled: np.ndarray | None = None,
) -> np.ndarray:
    """The smooth C_l that gives these pseudo-C_l, with that much noise, through the coupling.

    Each step multiplies a band by the ratio of what is seen to what is expected, so that it stays
    positive where the inverse of the matrix would not. The result may jump at the degree `cliff`,
    where a band-limited signal ends.

    Where ringing swamps the pseudo-C_l, as beyond a wide beam, its scatter hides the sky's own
    power. Those bands are taken from the spectrum of the smoothly `filled` map, if that is given.
    """
    ends = sorted({2, min(cliff, len(pseudo)), len(pseudo)})
    sides_of_cliff = [Bands.between(low, high) for low, high in pairwise(ends)]
    bands = Bands(np.unique(np.concatenate([side.edges for side in sides_of_cliff])))

    def curve(powers: np.ndarray) -> np.ndarray:
        spectrum = np.zeros(len(pseudo))
        first_band = 0
        for side in sides_of_cliff:
            end_band = first_band + len(side.modes)
            degrees = slice(side.edges[0], side.edges[-1])
            spectrum[degrees] = side.curve(powers[first_band:end_band])[degrees]
            first_band = end_band
        return spectrum

    seen = bands.means(pseudo)
    without_ringing = seen if filled is None else bands.means(filled)
    swamped = seen > SWAMPING * without_ringing
    # A smooth fill adds little power at high l, so what there is comes from the kept sky alone. The
    # floor is for a band that seems to hold less than its noise.
    of_sky = np.maximum(without_ringing - noise, 0.01 * without_ringing)
    powers = np.where(swamped, of_sky, seen) / matrix[-1].sum()
    for _ in range(DECOUPLING_STEPS):
        expected = bands.means(matrix @ curve(powers) + noise)
        powers = np.where(swamped, powers, powers * seen / np.maximum(expected, 1e-300))
    return curve(powers)
