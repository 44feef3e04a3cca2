"""The time and memory of one analysis from a file to a file, on any number of ranks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.core.depth_batches import default_batches
from s2dw_mpi.core.engine import Engine
from s2dw_mpi.core.map_plan import MapPlan
from s2dw_mpi.io.coefficients.precision import file_bytes
from s2dw_mpi.parallel import cost
from s2dw_mpi.parallel.layout import Layout
from s2dw_mpi.parallel.resources import MOST_RANKS
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.workload import BLOCK, Workload
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.description import Description

# Estimates for the core that `cost.Machine` describes, in seconds.
START_UP = 0.5  # Of the interpreter, with its imports.
PYTHON_PER_DEPTH = 1e-4  # In each round.
PYTHON_PER_RANK = 6e-7  # In each round.
PLANNING_PER_DEGREE = 5e-6
PLANNING_PER_BLOCK = 3e-5  # For the search among layouts, when it tries every size of crew.
HEADER_PER_DEPTH = 5e-3  # For the root to lay out a depth in the file, and to stamp its checksums.
FIT_PER_ALM = 1e-7  # For the series that fits a HEALPix map.
FIT_PER_DEGREE = 1e-4  # For its lowest orders m, which more ranks do not share.

FIT_TRANSFORMS = 18  # What a fit takes where that series does not apply.
FILE_SPEED_OF_RANK = 8e8  # In bytes a second, checksums included.
WORTHWHILE = 0.9  # Doubling the ranks is useful if it leaves less than this share of the time.


class Seconds(NamedTuple):
    """The time of the transform alone, and of the whole job."""

    transform: float
    job: float

    @classmethod
    def of_steps(cls, steps: dict[str, float]) -> "Seconds":
        return cls(transform=steps["transform"], job=sum(steps.values()))


@dataclass
class Job:
    """An analysis from a file to a file, which can be costed for any number of ranks."""

    engine: Engine
    kind: Description
    fit: MapPlan | None  # That of the input, if it is a map.
    low_memory: bool
    precision: str
    machine: cost.Machine = field(default_factory=cost.Machine)
    disk: float = _defaults.PLAN_DISK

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

    def seconds_by_step(self, ranks: int, layouts: list[Layout]) -> dict[str, float]:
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
        header_seconds = HEADER_PER_DEPTH * len(self.kind.wavelets.depths)
        return {
            "start-up": START_UP,
            "planning": _planning_seconds(planned_layouts, ranks),
            "reading": input_bytes / file_speed,
            "fit": fit_seconds,
            "transform": sum(self.causes(layouts).values()),
            "writing": header_seconds + file_bytes(self.kind, self.precision) / file_speed,
        }

    def _fit_seconds(self, grid: Grid, layout: Layout) -> float:
        band_limit = self.kind.wavelets.band_limit
        one_transform = sum(self.causes([layout]).values())
        if band_limit > grid.band_limit:
            return FIT_TRANSFORMS * one_transform
        series = FIT_PER_ALM * alm_size(band_limit) / layout.size + FIT_PER_DEGREE * band_limit
        return one_transform + self.kind.parts * series / self.engine.threads

    def seconds(self, ranks: int) -> Seconds:
        return Seconds.of_steps(self.seconds_by_step(ranks, self.layouts(ranks)))

    def memory_per_rank(self, ranks: int, layouts: list[Layout]) -> float:
        """The most that any step allocates."""
        needs = [self.fit.memory(projecting=True)(ranks) if self.fit else 0.0]
        for layout in layouts:
            depths = [load.depth for load in layout.work.depths]
            needs.append(self.engine.memory(self.kind, depths)(ranks, layout))
        return max(needs)


def fit_of(grid: Grid, band_limit: int, threads: int, parts: int) -> MapPlan:
    """The plan that would fit a map on this grid."""
    return MapPlan(grid, min(band_limit, grid.highest_band_limit), Team(), threads, parts)


def most_useful_ranks(seconds_on: Callable[[int], Seconds], doublings: int = 1) -> dict[str, int]:
    """For the transform and for the job, the power of two from which `doublings` gain little."""
    most_useful: dict[str, int] = {}
    ranks = 1
    seconds_on = cache(seconds_on)
    while len(most_useful) < len(Seconds._fields):
        before = seconds_on(ranks)
        after = seconds_on(min(2**doublings * ranks, MOST_RANKS))
        for name in Seconds._fields:
            if getattr(after, name) >= WORTHWHILE * getattr(before, name):
                most_useful.setdefault(name, ranks)
        ranks *= 2
    return most_useful


def _planning_seconds(layouts: list[Layout], ranks: int) -> float:
    share_of_search = min(1, np.log2(ranks) / np.log2(cost.MOST_L_RANKS))
    per_degree = PLANNING_PER_DEGREE + PLANNING_PER_BLOCK / BLOCK * share_of_search
    return float(per_degree * sum(layout.work.band_limit for layout in layouts))
