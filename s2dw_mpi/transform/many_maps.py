"""How the analyses of many maps are shared out among ranks, and what that costs.

A group of ranks takes whole maps, one after another, and sends nothing to any other group. So
groups are as small as the memory allows. The maps that are left over when they do not divide evenly
are then done in a second stage, by fewer and larger groups.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

from s2dw_mpi.io.coefficients.precision import file_bytes
from s2dw_mpi.parallel.layout import Layout
from s2dw_mpi.parallel.team import count_groups, divide_up
from s2dw_mpi.sphere import Grid

from .job_cost import START_UP, Job, Seconds, fit_of, most_useful_ranks
from .transform import Transform

# A group's peak memory over the estimate for one map, which leaves out the plans that are kept and
# the filling of gaps. At nside 512 it measured 1.6, and with gaps 2.7, or 3.1 for the smooth fill.
PEAK_OVER_ESTIMATE = 1.7
PEAK_WITH_GAPS = 3.3
NOTABLE_LOSS = 0.05  # of the time. A smaller one is not worth changing the job for.
GROWTH = 1.25  # From one size of group that is tried to the next.


@dataclass(frozen=True)
class Stage:
    """Maps that are dealt to groups of ranks. All the ranks end one stage before the next."""

    maps: int
    groups: int

    @property
    def turns(self) -> int:
        """How many maps the busiest group takes."""
        return divide_up(self.maps, self.groups)


def stages_of(maps: int, ranks: int, smallest_group: int) -> list[Stage]:
    """The one or two stages in which so many maps of one size are analysed."""
    groups = count_groups(maps, ranks, smallest_group)
    left_over = maps % groups
    if left_over and ranks // left_over > ranks // groups:
        return [Stage(maps - left_over, groups), Stage(left_over, left_over)]
    return [Stage(maps, groups)]


@dataclass
class ManyMaps:
    """One `job` for each of so many `maps`, with this much `memory` on each rank."""

    job: Job
    maps: int
    memory: float
    has_gaps: bool = False
    other_bytes: int = 0  # that a group holds besides the analysis, such as a mask
    _layouts: dict[int, list[Layout]] = field(default_factory=dict)

    def layouts(self, group_size: int) -> list[Layout]:
        if group_size not in self._layouts:
            self._layouts[group_size] = self.job.layouts(group_size)
        return self._layouts[group_size]

    def fits(self, group_size: int) -> bool:
        headroom = PEAK_WITH_GAPS if self.has_gaps else PEAK_OVER_ESTIMATE
        needed = self.job.memory_per_rank(group_size, self.layouts(group_size))
        return headroom * needed + self.other_bytes / group_size <= self.memory

    def smallest_group(self, ranks: int) -> int:
        """The fewest ranks that hold a map and any forced layout, or all of them if none do."""
        engine = self.job.engine
        size = max(engine.depth_groups or 1, engine.l_ranks or 1)
        while size < ranks and not self.fits(size):
            size = math.ceil(GROWTH * size)
        return min(size, ranks)

    def stages(self, ranks: int) -> list[Stage]:
        return stages_of(self.maps, ranks, self.smallest_group(ranks))

    def seconds_by_step(self, ranks: int, disk: float | None = None) -> dict[str, float]:
        """The seconds of each step, for the slowest group. The groups share the disk equally."""
        total: dict[str, float] = defaultdict(float)
        for stage in self.stages(ranks):
            size = ranks // stage.groups
            job = replace(self.job, disk=(disk or self.job.disk) / stage.groups)
            for step, seconds in job.seconds_by_step(size, self.layouts(size)).items():
                total[step] += seconds if step == "planning" else stage.turns * seconds
        return dict(total) | {"start-up": START_UP}

    def causes(self, ranks: int) -> dict[str, float]:
        """The seconds of that group's transforms, by their cause."""
        total: dict[str, float] = defaultdict(float)
        for stage in self.stages(ranks):
            for cause, seconds in self.job.causes(self.layouts(ranks // stage.groups)).items():
                total[cause] += stage.turns * seconds
        return dict(total)

    def seconds(self, ranks: int) -> Seconds:
        return Seconds.of_steps(self.seconds_by_step(ranks))

    def losses(self, ranks: int) -> dict[str, float]:
        """The seconds by which each cause keeps the job from being `ranks` times as fast."""
        before_disk = self.seconds_by_step(ranks, disk=math.inf)
        start_up = before_disk["start-up"] + before_disk["planning"]
        work = sum(before_disk.values()) - start_up
        ideal_work = self.maps * self._rank_seconds(1) / ranks
        work_in_groups = self.maps * self._rank_seconds(self.smallest_group(ranks)) / ranks
        losses = {
            "disk": self.seconds(ranks).job - sum(before_disk.values()),
            "start-up": start_up * (1 - 1 / ranks),
            "memory": work_in_groups - ideal_work,
            "count of maps": work - work_in_groups,
        }
        # A difference may be rounding, or just below zero where a split map suits the model better.
        return {cause: max(0.0, round(seconds, 9)) for cause, seconds in losses.items()}

    def limit(self, ranks: int) -> str:
        """The largest of the `losses`, or "computing" if that is only a small part of the time."""
        losses = self.losses(ranks)
        largest = max(losses, key=losses.__getitem__)
        return largest if losses[largest] > NOTABLE_LOSS * self.seconds(ranks).job else "computing"

    def most_useful_ranks(self) -> dict[str, int]:
        """A count just above a power of two gains nothing from one doubling, but does from two."""
        return most_useful_ranks(self.seconds, doublings=2)

    def _rank_seconds(self, group_size: int) -> float:
        """What one more map takes from all the ranks of a group together, before the disk."""
        steps = replace(self.job, disk=math.inf).seconds_by_step(
            group_size, self.layouts(group_size)
        )
        return group_size * (sum(steps.values()) - steps["start-up"] - steps["planning"])


@dataclass(frozen=True)
class Needs:
    """What the analysis of one input needs: ranks for its memory, and bytes on disk."""

    ranks: int
    file_bytes: int


def needs_of(
    transform: Transform,
    grid: Grid | None,
    parts: int,
    memory: float,
    *,
    other_bytes: int,
    low_memory: bool,
    has_gaps: bool,
    precision: str,
) -> Needs:
    """The needs of a map on this `grid`, or of a_lm, if each rank has so much `memory`.

    The result has at most the ranks of the `transform`. `other_bytes` is as for `ManyMaps`.
    """
    job = _job_of(transform, grid, parts, low_memory=low_memory, precision=precision)
    ranks = ManyMaps(job, 1, memory, has_gaps, other_bytes).smallest_group(transform._team.size)
    kind = replace(transform._base, parts=parts)
    return Needs(ranks, file_bytes(kind, precision))


def bytes_of_one(transform: Transform, grid: Grid | None, parts: int, *, has_gaps: bool) -> float:
    """The memory with which one rank would analyse a map on this `grid`, by the rule of `fits`."""
    job = _job_of(transform, grid, parts, low_memory=False, precision="double")
    headroom = PEAK_WITH_GAPS if has_gaps else PEAK_OVER_ESTIMATE
    return headroom * job.memory_per_rank(1, job.layouts(1))


def _job_of(
    transform: Transform, grid: Grid | None, parts: int, *, low_memory: bool, precision: str
) -> Job:
    fit = None
    if grid is not None:
        fit = fit_of(grid, transform.wavelets.band_limit, transform.threads, parts)
    kind = replace(transform._base, parts=parts)
    return Job(transform._engine, kind, fit, low_memory, precision)
