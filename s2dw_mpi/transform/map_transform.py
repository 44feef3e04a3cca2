"""The plan of a spherical harmonic transform, between maps and their a_lm."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import TypeVar

import numpy as np

from s2dw_mpi._choices import MAX_THREADS
from s2dw_mpi.core.map_plan import MapPlan
from s2dw_mpi.core.scratch import Scratch
from s2dw_mpi.core.signal_errors import batch_from, for_each_signal
from s2dw_mpi.core.solver import ACCEPTABLE, MAX_ITERATIONS, Solution
from s2dw_mpi.errors import MaskedPixelsWarning, S2dwError, require_integer
from s2dw_mpi.io.signals.labels import Labels
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.sphere.alm import require_band_limit, require_finite
from s2dw_mpi.sphere.grids import metadata_on
from s2dw_mpi.sphere.masks import Mask
from s2dw_mpi.sphere.skymap import UNSEEN
from s2dw_mpi.sphere.values import largest_magnitude

RELIABLE = 2.6  # times nside: above this band limit, a HEALPix fit magnifies the map's errors
SUSPECT_RESIDUAL = 0.2  # of a map's rms: above this, the map may have been misread
ROUNDING_RESIDUAL = 1e-12  # of a map's rms: a map without finer detail leaves less than this
Kind = TypeVar("Kind", SkyMap, DistributedAlm)
Result = TypeVar("Result")


@dataclass(frozen=True)
class Projection:
    """The result of `project`. As text, it says how good the fit is, and what may have spoilt it.

    Attributes:
        alm: The a_lm that fit the map best, with the map's gaps as their `mask`.
        residual: The share of the map's rms that they leave unexplained.
        iterations: How many steps the fit took. A direct solution counts as one.
    """

    alm: DistributedAlm
    residual: float
    iterations: int

    def __str__(self) -> str:
        alm = self.alm
        grid = Grid.for_signal(alm.metadata, alm.band_limit, alm.metadata.get("map_grid"))
        steps = "1 iteration" if self.iterations == 1 else f"{self.iterations} iterations"
        how = f"in {steps}" if grid.is_healpix else "by exact quadrature"
        return (
            f"{_name(alm)}: projected to B = {alm.band_limit} {how}; residual {self.residual:.2e} "
            f"of the map's rms ({_causes(alm, grid, self.residual)})"
        )


class MapTransform:
    """A plan for going between maps on one grid and a_lm of one band limit, many times.

    For a single call, `project` and `map_of` are simpler. The methods that end in `_many` are
    faster than a loop: they transform their signals together, in batches that fit the memory.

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
        self._scratch = Scratch()

    def map_of(self, alm: DistributedAlm) -> SkyMap:
        """Samples `alm` on the grid, without the degrees that B or an exact grid cannot hold.

        Returns:
            A map with the gaps of the signal's `mask`. It has finite values under them too.

        Raises:
            S2dwError: If the a_lm are not finite, are on other ranks, or memory is short.
        """
        return self.map_of_many([alm])[0]

    def map_of_many(self, alms: Sequence[DistributedAlm]) -> list[SkyMap]:
        """Samples several signals on the grid.

        Args:
            alms: As for `map_of`.

        Returns:
            The map of each, in order.

        Raises:
            S2dwError: As `map_of` does.
        """

        def sample(plan: MapPlan, batch: list[DistributedAlm]) -> list[SkyMap]:
            for_each_signal(partial(require_finite, message="the a_lm hold NaN or infinity"), batch)
            require_memory(self._team, "the map", plan.memory(projecting=False))
            maps = plan.values_many([alm.resized(plan.band_limit) for alm in batch])
            pairs = zip(batch, maps, strict=True)
            return [self._sky(alm, values, plan.band_limit) for alm, values in pairs]

        return _in_batches(sample, self._as_alms(alms), self._sampling_alm)

    def project(
        self, sky: SkyMap, *, iterations: int | None = None, residual: bool = True
    ) -> Projection:
        """Returns the a_lm of `sky`. See `project_many` for `iterations` and `residual`."""
        return self.project_many([sky], iterations=iterations, residual=residual)[0]

    def project_many(
        self, skies: Sequence[SkyMap], *, iterations: int | None = None, residual: bool = True
    ) -> list[Projection]:
        """Computes the a_lm of several maps, as the function `project` does for one.

        Args:
            skies: Maps on the plan's grid. Masked pixels count as zero, with a warning.
            iterations: The most steps that a HEALPix fit may take. 0 gives plain quadrature.
            residual: Whether to measure the residual even where that takes a second transform.
                Otherwise it is right to 1e-6 for a HEALPix fit that has converged, and else NaN.

        Returns:
            The projection of each, in order.

        Raises:
            S2dwError: If a map is on another grid or other ranks, or has no valid pixel.

        Example:
            >>> skies = [SkyMap.from_array(np.full(192, value)) for value in (1.0, 2.0)]
            >>> fits = MapTransform(Grid.healpix(4)).project_many(skies)
            >>> np.allclose(fits[1].alm.values, 2 * fits[0].alm.values)
            True
        """
        most = MAX_ITERATIONS if iterations is None else iterations
        most = require_integer("iterations", most, 0)

        def fit(plan: MapPlan, batch: list[SkyMap]) -> list[Projection]:
            maps, sizes = zip(*map(self._with_zeros_in_gaps, batch), strict=True)
            for_each_signal(self._check_for_fit, maps)
            fits = plan.fit_with_residuals(
                [sky.values for sky in maps], sizes, most, exact=residual
            )
            projections = []
            for sky, (solution, missed) in zip(maps, fits, strict=True):
                if iterations is None and not solution.left <= ACCEPTABLE:
                    self._team.warn(
                        f"the fit of {_name(sky)} has not converged after {most} iterations; "
                        "lower B"
                    )
                projections.append(self._projection(sky, solution, missed))
            return projections

        return _in_batches(fit, self._as_maps(skies), self._fitting_map)

    def quadrature(self, sky: SkyMap) -> DistributedAlm:
        """Returns the integral of `sky` against each harmonic, as a weighted sum of its values.

        On an exact grid these are the a_lm. On HEALPix they are the first step towards them. Gaps
        count as zero.
        """
        return self.quadrature_many([sky])[0]

    def quadrature_many(self, skies: Sequence[SkyMap]) -> list[DistributedAlm]:
        """Returns the `quadrature` of each of the `skies`, in order."""

        def integrate(plan: MapPlan, batch: list[SkyMap]) -> list[DistributedAlm]:
            solutions = plan.fit_many([_data_of(sky) for sky in batch], iterations=0)
            return [solution.alm.resized(self.band_limit) for solution in solutions]

        return _in_batches(integrate, self._as_maps(skies), self._fitting_map)

    def adjoint(self, sky: SkyMap) -> DistributedAlm:
        """Returns the sums of `sky`'s values against each harmonic: the adjoint of `map_of`.

        They have no weights, and gaps count as zero.

        Raises:
            S2dwError: If the map is on another grid or other ranks.
        """
        return self.adjoint_many([sky])[0]

    def adjoint_many(self, skies: Sequence[SkyMap]) -> list[DistributedAlm]:
        """Returns the `adjoint` of each of the `skies`, in order."""

        def add_up(plan: MapPlan, batch: list[SkyMap]) -> list[DistributedAlm]:
            sums = plan.adjoint_many([_data_of(sky) for sky in batch])
            return [alm.resized(self.band_limit) for alm in sums]

        return _in_batches(add_up, self._as_maps(skies), self._sampling_map)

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

    def __reduce__(self) -> tuple[type, tuple[Grid, int, None, int]]:
        """A copy makes its own plans, since the compiled ones cannot be pickled."""
        if self._team.size > 1:
            raise S2dwError("a MapTransform on several ranks cannot be pickled; pickle its grid")
        return MapTransform, (self.grid, self.band_limit, None, self._threads)

    def _quadrature_adjoint(self, alm: DistributedAlm) -> np.ndarray:
        """The adjoint of `quadrature`, as the values of a map."""
        plan = self._fitting(alm.parts, alm.spin)
        return plan.values_many([alm.resized(plan.band_limit)], weighted=True)[0]

    def _as_maps(self, skies: Sequence[SkyMap]) -> list[SkyMap]:
        """An array, or an object of another library, is read as `SkyMap.from_array` reads it."""
        read = partial(SkyMap.from_array, grid=self.grid, comm=self._team.comm)
        return for_each_signal(
            lambda sky: sky if isinstance(sky, SkyMap) else read(sky), list(skies)
        )

    def _as_alms(self, alms: Sequence[DistributedAlm]) -> list[DistributedAlm]:
        read = partial(DistributedAlm.from_array, comm=self._team.comm)
        return for_each_signal(
            lambda alm: alm if isinstance(alm, DistributedAlm) else read(alm), list(alms)
        )

    def _plan(self, band_limit: int, parts: int, spin: int) -> MapPlan:
        key = (band_limit, parts, spin)
        if key not in self._plans:
            plan = MapPlan(
                self.grid, band_limit, self._team, self._threads, parts, spin, self._scratch
            )
            self._plans[key] = plan
        return self._plans[key]

    def _sampling(self, parts: int, spin: int) -> MapPlan:
        held = self.band_limit if self.grid.is_healpix else self.grid.band_limit
        return self._plan(max(min(self.band_limit, held), abs(spin) + 1), parts, spin)

    def _sampling_alm(self, alm: DistributedAlm) -> MapPlan:
        require_same_ranks(self._team, alm.comm, "the a_lm are")
        return self._sampling(alm.parts, alm.spin)

    def _sampling_map(self, sky: SkyMap) -> MapPlan:
        self._fitting_map(sky)  # for its checks
        return self._sampling(sky.parts, sky.spin)

    def _fitting(self, parts: int, spin: int) -> MapPlan:
        fitted = min(self.band_limit, self.grid.highest_band_limit)
        return self._plan(fitted, parts, require_integer("spin", spin, 1 - fitted, fitted - 1))

    def _fitting_map(self, sky: SkyMap) -> MapPlan:
        require_same_ranks(self._team, sky.comm, "the map is")
        if sky.grid != self.grid:
            raise S2dwError(f"the map is on {sky.grid!r}, and the plan is for {self.grid!r}")
        return self._fitting(sky.parts, sky.spin)

    def _sky(self, alm: DistributedAlm, values: np.ndarray, band_limit: int) -> SkyMap:
        """The map that has these values, and the metadata and gaps of its signal."""
        sky = SkyMap(self.grid, alm.comm, spin=alm.spin, metadata=alm.metadata)
        sky.values = values
        if sky.metadata.get("signal_band_limit", 0) > band_limit:
            sky.metadata["signal_band_limit"] = band_limit
        if alm._mask:
            alm._mask.add_gaps_to(sky)
        return sky

    def _projection(self, sky: SkyMap, solution: Solution, residual: float) -> Projection:
        """The result of a fit, with the metadata and gaps of its map."""
        alm = solution.alm
        alm.metadata = metadata_on(self.grid, sky.metadata) | {"projection_residual": residual}
        if math.isnan(residual):
            del alm.metadata["projection_residual"]
        alm._mask = Mask.from_gaps(sky)
        alm.metadata.pop("pixels_taken_as_zero", None)  # by an earlier fit
        if alm._mask:
            alm.metadata["pixels_taken_as_zero"] = sky.missing
        return Projection(alm.resized(self.band_limit), residual, solution.iterations)

    def _with_zeros_in_gaps(self, sky: SkyMap) -> tuple[SkyMap, float]:
        """The map, or a copy if it needs one, and its largest value."""
        largest = largest_magnitude(self._team, sky.values)
        # The caller may have written NaN or UNSEEN into `values`, or changed `observed`.
        has_values_in_gaps = sky.observed is not None and sky.values[~sky.observed].any()
        if self._team.max(int(has_values_in_gaps)) or largest > -UNSEEN / 2:
            sky = sky.masked()
            largest = largest_magnitude(self._team, sky.values)
        return sky, largest

    def _check_for_fit(self, sky: SkyMap) -> None:
        self._warn_of_gaps(sky)
        self._warn_of_high_degrees(sky)

    def _warn_of_gaps(self, sky: SkyMap) -> None:
        gaps = sky.missing
        samples = math.prod(self.grid.shape)
        if gaps == samples:
            raise S2dwError(f"{_name(sky)} has no valid pixel")
        if gaps:
            message = f"{_name(sky)}: {gaps} of {samples} pixels are masked, and taken as zero"
            if not sky.spin:
                message += (
                    "; any mean or gradient then rings; a field such as a sea's temperature "
                    "needs `fill='smooth'`; for a sky such as the CMB, `masked_alm` is enough"
                )
            elif abs(sky.spin) == 1:
                message += "; a wind or a current then rings, which `fill='smooth'` prevents"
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


def _in_batches(
    transform: Callable[[MapPlan, list[Kind]], list[Result]],
    signals: Sequence[Kind],
    plan_of: Callable[[Kind], MapPlan],
) -> list[Result]:
    """Transforms runs of signals together, each with the plan for their kind."""
    results: list[Result] = []
    for plan, of_one_kind in groupby(for_each_signal(plan_of, signals)):
        run_start = len(results)
        for batch in plan.batches(len(list(of_one_kind))):
            with batch_from(len(results), len(signals)):
                results += transform(plan, [signals[run_start + index] for index in batch])
    return results


def _causes(alm: DistributedAlm, grid: Grid, residual: float) -> str:
    """What a residual may come from. The band limit is only one of the suspects."""
    if residual < ROUNDING_RESIDUAL:
        return "only rounding"
    causes = ["detail or noise above the band limit"]
    if alm._mask:
        causes.append("the edges of the gaps")
    if residual < SUSPECT_RESIDUAL:
        return f"{', and '.join(causes)}; not an error of the transform"
    if alm.band_limit < grid.band_limit:
        causes[0] += f", which can be up to {grid.band_limit}"
    causes.append("fill values that are not marked")
    labels = Labels.of(alm.metadata)
    if grid.is_healpix:
        causes.append("or samples in the wrong places: check `ordering`")
    elif not (labels and labels.layout):
        causes.append(
            "or samples in the wrong places, if the input has no coordinates: check `map_grid` and "
            "`axis_order`"
        )
    return f"so large a share may be {'; '.join(causes)}"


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
