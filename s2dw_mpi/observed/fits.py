"""Fits to the kept sky of a map, which continue into its gaps. Each is linear in the map.

Conjugate gradients would converge sooner, but are not linear until they have. With a linear fit,
sums of maps have the sums of their fits, and simulations are treated just as the data are.
"""

import math
from collections.abc import Callable

import numpy as np

from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform

from .sky_masks import kept_share

PLAIN_FIT_STEPS = 40
# The smooth fit works at a series of band limits, or levels. On seas of several spectra with a
# quarter of land, the error of a band-pass stopped falling at about 12 steps a level.
STEPS_PER_LEVEL = 12
COARSEST_LEVEL = 4


class DipoleFit:
    """Fits c + (x, y, z) . n, by area, to maps that have the grid and the gaps of one."""

    def __init__(self, like: SkyMap) -> None:
        self._ranks = Ranks(like.comm)
        self._kept = kept_share(like) > 0
        self._weights = self._kept * np.abs(like.grid.areas(like.rows))
        theta, phi = like.grid.angles(like.rows)
        sine = np.sin(theta)
        self._basis = [np.ones(1), sine * np.cos(phi), sine * np.sin(phi), np.cos(theta)]
        overlaps = np.array([self._sums(function) for function in self._basis])
        self._inverse = np.linalg.pinv(overlaps, 1e-13)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        weighted = self._weights * np.where(self._kept, values, 0)
        return self._ranks.sum(np.array([(weighted * function).sum() for function in self._basis]))

    def terms(self, values: np.ndarray) -> np.ndarray:
        """The c, x, y and z that fit the values."""
        return np.asarray(self._inverse @ self._sums(values))

    def values_of(self, terms: np.ndarray) -> np.ndarray:
        pairs = zip(terms, self._basis, strict=True)
        return np.asarray(sum(term * function for term, function in pairs))

    def residual(self, values: np.ndarray) -> np.ndarray:
        """The values without their fit, and zero in the gaps."""
        return np.where(self._kept, values - self.values_of(self.terms(values)), 0)


def plain_fit(
    sky: SkyMap, band_limit: int, threads: int, *, only_e: bool = False
) -> tuple[DistributedAlm, np.ndarray]:
    """a_lm that approach the least-squares fit to the kept sky, and what they leave of it.

    With `only_e`, a signal with spin is fitted by E modes alone.
    """
    plan = MapTransform(sky.grid, band_limit, sky.comm, threads)
    kept = kept_share(sky)
    weights = kept * np.abs(sky.grid.areas(sky.rows)) / _largest_gain(sky.grid, band_limit)

    def downhill(fit: DistributedAlm) -> DistributedAlm:
        misfit = sky.values - plan.map_of(fit).values
        slope = plan.adjoint(sky.with_values(weights * misfit))
        if only_e:
            slope.values[1] = 0  # the row of B
        return slope

    zeros = DistributedAlm(band_limit, sky.comm, parts=sky.parts, spin=sky.spin)
    fit = _descend(zeros, downhill, PLAIN_FIT_STEPS)
    return fit, (sky.values - plan.map_of(fit).values) * kept


def smooth_fit_values(sky: SkyMap, band_limit: int, threads: int) -> np.ndarray:
    """The values of a fit that bends as little as it can, as a thin plate would.

    This is close to a Gaussian process with the spectrum l^-4. It is found at band limits that
    double from level to level, each starting from the last, since wide gaps fill slowly at a fine
    level. The map must be zero in its gaps.
    """
    plan = MapTransform(sky.grid, band_limit, sky.comm, threads)
    areas = kept_share(sky) * np.abs(sky.grid.areas(sky.rows))
    weights = sky.with_values(areas)
    data_sums = plan.adjoint(sky.with_values(areas * sky.values))
    weight_sums = plan.adjoint(weights)

    levels = [band_limit]
    while levels[0] > max(COARSEST_LEVEL, 2 * abs(sky.spin) + 2):
        levels.insert(0, math.ceil(levels[0] / 2))
    fit = DistributedAlm(levels[0], sky.comm, parts=sky.parts, spin=sky.spin)
    for level in levels:
        has_small_grid = 2 * level <= band_limit
        level_weights = _coarse_weights(weight_sums, level, threads) if has_small_grid else weights
        fit = _fit_level(fit.resized(level), data_sums.resized(level), level_weights, threads)
    return plan.map_of(fit).values


def _coarse_weights(weight_sums: DistributedAlm, band_limit: int, threads: int) -> SkyMap:
    """Weights on a small grid, which sum products of two such signals as the map's own do."""
    product_limit = 2 * band_limit
    grid = Grid.for_band_limit("gauss-legendre", product_limit)
    plan = MapTransform(grid, product_limit, weight_sums.comm, threads)
    weights = plan.map_of(weight_sums.resized(product_limit))
    weights.values *= grid.areas(weights.rows)
    return weights


def _fit_level(
    start: DistributedAlm, data_sums: DistributedAlm, weights: SkyMap, threads: int
) -> DistributedAlm:
    """Lowers the squared misfit plus a penalty on bending. They have equal weights at l = B."""
    band_limit = start.band_limit
    plan = MapTransform(weights.grid, band_limit, start.comm, threads)
    l = np.arange(band_limit)
    penalty = (l * (l + 1) / band_limit**2) ** 2
    step_sizes = 1 / (_largest_gain(weights.grid, band_limit) + penalty)

    def downhill(fit: DistributedAlm) -> DistributedAlm:
        sampled = plan.map_of(fit)
        sampled.values *= weights.values
        return (data_sums - plan.adjoint(sampled) - fit.filtered(penalty)).filtered(step_sizes)

    return _descend(start, downhill, STEPS_PER_LEVEL)


def _largest_gain(grid: Grid, band_limit: int) -> float:
    """A bound on how much a signal grows when it is sampled, and then summed by area.

    It would be 1 for an exact integral. Aliasing can double it, on HEALPix above 2 nside, and near
    the band limit of a grid whose equally spaced rings are no more than it needs.
    """
    if grid.name in ("equiangular", "mw", "pole-to-pole"):
        aliases = band_limit > 0.75 * grid.band_limit
    else:
        aliases = band_limit > grid.band_limit
    return 2.0 if aliases else 1.1


def _descend(
    start: DistributedAlm, downhill: Callable[[DistributedAlm], DistributedAlm], steps: int
) -> DistributedAlm:
    """Brakhage's nu-method with nu = 1. The operator within `downhill` has a norm of at most 1."""
    fit = start.copy()
    move = 0 * start
    for k in range(1, steps + 1):
        momentum = (k - 1) * (2 * k - 3) * (2 * k + 1) / ((k + 1) * (2 * k + 3) * (2 * k - 1))
        step_size = 4 * k * (2 * k + 1) / ((k + 1) * (2 * k + 3))
        move = momentum * move + step_size * downhill(fit)
        fit += move
    return fit
