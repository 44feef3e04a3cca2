"""The package's own view of the ranks, which also moves large arrays between them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError

from .ranks import Comm, Ranks, wait

Messages = Sequence[tuple[int, np.ndarray]]
LOG = logging.getLogger("s2dw_mpi")


def divide_up(count: Any, divisor: Any) -> Any:
    """The quotient of integers, or of arrays of them, rounded up."""
    return -(-count // divisor)


def share(count: int, parts: int, part: int) -> slice:
    """One of `parts` contiguous runs of `count` items, as equal as they can be."""
    return slice(divide_up(count * part, parts), divide_up(count * (part + 1), parts))


def share_edges(count: int, parts: int) -> np.ndarray:
    """Where each `share` starts, and where the last one stops."""
    return divide_up(count * np.arange(parts + 1), parts)


def count_groups(jobs: int, ranks: int, smallest_group: int) -> int:
    """How many groups of ranks take independent jobs: as many as can each hold one and have one."""
    return min(jobs, max(1, ranks // smallest_group))


class Team(Ranks):
    """`Ranks`, with the methods that are no part of the public interface."""

    bytes_sent = 0  # By this process. Tests compare it with the cost model.

    @property
    def private(self) -> Any:
        """A copy of the communicator, so that our messages never match the caller's."""
        return self._private

    @property
    def limit(self) -> int:
        """The most bytes in one MPI or HDF5 call."""
        return self._limit

    def sum(self, values: Any) -> Any:
        """As for `Ranks`, but with no check, which saves a collective.

        All ranks must pass the same type and shape, even those that hold no data. The type is kept.
        """
        return self._allreduce(values, "SUM")

    def max(self, values: Any) -> Any:
        """As `sum`, for the largest. The values must hold no NaN."""
        return self._allreduce(values, "MAX")

    def guard(self) -> AbstractContextManager[None]:
        """A context in which an unexpected error ends the job, so that no rank waits for ever."""
        return self._guard()

    def note(self, message: str) -> None:
        """Logs what was done. The command line prints these."""
        if self.is_root:
            LOG.info(message)

    def spread(self) -> str:
        """The end of a `repr`, which says over how many ranks an object is spread."""
        return f", on {self.size} ranks" if self.size > 1 else ""

    def exchange(self, sends: Messages, receives: Messages) -> None:
        """Sends and receives (rank, contiguous array) pairs. Messages to a peer keep their order.

        Point-to-point messages need no displacements, so nothing overflows at any size.
        """
        if self.size > 1:
            requests = [self.private.Irecv(part, peer) for peer, part in self._parts(receives)]
            for peer, part in self._parts(sends):
                requests.append(self.private.Isend(part, peer))
                Team.bytes_sent += part.nbytes
            wait(requests)

    def _parts(self, messages: Messages) -> Iterator[tuple[int, np.ndarray]]:
        """The messages as bytes, cut to the limit of one call."""
        for peer, array in messages:
            if not array.size:
                continue
            data = np.frombuffer(array.data, np.uint8)
            for start in range(0, len(data), self.limit):
                yield peer, data[start : start + self.limit]

    def alltoall(self, counts: np.ndarray) -> np.ndarray:
        """Sends `counts[r]` to each rank r, and returns what each rank sent to this one."""
        incoming = counts.copy()
        if self.size > 1:
            wait([self.private.Ialltoall(counts, incoming)])
        return incoming

    def require_same(self, what: str, value: object) -> None:
        """Raises on every rank unless all pass an equal value. `what` is a plural noun for it."""
        values = self.allgather(value)
        for rank, other in enumerate(values):
            if other != values[0]:
                raise S2dwError(f"{what} differ: {values[0]} on rank 0, {other} on rank {rank}")


def team_of_group(comm: Comm) -> Team:
    """The team of a group that takes whole maps.

    A lone rank gets no communicator, so that the fits of small masked maps can share their plans.
    """
    group = Team(comm)
    return group if group.size > 1 else Team()
