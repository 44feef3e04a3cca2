"""An approximate inverse of the Wiener filter's equations, for conjugate gradients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.apps.common.smoothing import gaussian_window
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import MapTransform

from .problem import Problem

# The standard deviations of the levels' blobs.
FINEST_WIDTH = 1.8  # times 1 / B
WIDTH_RATIO = 1.7  # from one level to the next
COARSEST_WIDTH = 0.5  # in radians
BLOB_REACH = 5.0  # a level's band limit times its width; a blob has fallen to 4e-6 there
# A level acts only where the equations are this many times weaker than on the average kept sky.
WEAKNESS = 3.0


@dataclass(frozen=True)
class Level:
    """Gaussian blobs of one width, centred on the samples of a grid.

    Attributes:
        plan: Goes between that grid and a_lm.
        blob: A blob's profile in l.
        data_weights: The mean weight of the data under each blob.
        areas: The solid angle of each sample.
    """

    plan: MapTransform
    blob: np.ndarray
    data_weights: np.ndarray
    areas: np.ndarray


class Preconditioner:
    """Divides by the diagonal in l, and adds a correction for the gaps at each of several scales.

    In a gap only the prior holds the solution, and it can be a million times weaker than the data
    are elsewhere. So at each scale, the residual is divided by the diagonal of the equations in a
    basis of Gaussian blobs, as in the multilevel method of Bramble, Pasciak & Xu (1990).
    """

    def __init__(self, problem: Problem, *, multilevel: bool) -> None:
        self._ranks = problem.ranks
        self._levels = _levels(problem) if multilevel else []

    def for_prior(self, precision: np.ndarray) -> Callable[[DistributedAlm], DistributedAlm]:
        """Returns the inverse for a prior with this precision at each l, over the noise's."""
        inverse_diagonal = 1 / (precision + 1)
        corrections = []
        for level in self._levels:
            band_limit = level.plan.band_limit
            window = level.blob * inverse_diagonal[:band_limit]
            energies = (2 * np.arange(band_limit) + 1) * window**2
            prior_weight = (energies * precision[:band_limit]).sum() / energies.sum() + 1e-12
            gains = 1 / (prior_weight + level.data_weights) - WEAKNESS / (prior_weight + 1)
            gains = gains.clip(0) * level.areas
            if self._ranks.max(np.count_nonzero(gains)):
                corrections.append((level.plan, window, gains))

        def inverse(residual: DistributedAlm) -> DistributedAlm:
            result = residual.filtered(inverse_diagonal)
            for plan, window, gains in corrections:
                blobs = plan.map_of(residual.resized(plan.band_limit).filtered(window))
                blobs.values *= gains
                result += plan.adjoint(blobs).filtered(window).resized(residual.band_limit)
            return result

        return inverse


def _levels(problem: Problem) -> list[Level]:
    pixels = problem.pixels
    assert pixels
    sky = pixels.sky
    threads = problem.transform.threads
    finest = pixels.plan.band_limit
    # The square of a blob has twice its band limit.
    weights_band_limit = min(2 * finest, sky.grid.highest_band_limit)
    weights_plan = MapTransform(sky.grid, weights_band_limit, sky.comm, threads)
    weights = weights_plan.quadrature(sky.with_values(pixels.weights))

    levels = []
    plans: dict[int, MapTransform] = {}
    width = FINEST_WIDTH / finest
    while width < COARSEST_WIDTH:
        band_limit = min(finest, int(BLOB_REACH / width))
        if band_limit <= abs(sky.spin):
            break
        if band_limit not in plans:
            plans[band_limit] = MapTransform("equiangular", band_limit, sky.comm, threads)
        plan = plans[band_limit]
        squared_blob = gaussian_window(width / np.sqrt(2), 2 * band_limit)
        fine_plan = MapTransform("equiangular", 2 * band_limit, sky.comm, threads)
        under_blobs = fine_plan.map_of(weights.resized(2 * band_limit).filtered(squared_blob))
        under_blobs = under_blobs.nearest(plan.grid)
        areas = plan.grid.areas(under_blobs.rows)
        levels.append(
            Level(plan, gaussian_window(width, band_limit), np.abs(under_blobs.values), areas)
        )
        width *= WIDTH_RATIO
    return levels
