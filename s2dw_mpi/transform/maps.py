"""Spherical harmonic transforms, between maps and their a_lm."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.core.map_plan import MapPlan
from s2dw_mpi.core.solver import ACCEPTABLE, MAX_ITERATIONS
from s2dw_mpi.errors import MaskedPixelsWarning, S2dwError, require_integer
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.threads import MAX_THREADS
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.sphere.alm import require_band_limit, require_finite
from s2dw_mpi.sphere.grids import metadata_on
from s2dw_mpi.sphere.masks import Mask
from s2dw_mpi.sphere.signals import StoredSignal, alm_from_array
from s2dw_mpi.sphere.skymap import UNSEEN
from s2dw_mpi.sphere.values import largest_magnitude

RELIABLE = 2.6  # times nside: above this band limit, a HEALPix fit magnifies the map's errors
SUSPECT_RESIDUAL = 0.2  # of a map's rms: above this, the map may have been misread


@dataclass(frozen=True)
class Projection:
    """The result of `project`. As text, it says how good the fit is, and what may have spoilt it.

    Attributes:
        alm: The a_lm that fit the map best, with the map's gaps as their `mask`.
        residual: The share of the map's rms that they leave unexplained.
        iterations: How many steps the fit took.
    """

    alm: DistributedAlm
    residual: float
    iterations: int

    def __str__(self) -> str:
        alm = self.alm
        grid = Grid.for_signal(alm.metadata, alm.band_limit, alm.metadata.get("map_grid"))
        how = f"in {self.iterations} iterations" if grid.is_healpix else "by exact quadrature"
        return (
            f"{_name(alm)}: projected to B = {alm.band_limit} {how}; residual {self.residual:.2e} "
            f"of the map's rms ({_causes(alm, grid, self.residual)})"
        )


class MapTransform:
    """A plan for going between maps on one grid and a_lm of one band limit, many times.

    For a single call, `project` and `map_of` are simpler.

    Args:
        grid: The maps' grid, or the name of a standard one for this band limit.
        band_limit: B of the a_lm. By default, what the grid holds.
        comm: An mpi4py communicator, or None for one process.
        threads: Threads on each rank.

    Example:
        >>> plan = MapTransform(Grid.healpix(4))
        >>> sky = SkyMap.from_array(np.full(192, 3.0))
        >>> np.allclose(plan.map_of(plan.project(sky).alm).values, 3)
        True
    """

    def __init__(
        self, grid: Grid | str, band_limit: int | None = None, comm: Comm = None, threads: int = 1
    ) -> None:
        if not band_limit and isinstance(grid, Grid):
            band_limit = grid.band_limit
        self.band_limit = require_band_limit(band_limit)
        self.grid = Grid.for_signal({}, self.band_limit, grid)
        self._team = Team(comm)
        self._threads = require_integer("threads", threads, 1, MAX_THREADS)
        self._plans: dict[tuple[int, int, int], MapPlan] = {}

    def map_of(self, alm: DistributedAlm) -> SkyMap:
        """Samples `alm` on the grid, without the degrees that B or an exact grid cannot hold.

        Returns:
            A map with the gaps of the signal's `mask`. It has finite values under them too.

        Raises:
            S2dwError: If the a_lm are not finite, are on other ranks, or memory is short.
        """
        require_same_ranks(self._team, alm.comm, "the a_lm are")
        require_finite(alm, "the a_lm hold NaN or infinity")
        plan = self._sampling(alm.parts, alm.spin)
        require_memory(self._team, "the map", plan.memory(projecting=False))
        sky = SkyMap(self.grid, alm.comm, spin=alm.spin, metadata=alm.metadata)
        sky.values = plan.values(alm.resized(plan.band_limit))
        if sky.metadata.get("signal_band_limit", 0) > plan.band_limit:
            sky.metadata["signal_band_limit"] = plan.band_limit
        if alm._mask:
            alm._mask.add_gaps_to(sky)
        return sky

    def project(self, sky: SkyMap, *, iterations: int | None = None) -> Projection:
        """Returns the a_lm of `sky`, in at most so many `iterations`. See `project`."""
        most = MAX_ITERATIONS if iterations is None else iterations
        most = require_integer("iterations", most, 0)
        plan = self._fitting_map(sky)
        sky, largest = self._with_zeros_in_gaps(sky)
        self._warn_of_gaps(sky)
        self._warn_of_high_degrees(sky)
        solution, residual = plan.fit_with_residual(sky.values, largest, most)
        if iterations is None and not solution.left <= ACCEPTABLE:
            self._team.warn(
                f"the fit of {_name(sky)} has not converged after {most} iterations; lower B"
            )
        metadata = metadata_on(self.grid, sky.metadata) | {"projection_residual": residual}
        solution.alm.metadata = metadata
        solution.alm._mask = Mask.from_gaps(sky)
        return Projection(solution.alm.resized(self.band_limit), residual, solution.iterations)

    def quadrature(self, sky: SkyMap) -> DistributedAlm:
        """Returns the integral of `sky` against each harmonic, as a weighted sum of its values.

        On an exact grid these are the a_lm. On HEALPix they are the first step towards them. Gaps
        count as zero.
        """
        return self._fitting_map(sky).fit(_data_of(sky), 0).alm.resized(self.band_limit)

    def adjoint(self, sky: SkyMap) -> DistributedAlm:
        """Returns the sums of `sky`'s values against each harmonic: the adjoint of `map_of`.

        They have no weights, and gaps count as zero.
        """
        self._fitting_map(sky)
        plan = self._sampling(sky.parts, sky.spin)
        return plan.quadrature(_data_of(sky), weighted=False).resized(self.band_limit)

    def require_memory(self, *, parts: int = 1, projecting: bool = False) -> None:
        """Refuses now what would not fit in memory later, before a map has been made or read.

        Args:
            parts: 1 for a real signal, or 2 for a complex one.
            projecting: Whether a map will be projected, and not made.

        Raises:
            S2dwError: If memory is short. It says how many ranks would do.
        """
        plan = self._fitting(parts, 0) if projecting else self._sampling(parts, 0)
        what = "projecting the map" if projecting else "the map"
        require_memory(self._team, what, plan.memory(projecting=projecting))

    def __repr__(self) -> str:
        return f"<MapTransform: {self.grid!r}, B = {self.band_limit}{self._team.spread()}>"

    def _plan(self, band_limit: int, parts: int, spin: int) -> MapPlan:
        key = (band_limit, parts, spin)
        if key not in self._plans:
            plan = MapPlan(self.grid, band_limit, self._team, self._threads, parts, spin)
            self._plans[key] = plan
        return self._plans[key]

    def _sampling(self, parts: int, spin: int) -> MapPlan:
        held = self.band_limit if self.grid.is_healpix else self.grid.band_limit
        return self._plan(max(min(self.band_limit, held), abs(spin) + 1), parts, spin)

    def _fitting(self, parts: int, spin: int) -> MapPlan:
        fitted = min(self.band_limit, self.grid.highest_band_limit)
        return self._plan(fitted, parts, require_integer("spin", spin, 1 - fitted, fitted - 1))

    def _fitting_map(self, sky: SkyMap) -> MapPlan:
        require_same_ranks(self._team, sky.comm, "the map is")
        if sky.grid != self.grid:
            raise S2dwError(f"the map is on {sky.grid!r}, and the plan is for {self.grid!r}")
        return self._fitting(sky.parts, sky.spin)

    def _with_zeros_in_gaps(self, sky: SkyMap) -> tuple[SkyMap, float]:
        """The map, or a copy if it needs one, and its largest value."""
        largest = largest_magnitude(self._team, sky.values)
        # The caller may have written NaN or UNSEEN into `values`, or changed `observed`.
        has_values_in_gaps = sky.observed is not None and sky.values[~sky.observed].any()
        if self._team.max(int(has_values_in_gaps)) or largest > -UNSEEN / 2:
            sky = sky.masked()
            largest = largest_magnitude(self._team, sky.values)
        return sky, largest

    def _warn_of_gaps(self, sky: SkyMap) -> None:
        gaps = sky.missing
        samples = math.prod(self.grid.shape)
        if gaps == samples:
            raise S2dwError(f"{_name(sky)} has no valid pixel")
        if gaps:
            message = f"{_name(sky)}: {gaps} of {samples} pixels are masked, and taken as zero"
            if not sky.spin:
                message += "; any monopole or dipole then rings, which `masked_alm` prevents"
            self._team.warn(message, MaskedPixelsWarning)

    def _warn_of_high_degrees(self, sky: SkyMap) -> None:
        grid = self.grid
        wanted = self.band_limit
        if wanted > grid.highest_band_limit:
            self._team.warn(
                f"B = {wanted} is above what {_name(sky)} can determine; "
                f"l >= {grid.highest_band_limit} are set to zero"
            )
        if grid.is_healpix and wanted > RELIABLE * grid.nside:
            self._team.warn(
                f"B = {wanted} is above {RELIABLE} nside = {RELIABLE * grid.nside:g}, where a "
                "HEALPix map's a_lm are unreliable"
            )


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
    if alm.band_limit > target.highest_band_limit:
        alm._team.warn(f"{target!r} is too coarse to hold every l < {alm.band_limit}")
    return MapTransform(target, alm.band_limit, alm.comm, threads).map_of(alm)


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
    sky = sky if isinstance(sky, SkyMap) else SkyMap.from_array(sky)
    return MapTransform(sky.grid, band_limit, sky.comm, threads).project(sky, iterations=iterations)


def as_alm(
    signal: Signal,
    band_limit: int,
    comm: Comm = None,
    *,
    spin: int = 0,
    iterations: int | None = None,
    threads: int = 1,
) -> DistributedAlm:
    """Returns the a_lm of any signal: a map is projected, and a_lm are cut or padded.

    Args:
        signal: In any form that `as_signal` takes.
        band_limit: B of the result.
        comm: The communicator to spread an array over.
        spin: The spin of an array.
        iterations: The most steps that the fit of a HEALPix map may take.
        threads: Threads on each rank.

    Raises:
        S2dwError: If the signal is in no known form, is not finite, or memory is short.
    """
    if isinstance(signal, StoredSignal) and signal.grid:
        plan = MapTransform(signal.grid, band_limit, signal.comm, threads)
        plan.require_memory(parts=signal.parts, projecting=True)
    loaded = as_signal(signal, comm, band_limit=band_limit, spin=spin)
    if isinstance(loaded, DistributedAlm):
        require_finite(loaded, "the a_lm hold NaN or infinity")
        return loaded.resized(band_limit)
    fit = project(loaded, band_limit, iterations=iterations, threads=threads)
    if isinstance(signal, StoredSignal):
        loaded._team.note(str(fit))
    return fit.alm


def _causes(alm: DistributedAlm, grid: Grid, residual: float) -> str:
    """What a residual may come from. The band limit is only one of the suspects."""
    causes = ["detail or noise above the band limit"]
    if alm._mask:
        causes.append("the edges of the gaps")
    if residual < SUSPECT_RESIDUAL:
        return f"{', and '.join(causes)}; not an error of the transform"
    if alm.band_limit < grid.band_limit:
        causes[0] += f", which can be up to {grid.band_limit}"
    causes.append("fill values that are not marked")
    settings = "`ordering`" if grid.is_healpix else "`map_grid` and `axis_order`"
    return (
        f"so large a share may be {'; '.join(causes)}; or samples in the wrong places: "
        f"check {settings}"
    )


def require_same_ranks(team: Team, comm: Comm, subject: str) -> None:
    rank = 0 if comm is None else comm.Get_rank()
    size = 1 if comm is None else comm.Get_size()
    if rank != team.rank or size != team.size:
        raise S2dwError(
            f"{subject} on {size} ranks and the transform on {team.size}; give both the same comm"
        )


def _data_of(sky: SkyMap) -> np.ndarray:
    return sky.values if sky.observed is None else np.where(sky.observed, sky.values, 0)


def _name(signal: SkyMap | DistributedAlm) -> str:
    return str(signal.metadata.get("source", "the map"))
