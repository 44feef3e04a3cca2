"""Predicts a run of the commands on any number of ranks, from the layouts that it would use."""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from s2dw_mpi.core.depth_batches import default_batches
from s2dw_mpi.core.engine import Engine
from s2dw_mpi.core.map_plan import MapPlan
from s2dw_mpi.errors import S2dwError, require_choice, require_integer, require_number
from s2dw_mpi.io.coefficients.precision import file_bytes, require_precision
from s2dw_mpi.parallel import cost
from s2dw_mpi.parallel.layout import Layout, require_layout
from s2dw_mpi.parallel.resources import MOST_RANKS
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.threads import MAX_THREADS
from s2dw_mpi.parallel.workload import BLOCK, Workload
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.grids import COEFFICIENT_GRIDS
from s2dw_mpi.wavelets import FilterBank, Wavelets

# Estimates for the core that `cost.Machine` describes, in seconds.
START_UP = 0.5  # Of the interpreter, with its imports.
PYTHON_PER_DEPTH = 1e-4  # In each round.
PYTHON_PER_RANK = 6e-7  # In each round.
PLANNING_PER_DEGREE = 5e-6
PLANNING_PER_BLOCK = 3e-5  # For the search among layouts, when it tries every size of crew.
FIT_PER_ALM = 1e-7  # For the series that fits a HEALPix map.
FIT_PER_DEGREE = 1e-4  # For its lowest orders m, which more ranks do not share.

FIT_TRANSFORMS = 18  # What a fit takes where that series does not apply.
FILE_SPEED_OF_RANK = 8e8  # In bytes a second, checksums included.
DISK = 1e10
WORTHWHILE = 0.9  # Doubling the ranks is useful if it leaves less than this share of the time.
OVERFLOW_MARGIN = 1e100  # The most seconds for a byte or a message.


def redundancy(wavelets: Wavelets, power: int) -> float:
    """The paper's redundancy in storage (power 2, section 5.3) or computation (3, section 5.4)."""
    ratio = wavelets.alpha**-power
    return (1 + (1 - ratio**wavelets.max_depth) / (1 - ratio)) * len(wavelets.chi)


class _Seconds(NamedTuple):
    """The time of the transform alone, and of the whole job."""

    transform: float
    job: float

    @classmethod
    def of_steps(cls, steps: dict[str, float]) -> "_Seconds":
        return cls(transform=steps["transform"], job=sum(steps.values()))


@dataclass
class _Job:
    """An analysis from a file to a file, which can be costed for any number of ranks."""

    engine: Engine
    kind: Description
    fit: MapPlan | None  # That of the input, if it is a HEALPix map.
    low_memory: bool
    machine: cost.Machine
    disk: float
    precision: str

    def layouts(self, ranks: int) -> list[Layout]:
        """The layout of each batch of depths."""
        engine = self.engine
        l_ranks = min(engine.l_ranks, ranks) if engine.l_ranks else None
        layouts = []
        depths = self.kind.wavelets.depths
        for batch in default_batches(self.kind, depths, ranks, low_memory=self.low_memory):
            work = engine.workload(self.kind, batch)
            if work.depths:
                layouts.append(self._layout(work, ranks, engine.depth_groups, l_ranks))
        return layouts

    def _layout(
        self, work: Workload, ranks: int, groups: int | None = None, l_ranks: int | None = None
    ) -> Layout:
        return cost.choose_layout(
            work,
            ranks,
            threads=self.engine.threads,
            depth_groups=groups,
            l_ranks=l_ranks,
            machine=self.machine,
        )

    def causes(self, layouts: list[Layout]) -> dict[str, float]:
        """The seconds that transforms with these layouts take, by their cause."""
        total = dict.fromkeys((*cost.CAUSES, "interpreter"), 0.0)
        for layout in layouts:
            for cause, seconds in cost.seconds_by_cause(layout, self.machine).items():
                total[cause] += seconds
            per_round = PYTHON_PER_DEPTH * len(layout.work.depths) + PYTHON_PER_RANK * layout.size
            total["interpreter"] += layout.rounds * per_round
        return total

    def steps(self, ranks: int, layouts: list[Layout]) -> dict[str, float]:
        """The seconds of each step of the whole job."""
        if self.fit:
            fit_layout = self._layout(self.fit.workload, ranks)
            planned_layouts = [*layouts, fit_layout]
            fit_seconds = self._fit_seconds(self.fit.grid, fit_layout)
            input_bytes = 8 * self.kind.parts * self.fit.grid.shape[0]
        else:
            planned_layouts = layouts
            fit_seconds = 0.0
            input_bytes = 16 * self.kind.parts * alm_size(self.kind.wavelets.band_limit)
        file_speed = min(self.disk, ranks * FILE_SPEED_OF_RANK)
        return {
            "start-up": START_UP,
            "planning": _planning_seconds(planned_layouts, ranks),
            "reading": input_bytes / file_speed,
            "fit": fit_seconds,
            "transform": sum(self.causes(layouts).values()),
            "writing": file_bytes(self.kind, self.precision) / file_speed,
        }

    def _fit_seconds(self, grid: Grid, layout: Layout) -> float:
        band_limit = self.kind.wavelets.band_limit
        one_transform = sum(self.causes([layout]).values())
        if band_limit > grid.band_limit:
            return FIT_TRANSFORMS * one_transform
        series = FIT_PER_ALM * alm_size(band_limit) / layout.size + FIT_PER_DEGREE * band_limit
        return one_transform + self.kind.parts * series / self.engine.threads

    def seconds(self, ranks: int) -> _Seconds:
        return _Seconds.of_steps(self.steps(ranks, self.layouts(ranks)))

    def memory_per_rank(self, ranks: int, layouts: list[Layout]) -> float:
        """The most that any step allocates."""
        needs = [self.fit.memory(projecting=True)(ranks) if self.fit else 0.0]
        for layout in layouts:
            depths = [load.depth for load in layout.work.depths]
            needs.append(self.engine.memory(self.kind, depths)(ranks, layout))
        return max(needs)

    def most_useful_ranks(self) -> dict[str, int]:
        """For the transform and for the job, the power of two from which doubling gains little."""
        most_useful: dict[str, int] = {}
        ranks = 1
        before = self.seconds(ranks)
        while len(most_useful) < len(_Seconds._fields):
            after = self.seconds(2 * ranks) if ranks < MOST_RANKS else before
            for name in _Seconds._fields:
                if getattr(after, name) >= WORTHWHILE * getattr(before, name):
                    most_useful.setdefault(name, ranks)
            ranks *= 2
            before = after
        return most_useful


def _planning_seconds(layouts: list[Layout], ranks: int) -> float:
    share_of_search = min(1, np.log2(ranks) / np.log2(cost.MOST_L_RANKS))
    per_degree = PLANNING_PER_DEGREE + PLANNING_PER_BLOCK / BLOCK * share_of_search
    return float(per_degree * sum(layout.work.band_limit for layout in layouts))


def plan(
    wavelets: FilterBank,
    ranks: int = 1,
    *,
    grid: str = "equiangular",
    threads: int = 1,
    parts: int = 1,
    full_resolution: bool = False,
    depth_groups: int | None = None,
    l_ranks: int | None = None,
    low_memory: bool = False,
    bandwidth: float = cost.Machine.bytes_per_second,
    latency: float = cost.Machine.seconds_per_message,
    cores_per_node: int = cost.Machine.cores_per_node,
    disk: float = DISK,
    nside: int | None = None,
    precision: str = "double",
) -> dict[str, Any]:
    """Predicts an analysis from a file to a file, without running it or starting MPI.

    Synthesis costs about the same.

    Args:
        wavelets: The family of wavelets.
        ranks: How many ranks would run it.
        grid: The name of the coefficients' grid.
        threads: Threads on each rank.
        parts: 1 for a real signal, or 2 for a complex one.
        full_resolution: Whether every depth is on the grid of the finest.
        depth_groups: As for `Transform`.
        l_ranks: As for `Transform`.
        low_memory: Whether one fine depth is held at a time, and not two.
        bandwidth: What the network carries for each rank, in bytes a second.
        latency: What each message costs, in seconds.
        cores_per_node: Up to so many cores exchange through memory, and not the network.
        disk: What the file system takes from all ranks together, in bytes a second.
        nside: If the input is a HEALPix map, its resolution. Its fit is then counted.
        precision: That of the coefficient file, "double" or "single".

    Returns:
        A dictionary that is ready for JSON. "seconds" is for the transform alone, and
        "job_seconds" for all of the "steps". "efficiency" and "most_useful_ranks" are given for
        both. "memory_per_rank" is above the interpreter's own, and "passes" has the layout of each
        batch of depths.

    Raises:
        S2dwError: If an argument is out of range, or if the ranks cannot have the layout that
            `depth_groups` and `l_ranks` ask for.

    Example:
        >>> from s2dw_mpi import Wavelets
        >>> from s2dw_mpi.transform import plan
        >>> prediction = plan(Wavelets(1024), ranks=8)
        >>> round(prediction["file_bytes"] / 1e6)
        118
        >>> list(prediction["steps"])
        ['start-up', 'planning', 'reading', 'fit', 'transform', 'writing']
    """
    require_integer("`ranks`", ranks, 1, MOST_RANKS)
    require_integer("`threads`", threads, 1, MAX_THREADS)
    require_integer("`parts`", parts, 1, 2)
    require_choice("`grid`", grid, COEFFICIENT_GRIDS)
    require_layout(ranks, len(wavelets.depths), depth_groups, l_ranks)
    machine = cost.Machine(
        bytes_per_second=_require_speed("`bandwidth`", bandwidth),
        seconds_per_message=_require_latency(latency),
        cores_per_node=require_integer("`cores_per_node`", cores_per_node, 1),
    )
    job = _Job(
        engine=Engine(wavelets, Team(), threads, depth_groups, l_ranks),
        kind=Description(wavelets, grid, full_resolution, parts),
        fit=None if nside is None else _healpix_fit(nside, wavelets.band_limit, threads, parts),
        low_memory=low_memory,
        machine=machine,
        disk=_require_speed("`disk`", disk),
        precision=require_precision(precision),
    )
    prediction = {"ranks": ranks, "threads": threads} | _predict(job, ranks)
    if isinstance(wavelets, Wavelets):
        prediction["storage_redundancy"] = redundancy(wavelets, power=2)
        prediction["computation_redundancy"] = redundancy(wavelets, power=3)
    prediction["assumed_machine"] = asdict(machine) | {"disk_bytes_per_second": disk}
    return prediction


def _require_speed(name: str, bytes_per_second: float) -> float:
    """Times that overflow could not be compared, and are no JSON."""
    if require_number(name, bytes_per_second) < 1 / OVERFLOW_MARGIN:
        raise S2dwError(f"{name} is too low for the times to be finite")
    return float(bytes_per_second)


def _require_latency(seconds: float) -> float:
    if require_number("`latency`", seconds, strict=False) > OVERFLOW_MARGIN:
        raise S2dwError("`latency` is too high for the times to be finite")
    return float(seconds)


def _healpix_fit(nside: int, band_limit: int, threads: int, parts: int) -> MapPlan:
    grid = Grid.healpix(nside)
    return MapPlan(grid, min(band_limit, grid.highest_band_limit), Team(), threads, parts)


def _predict(job: _Job, ranks: int) -> dict[str, Any]:
    layouts = job.layouts(ranks)
    steps = job.steps(ranks, layouts)
    seconds = _Seconds.of_steps(steps)
    on_one_core = replace(job, engine=Engine(job.kind.wavelets, Team())).seconds(1)
    cores = ranks * job.engine.threads
    return {
        "passes": [{"rounds": layout.rounds, "groups": _groups(layout)} for layout in layouts],
        "compute_imbalance": _imbalance(layouts, job.machine),
        "memory_per_rank": job.memory_per_rank(ranks, layouts),
        "bytes_exchanged": _bytes_exchanged(layouts),
        "file_bytes": file_bytes(job.kind, job.precision),
        "seconds": seconds.transform,
        "causes": job.causes(layouts),
        "job_seconds": seconds.job,
        "steps": steps,
        "efficiency": {
            "transform": _efficiency(on_one_core.transform, seconds.transform, cores),
            "job": _efficiency(on_one_core.job, seconds.job, cores),
        },
        "most_useful_ranks": job.most_useful_ranks(),
    }


def _efficiency(seconds_on_one_core: float, seconds: float, cores: int) -> float:
    return seconds_on_one_core / (cores * seconds) if seconds else 1.0


def _imbalance(layouts: list[Layout], machine: cost.Machine) -> float:
    """By what share the busiest rank's arithmetic exceeds the mean, over all batches."""
    if not layouts:
        return 0.0
    seconds = np.array([cost.compute_seconds_by_rank(layout, machine) for layout in layouts])
    return max(0.0, float(seconds.max(axis=1).sum() / seconds.mean(axis=1).sum() - 1))


def _bytes_exchanged(layouts: list[Layout]) -> float:
    """The total that all ranks send."""
    total = 0.0
    for layout in layouts:
        for group in layout.groups:
            in_crew, everywhere = cost.bytes_sent(layout, group)
            total += float(((in_crew + everywhere) * group.sizes).sum())
    return total


def _groups(layout: Layout) -> list[dict[str, Any]]:
    return [
        {
            "depths": [load.depth for load in group.work.depths],
            "ranks": len(group.ranks),
            "l_ranks": int(group.sizes.max()),
            "m_ranks": len(group.sizes),
        }
        for group in layout.groups
    ]
