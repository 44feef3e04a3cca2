"""Spherical harmonic transforms, between maps and their a_lm."""

import threading
from collections import deque
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.core.order_vectors import field_count
from s2dw_mpi.core.scratch import Scratch
from s2dw_mpi.core.signal_errors import batch_from, for_each_signal
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.sphere.alm import require_finite
from s2dw_mpi.sphere.alm_layout import band_limit_of
from s2dw_mpi.sphere.signals import StoredSignal, alm_from_array
from s2dw_mpi.sphere.skymap import healpix_grid_of

from .map_transform import MapTransform, Projection

# The functions here keep the plans of their last few small grids, for which planning costs more
# than the transform. With this band limit, or half of it with spin, each holds 25 MB at most.
SHARED_PLANS = 4
SHARED_BAND_LIMIT = 256
_shared = threading.local()  # A plan serves one call at a time, so each thread has its own.
KEPT_PLANS = 2  # by a `Transform`: enough for the grid of its inputs and that of its outputs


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
        >>> monopole = [np.sqrt(4 * np.pi), 0, 0]
        >>> np.allclose(map_of(monopole, Grid.healpix(2)).values, 1)
        True
    """
    if not isinstance(alm, DistributedAlm):
        alm = alm_from_array(Team(), alm, None, 0)
    target = Grid.for_signal(alm.metadata, alm.band_limit, grid)
    return MapPlans(alm.band_limit, alm.comm, threads).map_of(alm, target)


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
        >>> fit = project(np.ones(12 * 4**2))
        >>> fit.alm.band_limit
        8
    """
    if not isinstance(sky, SkyMap):
        sky = map_view(Team(), sky, 0) or SkyMap.from_array(sky)
    plan = _shared_plan(MapTransform(sky.grid, band_limit, sky.comm, threads), sky.spin)
    return plan.project(sky, iterations=iterations)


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
    return MapPlans(band_limit, comm, threads).alms([signal], spin, iterations)[0]


def map_view(team: Team, array: object, spin: int) -> SkyMap | None:
    """The array's own memory as a map to be fitted, if it can only be a real HEALPix map.

    A fit leaves its map unchanged, and looks for NaN and UNSEEN itself.
    """
    if team.size > 1 or spin or type(array) is not np.ndarray:
        return None
    if array.dtype != float or array.ndim != 1 or not array.flags.carray:
        return None
    grid = healpix_grid_of(len(array))
    if grid is None or band_limit_of(len(array)):
        return None
    sky = SkyMap(grid, team.comm)
    sky.values = array
    return sky


class MapPlans:
    """Goes between signals in any form and a_lm of one band limit.

    A `Transform` passes its `scratch`. The plans of the latest grids are then kept, and work in
    that memory. Otherwise only small plans last, and they are shared with the functions above.
    """

    def __init__(
        self, band_limit: int, comm: Comm, threads: int, scratch: Scratch | None = None
    ) -> None:
        self._band_limit = band_limit
        self._comm = comm
        self._threads = threads
        self._scratch = scratch
        self._plans: deque[MapTransform] = deque(maxlen=KEPT_PLANS)

    def map_of(self, alm: DistributedAlm, grid: Grid) -> SkyMap:
        """As the function `map_of`."""
        if alm.band_limit > grid.highest_band_limit:
            alm._team.warn(f"{grid!r} is too coarse to hold every l < {alm.band_limit}")
        return self._plan(grid, alm).map_of(alm)

    def alms(
        self, signals: Sequence[Signal], spin: int, iterations: int | None = None
    ) -> list[DistributedAlm]:
        """`as_alm` of each signal. Neighbouring maps on one grid are fitted together."""

        def load(signal: Signal) -> SkyMap | DistributedAlm:
            loaded = self._load(signal, spin, iterations)
            if isinstance(loaded, SkyMap):
                return loaded
            require_finite(loaded, "the a_lm hold NaN or infinity")
            return loaded.resized(self._band_limit)

        alms: list[DistributedAlm] = []
        for grid, neighbours in groupby(for_each_signal(load, signals), _grid_of):
            run: list[Any] = list(neighbours)
            with batch_from(len(alms), len(signals)):
                alms += run if grid is None else self._fit(run, iterations)
        return alms

    def _load(self, signal: Signal, spin: int, iterations: int | None) -> SkyMap | DistributedAlm:
        """A file's map is fitted at once, so that it can be freed, and its residual is logged."""
        if not isinstance(signal, StoredSignal):
            signal = map_view(Team(self._comm), signal, spin) or signal
            return as_signal(signal, self._comm, band_limit=self._band_limit, spin=spin)
        if signal.grid:
            self._plan(signal.grid, signal).require_memory(parts=signal.parts, projecting=True)
        loaded = as_signal(signal, self._comm, band_limit=self._band_limit, spin=spin)
        if isinstance(loaded, DistributedAlm):
            return loaded
        fit = self._plan(loaded.grid, loaded).project(loaded, iterations=iterations)
        loaded._team.note(str(fit))
        return fit.alm

    def _fit(self, skies: list[SkyMap], iterations: int | None) -> list[DistributedAlm]:
        plan = self._plan(skies[0].grid, skies[0])
        # The metadata always hold the residual, and only a full HEALPix fit gives it for nothing.
        is_free = plan.grid.is_healpix and iterations is None
        fits = plan.project_many(skies, iterations=iterations, residual=not is_free)
        return [fit.alm for fit in fits]

    def _plan(self, grid: Grid, signal: SkyMap | DistributedAlm | StoredSignal) -> MapTransform:
        for plan in list(self._plans):  # Another thread may add one.
            if plan.grid == grid:
                return plan
        if self._scratch is None:
            plan = MapTransform(grid, self._band_limit, signal.comm, self._threads)
            return _shared_plan(plan, signal.spin)
        plan = MapTransform(grid, self._band_limit, self._comm, self._threads)
        plan._scratch = self._scratch
        self._plans.append(plan)
        return plan


def _grid_of(signal: SkyMap | DistributedAlm) -> Grid | None:
    return signal.grid if isinstance(signal, SkyMap) else None


def _shared_plan(plan: MapTransform, spin: int) -> MapTransform:
    """An earlier plan that is like this new one, if it is small enough to have been kept.

    Ranks could come to hold different plans, so none with a communicator is kept.
    """
    size = max(plan.band_limit, plan.grid.band_limit) * field_count(spin)
    if plan._team.comm is not None or size > SHARED_BAND_LIMIT:
        return plan
    plans = vars(_shared).setdefault("plans", {})  # from the least recently used
    key = (plan.grid, plan.grid.chi.tobytes(), plan.band_limit, plan._threads, spin)
    plans[key] = plans.pop(key, plan)
    if len(plans) > SHARED_PLANS:
        del plans[next(iter(plans))]
    # A plan that has seen several maps fits them in another way, which rounds differently. A
    # function must give the same bits whatever was called before it.
    for map_plan in plans[key]._plans.values():
        map_plan.forget_maps()
    return plans[key]
