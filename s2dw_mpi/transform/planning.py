"""Predicts a run of the commands on any number of ranks, from the layouts that it would use."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from s2dw_mpi.core.depth_batches import default_batches
from s2dw_mpi.core.engine import Engine
from s2dw_mpi.core.map_plan import MapPlan
from s2dw_mpi.errors import require_choice, require_integer, require_number
from s2dw_mpi.parallel import cost
from s2dw_mpi.parallel.layout import Layout, require_layout
from s2dw_mpi.parallel.resources import MOST_RANKS
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.threads import MAX_THREADS
from s2dw_mpi.parallel.workload import Workload
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.alm import alm_size
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.grids import COEFFICIENT_GRIDS
from s2dw_mpi.wavelets import FilterBank, Wavelets

# Estimates for the core that `cost.Machine` describes, in seconds.
START_UP = 0.5  # of the interpreter, with its imports
PYTHON_PER_DEPTH, PYTHON_PER_RANK = 1e-4, 6e-7  # in each round
PLANNING_PER_DEGREE, PLANNING_PER_BLOCK = 5e-6, 3e-5  # the second for the search among layouts
FIT_PER_ALM, FIT_PER_DEGREE = 1e-7, 1e-4  # for HEALPix's series; the second is for the lowest m
FIT_TRANSFORMS = 18  # where that series does not apply
FILE_SPEED_OF_RANK = 8e8  # bytes a second, checksums included
DISK = 1e10


def redundancy(wavelets: Wavelets, power: int) -> float:
    """The paper's redundancy in storage (power 2, section 5.3) or computation (3, section 5.4)."""
    ratio = wavelets.alpha**-power
    return (1 + (1 - ratio**wavelets.max_depth) / (1 - ratio)) * len(wavelets.chi)


@dataclass
class _Job:
    """An analysis from a file to a file, which can be costed for any number of ranks."""

    engine: Engine
    kind: Description
    fit: MapPlan | None
    low_memory: bool
    machine: cost.Machine
    disk: float

    def layouts(self, ranks: int) -> list[Layout]:
        depths, engine = self.kind.wavelets.depths, self.engine
        batches = default_batches(self.kind, depths, ranks, self.low_memory)
        works = [engine.workload(self.kind, batch) for batch in batches]
        forced = engine.depth_groups, engine.l_ranks and min(engine.l_ranks, ranks)
        return [self._layout(work, ranks, *forced) for work in works if work.depths]

    def _layout(
        self, work: Workload, ranks: int, groups: int | None, l_ranks: int | None
    ) -> Layout:
        options: dict[str, Any] = {
            "depth_groups": groups,
            "l_ranks": l_ranks,
            "machine": self.machine,
        }
        return cost.choose_layout(work, ranks, threads=self.engine.threads, **options)

    def transform(self, layouts: list[Layout]) -> dict[str, float]:
        """Its seconds by their cause."""
        total = dict.fromkeys(("arithmetic", "bandwidth", "latency", "interpreter"), 0.0)
        for layout in layouts:
            for cause, seconds in cost.seconds_by_cause(layout, self.machine).items():
                total[cause] += seconds
            each = PYTHON_PER_DEPTH * len(layout.work.depths) + PYTHON_PER_RANK * layout.size
            total["interpreter"] += layout.rounds * each
        return total

    def steps(self, ranks: int, layouts: list[Layout]) -> dict[str, float]:
        """The seconds of each step of the whole job."""
        size, parts = self.kind.wavelets.band_limit, self.kind.parts
        speed = min(self.disk, ranks * FILE_SPEED_OF_RANK)
        fit, planned, read = 0.0, list(layouts), 16 * parts * alm_size(size)
        if self.fit:
            planned.append(self._layout(self.fit.workload, ranks, None, None))
            fit, read = (
                sum(self.transform(planned[-1:]).values()),
                8 * parts * self.fit.grid.shape[0],
            )
            series = FIT_PER_ALM * alm_size(size) / ranks + FIT_PER_DEGREE * size
            plain = size > self.fit.grid.band_limit
            fit = FIT_TRANSFORMS * fit if plain else fit + parts * series / self.engine.threads
        per_degree = PLANNING_PER_DEGREE + PLANNING_PER_BLOCK / 8 * min(1, np.log2(ranks) / 6)
        return {
            "start-up": START_UP,
            "planning": float(per_degree * sum(layout.work.band_limit for layout in planned)),
            "reading": read / speed,
            "fit": fit,
            "transform": sum(self.transform(layouts).values()),
            "writing": self.kind.bytes / speed,
        }

    def seconds(self, ranks: int) -> tuple[float, float]:
        """Of the transform, and of the whole job."""
        steps = self.steps(ranks, self.layouts(ranks))
        return steps["transform"], sum(steps.values())

    def most_useful_ranks(self) -> dict[str, int]:
        """The powers of two from which doubling the ranks saves less than a tenth of the time."""
        found, ranks, times = dict[str, int](), 1, self.seconds(1)
        while len(found) < 2:
            doubled = self.seconds(2 * ranks) if ranks < MOST_RANKS else times
            for name, before, after in zip(("transform", "job"), times, doubled, strict=True):
                if after >= 0.9 * before:
                    found.setdefault(name, ranks)
            ranks, times = 2 * ranks, doubled
        return found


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

    Returns:
        A dictionary that is ready for JSON. "seconds" is for the transform alone, and
        "job_seconds" for all of the "steps". "efficiency" and "most_useful_ranks" are given for
        both. "memory_per_rank" is above the interpreter's own, and "passes" has the layout of each
        batch of depths.
    """
    require_integer("--ranks (ranks)", ranks, 1, MOST_RANKS)
    require_integer("threads", threads, 1, MAX_THREADS)
    require_layout(ranks, len(wavelets.depths), depth_groups, l_ranks)
    machine = cost.Machine(
        bytes_per_second=require_number("the bandwidth", bandwidth),
        seconds_per_message=require_number("the latency", latency, strict=False),
        cores_per_node=require_integer("the cores of a node", cores_per_node, 1),
    )
    require_choice("the grid", grid, COEFFICIENT_GRIDS)
    kind = Description(wavelets, grid, full_resolution, require_integer("parts", parts, 1, 2))
    engine = Engine(wavelets, Team(), threads, depth_groups, l_ranks)
    fit = None
    if nside is not None:
        pixels = Grid.healpix(nside)
        fitted = min(wavelets.band_limit, pixels.highest_band_limit)
        fit = MapPlan(pixels, fitted, Team(), threads, parts)
    job = _Job(engine, kind, fit, low_memory, machine, require_number("the disk's speed", disk))
    alone = replace(job, engine=Engine(wavelets, Team()))
    facts = {"ranks": ranks, "threads": threads} | _predict(job, ranks, alone.seconds(1))
    if isinstance(wavelets, Wavelets):
        facts["storage_redundancy"] = redundancy(wavelets, 2)
        facts["computation_redundancy"] = redundancy(wavelets, 3)
    return facts | {"assumed_machine": asdict(machine) | {"disk_bytes_per_second": disk}}


def _predict(job: _Job, ranks: int, alone: tuple[float, float]) -> dict[str, Any]:
    layouts, cores = job.layouts(ranks), ranks * job.engine.threads
    steps = job.steps(ranks, layouts)
    times = steps["transform"], sum(steps.values())
    busy = np.array([cost.compute_seconds_by_rank(layout, job.machine) for layout in layouts])
    memory = [
        job.engine.memory(job.kind, [load.depth for load in layout.work.depths])(ranks, layout)
        for layout in layouts
    ]
    traffic = sum(
        (sum(cost.bytes_sent(layout, group)) * group.sizes).sum()
        for layout in layouts
        for group in layout.groups
    )
    return {
        "passes": [{"rounds": layout.rounds, "groups": _groups(layout)} for layout in layouts],
        "compute_imbalance": max(0.0, float(busy.max(axis=1).sum() / busy.mean(axis=1).sum() - 1))
        if layouts
        else 0.0,
        "memory_per_rank": max(
            [*memory, job.fit.memory(projecting=True)(ranks) if job.fit else 0.0]
        ),
        "bytes_exchanged": float(traffic),
        "file_bytes": job.kind.bytes,
        "seconds": times[0],
        "causes": job.transform(layouts),
        "job_seconds": times[1],
        "steps": steps,
        "efficiency": {
            name: one / (cores * many) if many else 1.0
            for name, one, many in zip(("transform", "job"), alone, times, strict=True)
        },
        "most_useful_ranks": job.most_useful_ranks(),
    }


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
