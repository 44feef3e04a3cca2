"""Smooth power spectra from one sky, which may be masked."""

from dataclasses import dataclass
from itertools import pairwise

import ducc0
import numpy as np

from s2dw_mpi.apps.masking.sky_masks import kept_share
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import MapTransform

STEPS = 100


@dataclass(frozen=True)
class Bands:
    """Runs of degrees. `edges` has the first of each, and then the end of the last."""

    edges: np.ndarray

    @classmethod
    def between(cls, low: int, high: int, growth: float = 1.12, least: int = 2) -> "Bands":
        edges = [low]
        while edges[-1] < high:
            step = max(least, round(edges[-1] * (growth - 1)))
            edges.append(high if edges[-1] + 1.5 * step > high else edges[-1] + step)
        return cls(np.array(edges))

    @property
    def modes(self) -> np.ndarray:
        return np.diff(self.edges**2)

    @property
    def centres(self) -> np.ndarray:
        return np.sqrt((self.edges[1:] - 0.5) * np.maximum(self.edges[:-1] - 0.5, 0.5))

    def means(self, spectrum: np.ndarray) -> np.ndarray:
        """Along the last axis, with each degree counted by its modes."""
        weighted = spectrum[..., : self.edges[-1]] * (2 * np.arange(self.edges[-1]) + 1)
        return np.add.reduceat(weighted, self.edges[:-1], axis=-1) / self.modes

    def curve(self, powers: np.ndarray) -> np.ndarray:
        """A spectrum from l = 0, which is a power law between the centres of the bands."""
        l = np.arange(self.edges[-1]).clip(1)
        logs = np.log(np.maximum(powers, 1e-30 * powers.max() + 1e-300))
        return np.exp(np.interp(np.log(l), np.log(self.centres), logs))


def pseudo_spectrum(sky: SkyMap, values: np.ndarray, band_limit: int, threads: int) -> np.ndarray:
    """C_l of values on a map's grid, with zeros in the gaps, for each of their real parts."""
    plan = MapTransform(sky.grid, band_limit, sky.comm, threads)
    given = sky.with_values(values)
    return plan.quadrature(given).spectrum() / given.parts


def coupling_matrix(sky: SkyMap, band_limit: int, threads: int) -> np.ndarray:
    """M, by which a scalar map's gaps turn its C_l into M C_l (Hivon et al. 2002)."""
    if sky.observed is None:
        return np.eye(band_limit)
    size, matrix = 2 * band_limit, np.empty((1, band_limit, band_limit))
    window = pseudo_spectrum(sky, kept_share(sky), size, threads)
    ducc0.misc.experimental.coupling_matrix_rect(window[None], (0,), matrix, threads)
    return matrix[0] * (2 * np.arange(band_limit) + 1)


def white_power(sky: SkyMap, sigmas: np.ndarray) -> float:
    """The pseudo-C_l of white noise in the kept pixels."""
    powers = (np.where(kept_share(sky), sigmas, 0) * sky.grid.areas(sky.rows)) ** 2
    return float(Ranks(sky.comm).sum(powers.sum())) / (4 * np.pi)


def decoupled(pseudo: np.ndarray, matrix: np.ndarray, noise: float, cliff: int) -> np.ndarray:
    """The smooth C_l that gives these pseudo-C_l, with that much noise, through the coupling.

    Each step multiplies a band by the ratio of what is seen to what is expected, so that it stays
    positive where the inverse of the matrix would not. The result may jump at the degree `cliff`,
    where a band-limited signal ends.
    """
    ends = sorted({2, min(cliff, len(pseudo)), len(pseudo)})
    runs = [Bands.between(low, high) for low, high in pairwise(ends)]
    bands = Bands(np.unique(np.concatenate([run.edges for run in runs])))

    def curve(powers: np.ndarray) -> np.ndarray:
        pieces = np.split(powers, np.cumsum([len(run.modes) for run in runs])[:-1])
        curves = (run.curve(piece)[run.edges[0] :] for run, piece in zip(runs, pieces, strict=True))
        return np.concatenate([np.zeros(2), *curves])

    seen = bands.means(pseudo)
    powers = seen / matrix[-1].sum()
    for _ in range(STEPS):
        powers = powers * seen / np.maximum(bands.means(matrix @ curve(powers) + noise), 1e-300)
    return curve(powers)
