"""Who computes what: a pure function of the workload and the number of ranks.

Depth groups take runs of depths. Within a group, crews take blocks of orders m, and work through
them a tile a round. The ranks of a crew split each tile's l-range, and then its FFTs in theta.
"""

import heapq
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from s2dw_mpi.errors import require_integer

from .team import share
from .workload import BLOCK, Workload, block_count

TILE_BLOCKS = 16  # for each thread; more makes the copies between stages no faster


@dataclass(frozen=True, eq=False)
class Crew:
    ranks: range
    work: Workload  # of its depth group
    blocks: np.ndarray  # ascending


@dataclass(frozen=True, eq=False)
class Tile:
    """What one crew does in one round."""

    crew: Crew
    blocks: np.ndarray
    round: int

    def degrees(self) -> list[range]:
        """The l-range of each rank of the crew, of equal cost."""
        work, parts = self.crew.work, len(self.crew.ranks)
        first = min(max(work.start, BLOCK * int(self.blocks[0])), work.band_limit)
        cuts: list[int] = []
        if parts > 1:
            cost = work.operations[self.blocks].sum(axis=0)
            exact = np.interp(cost[-1] * np.arange(1, parts) / parts, cost, work.degrees)
            cuts = exact.round().astype(int).clip(first, work.band_limit).tolist()
        return [range(*ends) for ends in pairwise([first, *cuts, work.band_limit])]

    def finished_by(self, rank: int) -> slice:
        """The blocks of the tile whose sums this rank completes. Remainders rotate."""
        parts = len(self.crew.ranks)
        return share(len(self.blocks), parts, (rank + self.round) % parts)


class Layout:
    """`size` ranks in up to `depth_groups` groups, made of crews of up to `l_ranks` ranks."""

    def __init__(
        self, work: Workload, size: int, depth_groups: int, l_ranks: int, threads: int = 1
    ) -> None:
        self.work, self.size, self.threads = work, size, threads
        self.groups = _depth_groups(work, size, min(depth_groups, size, len(work.depths)))
        self.crews = [
            crew for group, ranks in self.groups for crew in _crews(group, ranks, l_ranks)
        ]
        self.l_ranks = max(len(crew.ranks) for crew in self.crews)
        self.rounds = max(self._rounds(crew) for crew in self.crews)

    def _rounds(self, crew: Crew) -> int:
        # Large tiles are faster; small ones keep the buffers a fraction of a rank's coefficients.
        parts, blocks = len(crew.ranks), len(crew.blocks)
        alone = self.size == 1
        wanted = min(TILE_BLOCKS, max(8 if alone else 4, blocks // (parts * (16 if alone else 8))))
        rounds = -(-blocks // (parts * -(-wanted * self.threads // parts)))
        return max(rounds, min(blocks, 1 if alone else 2))

    def crew(self, rank: int) -> Crew:
        return next(crew for crew in self.crews if rank in crew.ranks)

    def tiles(self, round: int) -> list[Tile]:
        """The tiles of a round, without those of crews that have nothing to do in it."""
        parts = [(c, c.blocks[share(len(c.blocks), self.rounds, round)]) for c in self.crews]
        return [Tile(crew, blocks, round) for crew, blocks in parts if len(blocks)]


def _depth_groups(work: Workload, size: int, count: int) -> list[tuple[Workload, range]]:
    """Runs of depths of about equal cost, with ranks in proportion to what each really costs."""
    if count == 1:
        return [(work, range(size))]
    cost = np.cumsum([d.fields * (d.band_limit**3.0 - d.start**3.0) for d in work.depths])
    cuts = [0]
    for group in range(1, count):
        nearest = 1 + int(np.abs(cost - cost[-1] * group / count).argmin())
        cuts.append(min(max(nearest, cuts[-1] + 1), len(cost) - (count - group)))
    runs = [work[start:stop] for start, stop in pairwise([*cuts, len(cost)])]
    loads = np.array([run.operations[:, -1].sum() for run in runs])
    ranks = 1 + (loads / max(loads.sum(), 1) * (size - count)).astype(int)
    while ranks.sum() < size:
        ranks[(loads / ranks).argmax()] += 1
    edges = pairwise([0, *ranks.cumsum().tolist()])
    return [(run, range(*ends)) for run, ends in zip(runs, edges, strict=True)]


def _crews(work: Workload, ranks: range, l_ranks: int) -> list[Crew]:
    """Deals the blocks, dearest first, each to the crew with least work for each rank."""
    count = -(-len(ranks) // l_ranks)
    if count == 1:
        return [Crew(ranks, work, np.arange(block_count(work.band_limit)))]
    members = [ranks[share(len(ranks), count, crew)] for crew in range(count)]
    dealt: list[list[int]] = [[] for _ in members]
    queue = [(0.0, crew) for crew in range(count)]
    for block, cost in enumerate(work.operations[:, -1].tolist()):
        load, crew = queue[0]
        dealt[crew].append(block)
        heapq.heapreplace(queue, (load + (cost + 1) / len(members[crew]), crew))
    return [Crew(r, work, np.array(b, np.intp)) for r, b in zip(members, dealt, strict=True)]


def require_layout(ranks: int, depths: int, depth_groups: int | None, l_ranks: int | None) -> None:
    if depth_groups is not None:
        name = f"--depth-groups (depth_groups), with {ranks} ranks and {depths} depths,"
        require_integer(name, depth_groups, 1, min(ranks, depths))
    if l_ranks is not None:
        require_integer(f"--l-ranks (l_ranks), with {ranks} ranks,", l_ranks, 1, ranks)
