"""The trend of a map: the degrees l <= 2 that fit its kept sky.

A thin plate goes on straight beyond the data, so a curved background, such as the fall of
temperature towards the poles, would get a kink that leaks into finer scales. The smooth fill
therefore continues this trend, and leaves only the rest to the plate.
"""

from collections.abc import Iterator

import numpy as np

from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import SkyMap

from .sky_masks import kept_share

# The kept sky is a patch if the mean of its unit vectors is longer than this, as it is for a cap
# of 78 degrees' radius. For a hemisphere it is 0.5.
PATCH_CONCENTRATION = 0.6
# A small region says little of the curvature, so that is damped: its mean square over the sphere
# counts this much against the mean squared misfit. Of 1e-4 to 1e-2, this gave band-passes the least
# error on patches of 20 and of 75 degrees.
DAMPING = 1e-2
PIXELS_PER_BLOCK = 2**14  # so that the harmonics are never held for a whole map
TERMS = 9
DIPOLE = slice(1, 4)
QUADRUPOLE = slice(4, TERMS)


class TrendFit:
    """Fits maps that have the grid and the gaps of one, by area. It is linear in the map."""

    def __init__(self, like: SkyMap) -> None:
        self._ranks = Ranks(like.comm)
        self._weights = kept_share(like) * np.abs(like.grid.areas(like.rows))
        theta, phi = like.grid.angles(like.rows)
        sine = np.sin(theta)
        self._directions = np.broadcast_arrays(
            sine * np.cos(phi), sine * np.sin(phi), np.cos(theta)
        )
        overlaps = np.zeros((TERMS, TERMS))
        for block, harmonics in self._blocks():
            overlaps += (harmonics * self._weights[block].ravel()) @ harmonics.T
        overlaps = self._ranks.sum(overlaps)
        self._inverse = np.linalg.pinv(overlaps + _penalty(overlaps), 1e-13)

    def of(self, sky: SkyMap) -> np.ndarray:
        """The trend's values on this rank's rows, in the gaps too."""
        sums = np.zeros(TERMS, sky.values.dtype)
        for block, harmonics in self._blocks():
            weights = self._weights[block]
            sums += harmonics @ (weights * np.where(weights > 0, sky.values[block], 0)).ravel()
        terms = self._inverse @ self._ranks.sum(sums)
        values = np.empty_like(sky.values)
        for block, harmonics in self._blocks():
            values[block] = (terms @ harmonics).reshape(values[block].shape)
        return values

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Runs of rows, each with the harmonics at its pixels."""
        row_count = len(self._weights)
        rows_per_block = max(1, PIXELS_PER_BLOCK * row_count // max(1, self._weights.size))
        for start in range(0, row_count, rows_per_block):
            block = slice(start, start + rows_per_block)
            yield block, _harmonics(*(each[block].ravel() for each in self._directions))


def _harmonics(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The real ones up to l = 2, each with a mean square of 1 over the sphere."""
    dipole = np.sqrt(3) * np.array([x, y, z])
    zonal = (3 * z**2 - 1) / np.sqrt(12)
    quadrupole = np.sqrt(15) * np.array([x * y, y * z, z * x, (x**2 - y**2) / 2, zonal])
    return np.vstack([np.ones_like(x), dipole, quadrupole])


def _penalty(overlaps: np.ndarray) -> np.ndarray:
    """It is on the quadrupole, and on the dipole that points at a patch, which is a curvature."""
    area = overlaps[0, 0]
    curvatures = np.zeros((TERMS, TERMS))
    curvatures[QUADRUPOLE, QUADRUPOLE] = np.eye(5)
    centroid = overlaps[0, DIPOLE] / (np.sqrt(3) * area)
    concentration = np.linalg.norm(centroid)
    if concentration > PATCH_CONCENTRATION:
        curvatures[DIPOLE, DIPOLE] = np.outer(centroid, centroid) / concentration**2
    return np.asarray(DAMPING * area * curvatures)
