"""Fits to the kept sky of a map, which continue into its gaps. Each is linear in the map.

Conjugate gradients would converge sooner, but are not linear until they have. With a linear fit,
sums of maps have the sums of their fits, and simulations are treated just as the data are.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform

from .sky_masks import kept_share

PLAIN_FIT_STEPS = 40

Unknowns = TypeVar("Unknowns", DistributedAlm, np.ndarray)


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
        return self._plain_sums(self._weights * np.where(self._kept, values, 0))

    def _plain_sums(self, values: np.ndarray) -> np.ndarray:
        """Against each function of the basis, over every pixel and without the areas."""
        return self._ranks.sum(np.array([(values * function).sum() for function in self._basis]))

    def terms(self, values: np.ndarray) -> np.ndarray:
        """The c, x, y and z that fit the values."""
        return np.asarray(self._inverse @ self._sums(values))

    def values_of(self, terms: np.ndarray) -> np.ndarray:
        pairs = zip(terms, self._basis, strict=True)
        return np.asarray(sum(term * function for term, function in pairs))

    def of(self, sky: SkyMap) -> np.ndarray:
        """The values of a map's fit, in the gaps too."""
        return self.values_of(self.terms(sky.values))

    def transpose(self, slopes: np.ndarray) -> np.ndarray:
        """Applies the transpose of `of` to a map's values."""
        terms = self._inverse @ self._plain_sums(slopes)
        return np.asarray(self._weights * self.values_of(terms))

    def residual(self, values: np.ndarray) -> np.ndarray:
        """The values without their fit, and zero in the gaps."""
        return np.where(self._kept, values - self.values_of(self.terms(values)), 0)


def require_spin_to_purify(spin: int) -> None:
    if not spin:
        raise S2dwError("`purify` separates B from E, so needs `spin=2`")


def plain_fit(
    sky: SkyMap, band_limit: int, threads: int, *, only_e: bool = False
) -> tuple[DistributedAlm, np.ndarray]:
    """a_lm that approach the least-squares fit to the kept sky, and what they leave of it.

    With `only_e`, a signal with spin is fitted by E modes alone.
    """
    plan = MapTransform(sky.grid, band_limit, sky.comm, threads)
    kept = kept_share(sky)
    weights = kept * np.abs(sky.grid.areas(sky.rows)) / largest_gain(sky.grid, band_limit)

    def downhill(fit: DistributedAlm) -> DistributedAlm:
        misfit = sky.values - plan.map_of(fit).values
        slope = plan.adjoint(sky.with_values(weights * misfit))
        if only_e:
            slope.values[1] = 0  # the row of B
        return slope

    zeros = DistributedAlm(band_limit, sky.comm, parts=sky.parts, spin=sky.spin)
    fit = descend(zeros, downhill, PLAIN_FIT_STEPS)
    return fit, (sky.values - plan.map_of(fit).values) * kept


def largest_gain(grid: Grid, band_limit: int) -> float:
    """A bound on how much a signal grows when it is sampled, and then summed by area.

    It would be 1 for an exact integral. Aliasing can double it, on HEALPix above 2 nside, and near
    the band limit of a grid whose equally spaced rings are no more than it needs.
    """
    if grid.name in ("equiangular", "mw", "pole-to-pole"):
        aliases = band_limit > 0.75 * grid.band_limit
    else:
        aliases = band_limit > grid.band_limit
    return 2.0 if aliases else 1.1


def descend(start: Unknowns, downhill: Callable[[Unknowns], Unknowns], steps: int) -> Unknowns:
    """Brakhage's nu-method with nu = 1. The operator within `downhill` has a norm of at most 1."""
    fit = start.copy()
    move = 0 * start
    for k in range(1, steps + 1):
        momentum = (k - 1) * (2 * k - 3) * (2 * k + 1) / ((k + 1) * (2 * k + 3) * (2 * k - 1))
        step_size = 4 * k * (2 * k + 1) / ((k + 1) * (2 * k + 3))
        move = momentum * move + step_size * downhill(fit)
        fit += move
    return fit
