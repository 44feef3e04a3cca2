"""One collective in which every rank sends each other rank a part of an array, perhaps empty."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .ranks import wait
from .team import Team
from .workload import CELL, CELL_BYTES


@dataclass(frozen=True)
class Parts:
    """For each rank, where its part of an array starts and how long it is.

    Both are in cells, which hold a complex number for each order of a block. So large a unit keeps
    them within MPI's integers.
    """

    starts: np.ndarray
    counts: np.ndarray

    @classmethod
    def packed(cls, counts: np.ndarray, own: int) -> "Parts":
        """One after the other. The rank's own part has its place, but is not sent."""
        return cls(counts.cumsum() - counts, np.where(np.arange(len(counts)) == own, 0, counts))

    def piece(self, index: int, pieces: int) -> tuple[list[int], list[int]]:
        before, after = (self.counts * i // pieces for i in (index, index + 1))
        return (after - before).tolist(), (self.starts + before).tolist()


@dataclass(frozen=True)
class AllToAll:
    """In analysis, the `sent` parts of one array become the `received` parts of another."""

    sent: Parts
    received: Parts

    @property
    def bytes(self) -> int:
        return CELL_BYTES * int(max(self.sent.counts.sum(), self.received.counts.sum()))

    def start(
        self, team: Team, source: np.ndarray, target: np.ndarray, forward: bool, pieces: int
    ) -> list[Any]:
        """Returns what to `wait` for. If not `forward`, the target is sent to the source.

        It is made in so many `pieces`, to keep each call within the limit.
        """
        # An empty array may share its address with the other, which Open MPI takes for "in place".
        source, target = (a if a.size else np.empty(CELL) for a in (source, target))
        ends = [(source, self.sent), (target, self.received)][:: 1 if forward else -1]
        Team.bytes_sent += CELL_BYTES * int(ends[0][1].counts.sum())
        requests: list[Any] = []
        for index in range(pieces):
            wait(requests)
            messages = [[array, parts.piece(index, pieces), _cell()] for array, parts in ends]
            requests = [team.private.Ialltoallv(*messages)]
        return requests


@functools.cache
def _cell() -> Any:
    from mpi4py import MPI

    return MPI.BYTE.Create_contiguous(CELL_BYTES).Commit()
