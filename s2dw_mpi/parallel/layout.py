"""Who computes what: a pure function of the workload and the number of ranks.

- A *group* of ranks takes a run of depths.
- Within a group, each *crew* of ranks is dealt some *blocks*, of eight orders m each.
- All crews work in the same number of *rounds*. A crew's blocks of one round are its *tile*.
- The ranks of a crew split a tile's range of l. Then each block's partial sums go to one of them,
  which *finishes* it: it adds them up and does the FFTs in theta.

Everything is kept in arrays over blocks, so that no rank has to loop over the others.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from s2dw_mpi.errors import require_integer

from .team import divide_up, share, share_edges
from .workload import BLOCK, Workload, block_count

# The size of a tile, in blocks for each thread. Larger ones are faster, up to this size.
TILE_BLOCKS = 16
# A batch of so many real signals is as fast with tiles of half that size, which saves memory.
LARGE_BATCH = 4
# On several ranks, tiles are smaller, so that the buffers stay a fraction of a rank's coefficients.
WANTED_ROUNDS = 10
LEAST_TILE_BLOCKS = 4
# At small B the calls of a round cost more than its memory, so a tile has at least this over B.
SMALL_BAND_LIMIT_TILE = 4096


@dataclass(frozen=True, eq=False)
class Tile:
    """What one crew does in one round. Its blocks ascend, and there may be none."""

    work: Workload
    ranks: range
    blocks: np.ndarray
    round: int

    def degree_edges(self) -> np.ndarray:
        """Rank i of the crew sums l from edge i to edge i + 1. The ranges are of equal cost."""
        work = self.work
        crew_size = len(self.ranks)
        lowest_order = BLOCK * int(self.blocks[0])
        first = min(max(work.start, lowest_order), work.band_limit)
        if crew_size == 1:
            return np.array([first, work.band_limit])
        cost_below = work.operations[self.blocks].sum(axis=0)
        cost_at_cuts = cost_below[-1] * np.arange(1, crew_size) / crew_size
        cuts = np.interp(cost_at_cuts, cost_below, work.degrees).round()
        return np.array([first, *cuts.clip(first, work.band_limit), work.band_limit], np.intp)

    def finished_edges(self) -> np.ndarray:
        """Rank i of the crew finishes the tile's blocks from edge i to edge i + 1."""
        crew_size = len(self.ranks)
        shift = _rotation(self.round, crew_size)
        return (len(self.blocks) * np.arange(crew_size + 1) + shift) // crew_size


def _rotation(round: Any, crew_size: Any) -> Any:
    """Moves a tile's leftover blocks to other ranks in each round, so that they even out."""
    stride = (crew_size // 2) | 1  # An odd number near half of the crew.
    return round * stride % crew_size


class Group:
    """Some ranks, in crews of up to `l_ranks`, that take a run of depths.

    Attributes:
        edges: Crew c has the ranks from edge c to edge c + 1.
        sizes: How many ranks each crew has.
        crews: The crew of each block.
        counts: How many blocks each crew has.
    """

    def __init__(self, work: Workload, ranks: range, l_ranks: int) -> None:
        self.work = work
        self.ranks = ranks
        crew_count = divide_up(len(ranks), l_ranks)
        self.edges = ranks.start + share_edges(len(ranks), crew_count)
        self.sizes = np.diff(self.edges)
        self.crews = _deal(work, self.sizes.tolist())
        self.counts = np.bincount(self.crews, minlength=len(self.sizes))

    def by_crew(self, values: np.ndarray) -> np.ndarray:
        """The sum over each crew's blocks."""
        return np.bincount(self.crews, values, len(self.sizes))

    def crew_of(self, rank: int) -> int:
        return int(self.edges.searchsorted(rank, "right")) - 1

    @cached_property
    def _blocks_by_crew(self) -> np.ndarray:
        """The blocks of each crew in turn."""
        return self.crews.argsort(kind="stable")

    @cached_property
    def _crew_starts(self) -> np.ndarray:
        """Where each crew's blocks begin in that list."""
        return self.counts.cumsum() - self.counts

    def tile(self, crew: int, round: int, rounds: int) -> Tile:
        """A crew's blocks are shared evenly among the rounds, in ascending order."""
        start = self._crew_starts[crew]
        count = int(self.counts[crew])
        blocks = self._blocks_by_crew[start : start + count][share(count, rounds, round)]
        ranks = range(int(self.edges[crew]), int(self.edges[crew + 1]))
        return Tile(self.work, ranks, blocks, round)

    def schedule(self, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """For each block, its round, and the rank that finishes it.

        This inverts `tile` and `Tile.finished_edges`, for all blocks at once.
        """
        place_in_list = np.empty_like(self.crews)
        place_in_list[self._blocks_by_crew] = np.arange(len(self.crews))
        place_in_crew = place_in_list - self._crew_starts[self.crews]
        crew_blocks = self.counts[self.crews]
        crew_size = self.sizes[self.crews]

        round = place_in_crew * rounds // crew_blocks
        tile_start = divide_up(crew_blocks * round, rounds)
        tile_size = divide_up(crew_blocks * (round + 1), rounds) - tile_start
        place_in_tile = place_in_crew - tile_start
        # The finisher is the last rank of the crew whose edge is at most the block's place.
        shift = _rotation(round, crew_size)
        finisher = ((place_in_tile + 1) * crew_size - shift - 1) // tile_size
        return round, self.edges[self.crews] + finisher


class Layout:
    """`size` ranks in up to `depth_groups` groups, made of crews of up to `l_ranks` ranks."""

    def __init__(
        self, work: Workload, size: int, depth_groups: int, l_ranks: int, threads: int = 1
    ) -> None:
        self.work = work
        self.size = size
        self.threads = threads
        runs = _depth_groups(work, size, min(depth_groups, size, len(work.depths)))
        self.groups = [Group(run, ranks, l_ranks) for run, ranks in runs]
        self.l_ranks = max(int(group.sizes.max()) for group in self.groups)
        self.rounds = max(self._rounds(group) for group in self.groups)

    def _rounds(self, group: Group) -> int:
        """How many rounds the busiest crew of a group needs."""
        most = TILE_BLOCKS // 2 if self.work.signals >= LARGE_BATCH else TILE_BLOCKS
        if self.size == 1:
            return divide_up(int(group.counts[0]), most * self.threads)
        least = max(LEAST_TILE_BLOCKS, SMALL_BAND_LIMIT_TILE // self.work.band_limit)
        per_thread = group.counts // (group.sizes * WANTED_ROUNDS)
        per_thread = np.minimum(np.maximum(per_thread, least), most)
        # A multiple of the crew's size gives each of its ranks as many blocks to finish.
        tile_size = group.sizes * divide_up(per_thread * self.threads, group.sizes)
        rounds = divide_up(group.counts, tile_size)
        # With at least two rounds, no rank ever holds a whole depth.
        fewest_rounds = np.minimum(group.counts, 2)
        return int(np.maximum(rounds, fewest_rounds).max())

    def group_of(self, rank: int) -> Group:
        return next(group for group in self.groups if rank in group.ranks)

    def __str__(self) -> str:
        return ", ".join(map(_describe_group, self.groups))


def _describe_group(group: Group) -> str:
    labels = sorted(load.depth for load in group.work.depths)
    depths = f"depths {labels[0]} to {labels[-1]}" if len(labels) > 1 else f"depth {labels[0]}"
    return f"{depths} as {group.sizes.max()} over l by {len(group.sizes)} over m"


def _depth_groups(work: Workload, size: int, count: int) -> list[tuple[Workload, range]]:
    """Runs of depths of about equal cost, with ranks in proportion to what each really costs."""
    if count == 1:
        return [(work, range(size))]
    runs = [work.run(start, stop) for start, stop in pairwise(_depth_edges(work, count))]
    costs = np.array([run.block_operations.sum() for run in runs])
    rank_edges = [0, *_apportion(size, costs).cumsum().tolist()]
    ranks = [range(start, stop) for start, stop in pairwise(rank_edges)]
    return list(zip(runs, ranks, strict=True))


def _depth_edges(work: Workload, count: int) -> list[int]:
    """Cuts the depths into `count` runs, none of them empty, by a rough estimate of their cost."""
    costs = [load.fields * (load.band_limit**3.0 - load.start**3.0) for load in work.depths]
    cost_so_far = np.cumsum(costs)
    edges = [0]
    for group in range(1, count):
        ideal_cost = cost_so_far[-1] * group / count
        nearest = 1 + int(np.abs(cost_so_far - ideal_cost).argmin())
        earliest = edges[-1] + 1
        latest = len(costs) - (count - group)
        edges.append(min(max(nearest, earliest), latest))
    return [*edges, len(costs)]


def _apportion(size: int, costs: np.ndarray) -> np.ndarray:
    """Shares `size` ranks out in proportion to the costs, with at least one for each."""
    shares = costs / max(costs.sum(), 1)
    ranks = 1 + (shares * (size - len(costs))).astype(int)
    while ranks.sum() < size:
        busiest = (costs / ranks).argmax()
        ranks[busiest] += 1
    return ranks


def _deal(work: Workload, crew_sizes: list[int]) -> np.ndarray:
    """Deals the blocks, dearest first, each to the crew with the least work for each rank."""
    if len(crew_sizes) == 1:
        return np.zeros(block_count(work.band_limit), np.intp)
    costs = work.block_operations.tolist()
    loads = [(0.0, crew) for crew in range(min(len(crew_sizes), len(costs)))]  # A heap.
    crews = []
    for cost in costs:
        load, crew = loads[0]
        crews.append(crew)
        # The extra operation makes blocks that cost nothing go round the crews too.
        heapq.heapreplace(loads, (load + (cost + 1) / crew_sizes[crew], crew))
    return np.array(crews, np.intp)


def require_layout(ranks: int, depths: int, depth_groups: int | None, l_ranks: int | None) -> None:
    """Refuses a forced layout that so many ranks and depths cannot have."""
    if depth_groups is not None:
        name = f"`depth_groups`, with {ranks} ranks and {depths} depths,"
        require_integer(name, depth_groups, 1, min(ranks, depths))
    if l_ranks is not None:
        require_integer(f"`l_ranks`, with {ranks} ranks,", l_ranks, 1, ranks)
