"""The ranks of a job: their messages and their errors. One process is a team of one."""

import functools
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from ..errors import S2dwError

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")
Comm: TypeAlias = "MPI.Intracomm | None"
Messages = Sequence[tuple[int, np.ndarray]]


def call_limit() -> int:
    """The most bytes given to one MPI or HDF5 call. Many libraries break near 2 GiB."""
    text = os.environ.get("S2DW_MPI_CALL_BYTES") or str(2**30)
    if not text.isdecimal() or not 16 <= int(text) <= 2**30:
        raise S2dwError(f"S2DW_MPI_CALL_BYTES must be from 16 to {2**30}, not {text!r}")
    return int(text)


def share(count: int, parts: int, part: int) -> slice:
    """One of `parts` contiguous runs of `count` items, as equal as they can be."""
    return slice(-(-count * part // parts), -(-count * (part + 1) // parts))


def describe(error: BaseException) -> str:
    """One line for an error that is no bug of ours."""
    if isinstance(error, MemoryError):
        return f"out of memory ({error or 'an allocation failed'}); use more ranks or nodes"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)


class Team:
    """Every method is collective: all ranks call it, in the same order."""

    bytes_sent = 0  # by this process, for checking the cost model

    def __init__(self, comm: Comm = None) -> None:
        self.comm = comm
        self.rank, self.size = (0, 1) if comm is None else (comm.Get_rank(), comm.Get_size())
        self.is_root = self.rank == 0
        self.limit = call_limit()
        if self.size > 1:
            self.private = _private_copy(comm)
            _abort_on_uncaught_errors()

    def exchange(self, sends: Messages, receives: Messages) -> None:
        """Sends and receives (rank, contiguous array) pairs. Messages to a peer keep their order.

        Point-to-point messages need no displacements, so nothing overflows at any size.
        """
        if self.size > 1:
            requests = [self.private.Irecv(part, peer) for peer, part in self._parts(receives)]
            for peer, part in self._parts(sends):
                requests.append(self.private.Isend(part, peer))
                Team.bytes_sent += part.nbytes
            _wait(requests)

    def _parts(self, messages: Messages) -> Iterator[tuple[int, np.ndarray]]:
        for peer, array in messages:
            data = np.frombuffer(array.data, np.uint8) if array.size else array.reshape(0)
            for start in range(0, len(data), self.limit):
                yield peer, data[start : start + self.limit]

    def barrier(self) -> None:
        if self.size > 1:
            _wait([self.private.Ibarrier()])

    def allgather(self, value: T) -> list[T]:
        """Every rank's small Python object."""
        if self.size == 1:
            return [value]
        self.barrier()
        return list(self.private.allgather(value))

    def alltoall(self, counts: np.ndarray) -> np.ndarray:
        """The integer that each rank has for this one."""
        incoming = counts.copy()
        if self.size > 1:
            _wait([self.private.Ialltoall(counts, incoming)])
        return incoming

    def sum(self, values: Any) -> Any:
        """The sum over ranks of a number or an array."""
        return self._reduce(values, "SUM")

    def max(self, values: Any) -> Any:
        return self._reduce(values, "MAX")

    def _reduce(self, values: Any, operation: str) -> Any:
        total = np.array(values, order="C")
        if self.size > 1:
            from mpi4py import MPI

            flat, step = total.reshape(-1), self.limit // total.itemsize
            for start in range(0, len(flat), step):
                part = flat[start : start + step]
                _wait([self.private.Iallreduce(MPI.IN_PLACE, part, getattr(MPI, operation))])
        return total[()]

    def on_root(self, function: Callable[[], T]) -> T:
        """Runs a function on the root alone; every rank gets its small result, or its error."""
        with self.agree():
            result = function() if self.is_root else None
        return self.private.bcast(result) if self.size > 1 else result  # type: ignore[return-value]

    @contextmanager
    def agree(self) -> Iterator[None]:
        """Raises an expected error of any rank on all. The body must not communicate."""
        failure: Exception | None = None
        try:
            with self.guard(S2dwError, OSError, MemoryError):
                yield
        except (S2dwError, OSError, MemoryError) as error:
            failure = error
        if self.max(int(failure is not None)):
            messages = self.allgather(None if failure is None else describe(failure))
            raise S2dwError(next(m for m in messages if m is not None)) from failure

    @contextmanager
    def guard(self, *expected: type[Exception]) -> Iterator[None]:
        """Ends the job on an error that only this rank may have, since the rest would wait."""
        try:
            yield
        except Exception as error:
            if self.size == 1 or isinstance(error, (S2dwError, *expected)):
                raise
            if isinstance(error, OSError | MemoryError):
                print(f"s2dw-mpi: error on rank {self.rank}: {describe(error)}", file=sys.stderr)
            else:
                traceback.print_exc()
            sys.stderr.flush()
            self.private.Abort(1)

    def require_same(self, what: str, value: object) -> None:
        values = self.allgather(value)
        for rank, other in enumerate(values):
            if other != values[0]:
                raise S2dwError(f"{what} differ: {values[0]} on rank 0, {other} on rank {rank}")


def _wait(requests: list["MPI.Request"]) -> None:
    # Yielding keeps more ranks than cores usable, and lets Python run signal handlers.
    while requests and not requests[0].Testall(requests):
        os.sched_yield()


@functools.cache
def _keyval() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, copy: copy.Free())


def _private_copy(comm: Any) -> Any:
    """A duplicate, made once, so that our messages never match the caller's."""
    if comm.Get_attr(_keyval()) is None:
        comm.Set_attr(_keyval(), comm.Dup())
    return comm.Get_attr(_keyval())


@functools.cache
def _abort_on_uncaught_errors() -> None:
    """Without this, a rank that dies in the caller's own code waits in MPI_Finalize for ever."""
    from mpi4py.run import set_abort_status

    previous = sys.excepthook

    def hook(*error: Any) -> None:
        previous(*error)
        set_abort_status(1)

    sys.excepthook = hook
