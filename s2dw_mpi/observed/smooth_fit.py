"""A fit to the kept sky that bends as little as it can, as a thin plate would.

It is close to a Gaussian process with the spectrum l^-4. Wide gaps fill slowly at a high band
limit, so it is found at a series of band limits, or *levels*, each twice the last and starting from
its result. The steps depend only on the gaps, so the fit is linear in the map.
"""

import math
from collections.abc import Sequence

import numpy as np

from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform

from .fits import descend, largest_gain
from .sky_masks import kept_share

COARSEST_LEVEL = 4
# On seas of several spectra with a quarter of land, more steps than these lowered the error of a
# band-pass by 0.01 of its rms at most. The finest level has only the coasts left to fit.
STEPS_PER_LEVEL = 8
STEPS_AT_FINEST_LEVEL = 6
# The less sky is kept, the slower the coarse levels converge, so they take more steps. With this
# many, a band-pass on a patch was about as good as with a Gaussian process that was solved exactly.
MOST_STEPS = 100
# A level is coarse up to the first of these, or if it is below the finest by the second.
COARSE_LEVEL = 16
COARSE_RATIO = 8


class SmoothFit:
    """Fits maps that have the grid, the gaps and the spin of one, up to a band limit."""

    def __init__(self, like: SkyMap, band_limit: int, threads: int) -> None:
        self._plan = MapTransform(like.grid, band_limit, like.comm, threads)
        self._areas = kept_share(like) * np.abs(like.grid.areas(like.rows))
        weights = like.with_values(self._areas)
        coverage = float(Ranks(like.comm).sum(self._areas.sum())) / (4 * np.pi)

        sizes = [band_limit]
        while sizes[0] > max(COARSEST_LEVEL, 2 * abs(like.spin) + 2):
            sizes.insert(0, math.ceil(sizes[0] / 2))
        # A level works on a small grid of twice its band limit, if the map's own is larger.
        summed_limit = min(2 * band_limit, like.grid.band_limit)
        weight_sums = MapTransform(like.grid, summed_limit, like.comm, threads).adjoint(weights)
        self._levels = []
        for size in sizes:
            has_small_grid = 2 * size <= summed_limit
            of_level = _coarse_weights(weight_sums, size, threads) if has_small_grid else weights
            steps = _step_count(size, band_limit, coverage)
            self._levels.append(_Level(of_level, size, steps, threads))

    def values_of(self, skies: Sequence[SkyMap]) -> list[np.ndarray]:
        """The values of each map's fit. The maps are of one kind, and finite in the gaps."""
        weighted = [sky.with_values(self._areas * sky.values) for sky in skies]
        data_sums = self._plan.adjoint_many(weighted)
        del weighted
        fits = [0 * sums for sums in data_sums]
        for level in self._levels:
            fits = level.improved(fits, data_sums)
        return [sky.values for sky in self._plan.map_of_many(fits)]


class _Level:
    """Lowers the squared misfit plus a penalty on bending. They have equal weights at l = B."""

    def __init__(self, weights: SkyMap, band_limit: int, steps: int, threads: int) -> None:
        self._plan = MapTransform(weights.grid, band_limit, weights.comm, threads)
        self._weights = weights.values
        self._steps = steps
        l = np.arange(band_limit)
        self._penalty = (l * (l + 1) / band_limit**2) ** 2

    def improved(
        self, starts: Sequence[DistributedAlm], data_sums: Sequence[DistributedAlm]
    ) -> list[DistributedAlm]:
        """Better fits than the `starts`, from the sums of each map against the harmonics."""
        plan = self._plan
        fits = [start.resized(plan.band_limit).copy() for start in starts]
        targets = np.array([sums.resized(plan.band_limit).values for sums in data_sums])
        penalty = self._penalty[fits[0].l]
        step_sizes = 1 / (largest_gain(plan.grid, plan.band_limit) + penalty)

        def set_fits(rows: np.ndarray) -> None:
            for fit, row in zip(fits, rows, strict=True):
                fit.values = row

        def downhill(rows: np.ndarray) -> np.ndarray:
            set_fits(rows)
            sampled = plan.map_of_many(fits)
            for sky in sampled:
                sky.values *= self._weights
            fitted_sums = np.array([sums.values for sums in plan.adjoint_many(sampled)])
            return np.asarray((targets - fitted_sums - penalty * rows) * step_sizes)

        set_fits(descend(np.array([fit.values for fit in fits]), downhill, self._steps))
        return fits


def _step_count(level: int, finest_level: int, coverage: float) -> int:
    """For a fit whose kept sky is the share `coverage` of the sphere."""
    if level <= max(COARSE_LEVEL, finest_level / COARSE_RATIO):
        return round(STEPS_PER_LEVEL / max(coverage, STEPS_PER_LEVEL / MOST_STEPS))
    return STEPS_AT_FINEST_LEVEL if level == finest_level else STEPS_PER_LEVEL


def _coarse_weights(weight_sums: DistributedAlm, band_limit: int, threads: int) -> SkyMap:
    """Weights on a small grid, which sum products of two such signals as the map's own do."""
    product_limit = 2 * band_limit
    grid = Grid.for_band_limit("gauss-legendre", product_limit)
    plan = MapTransform(grid, product_limit, weight_sums.comm, threads)
    weights = plan.map_of(weight_sums.resized(product_limit))
    weights.values *= grid.areas(weights.rows)
    return weights
