"""Who computes what: a pure function of the workload and the number of ranks.

Depth groups take runs of depths. Within a group, crews take blocks of orders m, and work through
them a tile a round. The ranks of a crew split each tile's l-range, and then its FFTs in theta.
Everything is kept in arrays over blocks, so that no rank has to loop over the others.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from s2dw_mpi.errors import require_integer

from .team import share, share_edges
from .workload import BLOCK, Workload, block_count

TILE_BLOCKS = 16  # for each thread; more makes the copies between stages no faster


@dataclass(frozen=True, eq=False)
class Tile:
    """What one crew does in one round. Its blocks ascend, and there may be none."""

    work: Workload
    ranks: range
    blocks: np.ndarray
    round: int

    def degree_edges(self) -> np.ndarray:
        """Rank i of the crew sums l from edge i to edge i + 1. The ranges are of equal cost."""
        work, parts = self.work, len(self.ranks)
        first = min(max(work.start, BLOCK * int(self.blocks[0])), work.band_limit)
        if parts == 1:
            return np.array([first, work.band_limit])
        cost = work.operations[self.blocks].sum(axis=0)
        cuts = np.interp(cost[-1] * np.arange(1, parts) / parts, cost, work.degrees).round()
        return np.array([first, *cuts.clip(first, work.band_limit), work.band_limit], np.intp)

    def finished_edges(self) -> np.ndarray:
        """Rank i completes the sums of the blocks from edge i to edge i + 1. Remainders rotate."""
        parts = len(self.ranks)
        return (len(self.blocks) * np.arange(parts + 1) + _rotation(self.round, parts)) // parts


def _rotation(round: Any, parts: Any) -> Any:
    return round * (parts // 2 + 1 - parts // 2 % 2) % parts


class Group:
    """Some ranks, in crews of up to `l_ranks`, that take a run of depths.

    Attributes:
        edges: Crew c has the ranks from edge c to edge c + 1.
        crews: The crew of each block.
        counts: How many blocks each crew has.
    """

    def __init__(self, work: Workload, ranks: range, l_ranks: int) -> None:
        self.work, self.ranks = work, ranks
        self.edges = ranks.start + share_edges(len(ranks), -(-len(ranks) // l_ranks))
        self.sizes = np.diff(self.edges)
        self.crews = _deal(work, self.sizes.tolist())
        self.counts = np.bincount(self.crews, minlength=len(self.sizes))

    def by_crew(self, values: np.ndarray) -> np.ndarray:
        """The sum over each crew's blocks."""
        return np.bincount(self.crews, values, len(self.sizes))

    def crew_of(self, rank: int) -> int:
        return int(self.edges.searchsorted(rank, "right")) - 1

    @cached_property
    def _dealt(self) -> tuple[np.ndarray, np.ndarray]:
        """The blocks of each crew in turn, and where each crew's begin."""
        return self.crews.argsort(kind="stable"), self.counts.cumsum() - self.counts

    def tile(self, crew: int, round: int, rounds: int) -> Tile:
        blocks, starts = self._dealt
        own = blocks[starts[crew] :][share(int(self.counts[crew]), rounds, round)]
        return Tile(self.work, range(*self.edges[crew : crew + 2].tolist()), own, round)

    def schedule(self, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """For each block, its round, and the rank that completes its sums."""
        (blocks, starts), places = self._dealt, np.empty_like(self.crews)
        places[blocks] = np.arange(len(blocks)) - starts[self.crews[blocks]]
        count, parts = self.counts[self.crews], self.sizes[self.crews]
        round = places * rounds // count
        first, stop = -(-count * round // rounds), -(-count * (round + 1) // rounds)
        within = ((places - first + 1) * parts - _rotation(round, parts) - 1) // (stop - first)
        return round, self.edges[self.crews] + within


class Layout:
    """`size` ranks in up to `depth_groups` groups, made of crews of up to `l_ranks` ranks."""

    def __init__(
        self, work: Workload, size: int, depth_groups: int, l_ranks: int, threads: int = 1
    ) -> None:
        self.work, self.size, self.threads = work, size, threads
        runs = _depth_groups(work, size, min(depth_groups, size, len(work.depths)))
        self.groups = [Group(run, ranks, l_ranks) for run, ranks in runs]
        self.l_ranks = max(int(group.sizes.max()) for group in self.groups)
        self.rounds = max(self._rounds(group) for group in self.groups)

    def _rounds(self, group: Group) -> int:
        # Large tiles are faster; small ones keep the buffers a fraction of a rank's coefficients.
        parts, blocks = group.sizes, group.counts
        if self.size == 1:
            return -(-int(blocks[0]) // (TILE_BLOCKS * self.threads))
        least = max(4, 4096 // self.work.band_limit)  # at small B, the calls cost more than memory
        wanted = (blocks // (parts * 10)).clip(least).clip(max=TILE_BLOCKS)
        rounds = -(-blocks // (parts * -(-wanted * self.threads // parts)))
        return int(np.maximum(rounds, np.minimum(blocks, 2)).max())

    def group_of(self, rank: int) -> Group:
        return next(group for group in self.groups if rank in group.ranks)

    def __str__(self) -> str:
        def described(group: Group) -> str:
            labels = sorted(load.depth for load in group.work.depths)
            depths = f"depths {labels[0]} to {labels[-1]}" if labels[1:] else f"depth {labels[0]}"
            return f"{depths} as {group.sizes.max()} over l by {len(group.sizes)} over m"

        return ", ".join(map(described, self.groups))


def _depth_groups(work: Workload, size: int, count: int) -> list[tuple[Workload, range]]:
    """Runs of depths of about equal cost, with ranks in proportion to what each really costs."""
    if count == 1:
        return [(work, range(size))]
    cost = np.cumsum([d.fields * (d.band_limit**3.0 - d.start**3.0) for d in work.depths])
    cuts = [0]
    for group in range(1, count):
        nearest = 1 + int(np.abs(cost - cost[-1] * group / count).argmin())
        cuts.append(min(max(nearest, cuts[-1] + 1), len(cost) - (count - group)))
    runs = [work.run(start, stop) for start, stop in pairwise([*cuts, len(cost)])]
    loads = np.array([run.operations[:, -1].sum() for run in runs])
    ranks = 1 + (loads / max(loads.sum(), 1) * (size - count)).astype(int)
    while ranks.sum() < size:
        ranks[(loads / ranks).argmax()] += 1
    edges = pairwise([0, *ranks.cumsum().tolist()])
    return [(run, range(*ends)) for run, ends in zip(runs, edges, strict=True)]


def _deal(work: Workload, sizes: list[int]) -> np.ndarray:
    """Deals the blocks, dearest first, each to the crew with least work for each rank."""
    if len(sizes) == 1:
        return np.zeros(block_count(work.band_limit), np.intp)
    costs, crews = work.operations[:, -1].tolist(), []
    queue = [(0.0, crew) for crew in range(min(len(sizes), len(costs)))]
    for cost in costs:
        load, crew = queue[0]
        crews.append(crew)
        heapq.heapreplace(queue, (load + (cost + 1) / sizes[crew], crew))
    return np.array(crews, np.intp)


def require_layout(ranks: int, depths: int, depth_groups: int | None, l_ranks: int | None) -> None:
    if depth_groups is not None:
        name = f"--depth-groups (depth_groups), with {ranks} ranks and {depths} depths,"
        require_integer(name, depth_groups, 1, min(ranks, depths))
    if l_ranks is not None:
        require_integer(f"--l-ranks (l_ranks), with {ranks} ranks,", l_ranks, 1, ranks)
