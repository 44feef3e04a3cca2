"""Spherical harmonic transforms, between maps and their a_lm."""

import threading
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

from numpy.typing import ArrayLike

from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.sphere.alm import require_finite
from s2dw_mpi.sphere.signals import StoredSignal, alm_from_array

from .map_transform import MapTransform, Projection

# The functions here keep the plans of their last few small grids, for which planning costs more
# than the transform. Each such plan holds some 10 MB at most.
KEPT_PLANS = 4
KEPT_BAND_LIMIT = 256
_kept = threading.local()  # A plan serves one call at a time, so each thread has its own.


def map_of(alm: DistributedAlm | ArrayLike, grid: Grid | str, *, threads: int = 1) -> SkyMap:
    """Samples a signal on a grid, on the ranks that hold the signal.

    Args:
        alm: The signal's a_lm. Degrees that an exact grid cannot hold are dropped first.
        grid: A `Grid`, or the name of one. A name stands for the grid that the signal came on if
            that is of the kind, and else for the standard one of its band limit.
        threads: Threads on each rank.

    Returns:
        A map with the gaps of the signal's `mask`. It has finite values under them too.

    Raises:
        S2dwError: If the a_lm are not finite, or memory is short.

    Example:
        >>> import numpy as np
        >>> monopole = [np.sqrt(4 * np.pi), 0, 0]
        >>> np.allclose(map_of(monopole, Grid.healpix(2)).values, 1)
        True
    """
    if not isinstance(alm, DistributedAlm):
        alm = alm_from_array(Team(), alm, None, 0)
    target = Grid.for_signal(alm.metadata, alm.band_limit, grid)
    if alm.band_limit > target.highest_band_limit:
        alm._team.warn(f"{target!r} is too coarse to hold every l < {alm.band_limit}")
    return _plan(target, alm.band_limit, alm.comm, threads).map_of(alm)


def project(
    sky: SkyMap | ArrayLike,
    band_limit: int | None = None,
    *,
    iterations: int | None = None,
    threads: int = 1,
) -> Projection:
    """Computes the spherical harmonic coefficients of a map.

    The result is exact on the exact grids. On HEALPix it is the least-squares fit.

    Args:
        sky: The map, or an array of HEALPix pixels. Masked pixels count as zero, with a warning.
        band_limit: Degrees l below this are returned. By default, 2 nside or what the grid holds.
            Degrees that the grid cannot determine are zero, with a warning.
        iterations: The most steps that a HEALPix fit may take. 0 gives plain quadrature.
        threads: Threads on each rank.

    Returns:
        The a_lm, spread over the map's ranks, and the share of the map's rms that they miss.

    Raises:
        S2dwError: If the array is no map, every pixel is masked, or memory is short.

    Example:
        >>> import numpy as np
        >>> fit = project(np.ones(12 * 4**2))
        >>> fit.alm.band_limit
        8
    """
    sky = sky if isinstance(sky, SkyMap) else SkyMap.from_array(sky)
    return _plan(sky.grid, band_limit, sky.comm, threads).project(sky, iterations=iterations)


def as_alm(
    signal: Signal,
    band_limit: int,
    comm: Comm = None,
    *,
    spin: int = 0,
    iterations: int | None = None,
    threads: int = 1,
) -> DistributedAlm:
    """Gets the a_lm of any signal: a map is projected, and a_lm are cut or padded.

    Args:
        signal: In any form that `as_signal` takes.
        band_limit: B of the result.
        comm: The communicator to spread an array over.
        spin: The spin of an array.
        iterations: The most steps that the fit of a HEALPix map may take.
        threads: Threads on each rank.

    Returns:
        The a_lm. They are the signal itself if it is a `DistributedAlm` of this band limit.

    Raises:
        S2dwError: If the signal is in no known form, is not finite, or memory is short.
    """
    return Fitter(band_limit, comm, threads).alms([signal], spin, iterations)[0]


class Fitter:
    """Turns any signals into a_lm of one band limit, and keeps the plan of the latest map."""

    def __init__(self, band_limit: int, comm: Comm, threads: int) -> None:
        self._band_limit = band_limit
        self._comm = comm
        self._threads = threads
        self._plan: MapTransform | None = None

    def alms(
        self, signals: Sequence[Signal], spin: int, iterations: int | None = None
    ) -> list[DistributedAlm]:
        """`as_alm` of each signal. Neighbouring maps on one grid are fitted together."""
        loaded = [self._load(signal, spin, iterations) for signal in signals]
        alms = []
        for grid, run in groupby(loaded, lambda signal: getattr(signal, "grid", None)):
            if grid is None:
                alms += [self._checked(alm) for alm in run if isinstance(alm, DistributedAlm)]
            else:
                alms += self._fit([sky for sky in run if isinstance(sky, SkyMap)], iterations)
        return alms

    def _load(self, signal: Signal, spin: int, iterations: int | None) -> SkyMap | DistributedAlm:
        """A file's map is fitted at once, so that it can be freed, and its residual is logged."""
        if isinstance(signal, StoredSignal) and signal.grid:
            plan = self._plan_for(signal.grid, signal.comm)
            plan.require_memory(parts=signal.parts, projecting=True)
        loaded = as_signal(signal, self._comm, band_limit=self._band_limit, spin=spin)
        if not (isinstance(signal, StoredSignal) and isinstance(loaded, SkyMap)):
            return loaded
        fit = self._plan_for(loaded.grid, loaded.comm).project(loaded, iterations=iterations)
        loaded._team.note(str(fit))
        return fit.alm

    def _checked(self, alm: DistributedAlm) -> DistributedAlm:
        require_finite(alm, "the a_lm hold NaN or infinity")
        return alm.resized(self._band_limit)

    def _fit(self, skies: list[SkyMap], iterations: int | None) -> list[DistributedAlm]:
        plan = self._plan_for(skies[0].grid, skies[0].comm)
        # The metadata always hold the residual, and only a full HEALPix fit gives it for nothing.
        is_free = plan.grid.is_healpix and iterations is None
        fits = plan.project_many(skies, iterations=iterations, residual=not is_free)
        return [fit.alm for fit in fits]

    def _plan_for(self, grid: Grid, comm: Comm) -> MapTransform:
        if self._plan is None or self._plan.grid != grid or self._plan._team.comm is not comm:
            self._plan = _plan(grid, self._band_limit, comm, self._threads)
        return self._plan


def _plan(grid: Grid, band_limit: int | None, comm: Comm, threads: int) -> MapTransform:
    """A plan, or one that was kept. Ranks might keep different ones, so those are always new."""
    plan = MapTransform(grid, band_limit, comm, threads)
    if comm is not None or max(plan.band_limit, grid.band_limit) > KEPT_BAND_LIMIT:
        return plan
    if not hasattr(_kept, "plan"):
        _kept.plan = lru_cache(KEPT_PLANS)(MapTransform)
    return _kept.plan(grid, plan.band_limit, None, threads)
