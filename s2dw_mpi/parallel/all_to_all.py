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

    def for_call(self, index: int, calls: int) -> tuple[list[int], list[int]]:
        """MPI's counts and displacements for one of the `calls` that share every part evenly."""
        first = self.counts * index // calls
        stop = self.counts * (index + 1) // calls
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
        self, team: Team, upstream: np.ndarray, downstream: np.ndarray, *, forward: bool, calls: int
    ) -> list[Any]:
        """Starts the exchange, and returns the requests to `wait` for.

        If `forward`, `upstream` is sent to `downstream`, and otherwise the reverse. It takes so
        many MPI `calls`, to keep each within the limit. All but the last are finished on return.
        """
        if not forward:
            reverse = AllToAll(sent=self.received, received=self.sent)
            return reverse.start(team, downstream, upstream, forward=True, calls=calls)
        Team.bytes_sent += CELL_BYTES * int(self.sent.counts.sum())
        requests: list[Any] = []
        for index in range(calls):
            wait(requests)
            outgoing = _message(upstream, self.sent.for_call(index, calls))
            incoming = _message(downstream, self.received.for_call(index, calls))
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
