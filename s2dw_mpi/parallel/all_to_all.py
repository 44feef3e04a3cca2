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
    def packed(cls, counts: np.ndarray, rank: int) -> "Parts":
        """Parts that lie end to end. That of this `rank` has its place, but is not sent."""
        counts_to_others = counts.copy()
        counts_to_others[rank] = 0
        return cls(starts=counts.cumsum() - counts, counts=counts_to_others)

    def piece(self, index: int, pieces: int) -> tuple[list[int], list[int]]:
        """MPI's counts and displacements for one of so many equal `pieces` of every part."""
        first = self.counts * index // pieces
        stop = self.counts * (index + 1) // pieces
        return (stop - first).tolist(), (self.starts + first).tolist()


@dataclass(frozen=True)
class AllToAll:
    """In analysis, the `sent` parts of one array become the `received` parts of another."""

    sent: Parts
    received: Parts

    @property
    def bytes(self) -> int:
        """The larger of what this rank sends and what it receives."""
        return CELL_BYTES * int(max(self.sent.counts.sum(), self.received.counts.sum()))

    def start(
        self, team: Team, source: np.ndarray, target: np.ndarray, forward: bool, pieces: int
    ) -> list[Any]:
        """Starts the exchange, and returns the requests to `wait` for.

        If not `forward`, the target is sent to the source. It is made in so many `pieces`, to keep
        each call within the limit. All but the last are finished on return.
        """
        if not forward:
            reverse = AllToAll(sent=self.received, received=self.sent)
            return reverse.start(team, target, source, forward=True, pieces=pieces)
        Team.bytes_sent += CELL_BYTES * int(self.sent.counts.sum())
        requests: list[Any] = []
        for index in range(pieces):
            wait(requests)
            outgoing = _message(source, self.sent.piece(index, pieces))
            incoming = _message(target, self.received.piece(index, pieces))
            requests = [team.private.Ialltoallv(outgoing, incoming)]
        return requests


def _message(array: np.ndarray, counts_and_starts: tuple[list[int], list[int]]) -> list[Any]:
    # An empty array may share its address with the other, which Open MPI takes for "in place".
    buffer = array if array.size else np.empty(CELL)
    return [buffer, counts_and_starts, _cell_type()]


@functools.cache
def _cell_type() -> Any:
    from mpi4py import MPI

    return MPI.BYTE.Create_contiguous(CELL_BYTES).Commit()
