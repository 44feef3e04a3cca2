"""The ranks of a job, and how they agree on small values and on errors."""

import functools
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from s2dw_mpi.errors import S2dwError, S2dwWarning

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")
Comm: TypeAlias = "MPI.Intracomm | None"
Item = TypeVar("Item")


def call_limit() -> int:
    """The most bytes given to one MPI or HDF5 call. Many libraries break near 2 GiB."""
    text = os.environ.get("S2DW_MPI_CALL_BYTES") or str(2**30)
    if not text.isdecimal() or not 16 <= int(text) <= 2**30:
        raise S2dwError(f"S2DW_MPI_CALL_BYTES must be from 16 to {2**30}, not {text!r}")
    return int(text)


def describe(error: BaseException) -> str:
    """One line for an error that is no bug of ours."""
    if isinstance(error, MemoryError):
        return f"out of memory ({error or 'an allocation failed'}); use more ranks or nodes"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)


class Ranks:
    """The ranks of a communicator. Without one it is a single process, and MPI is not started.

    All methods but `warn` are collective: every rank calls them, in the same order.

    Args:
        comm: An mpi4py communicator, or None.

    Attributes:
        comm: That communicator.
        rank: This process's number, from 0.
        size: How many ranks there are.
        is_root: Whether this is rank 0.
    """

    def __init__(self, comm: Comm = None) -> None:
        self.comm = comm
        self.rank, self.size = (0, 1) if comm is None else (comm.Get_rank(), comm.Get_size())
        self.is_root = self.rank == 0
        self._limit = call_limit()
        if self.size > 1:
            self._private = _private_copy(comm)
            _abort_on_uncaught_errors()

    def allgather(self, value: T) -> list[T]:
        """Returns the list of every rank's `value`, which is a small object that pickles."""
        if self.size == 1:
            return [value]
        wait([self._private.Ibarrier()])
        return list(self._private.allgather(value))

    def sum(self, values: Any) -> Any:
        """Returns the sum over the ranks of `values`, which is a number or an array."""
        return self._reduce(values, "SUM")

    def max(self, values: Any) -> Any:
        """Returns the largest over the ranks of `values`, which is a number or an array."""
        return self._reduce(values, "MAX")

    def _reduce(self, values: Any, operation: str) -> Any:
        total = np.array(values, order="C")
        if self.size > 1:
            from mpi4py import MPI

            flat, step = total.reshape(-1), self._limit // total.itemsize
            for start in range(0, len(flat), step):
                part = flat[start : start + step]
                wait([self._private.Iallreduce(MPI.IN_PLACE, part, getattr(MPI, operation))])
        return total[()]

    def on_root(self, function: Callable[[], T]) -> T:
        """Calls `function()` on the root alone. Every rank gets its small result, or its error."""
        with self.agree():
            result = function() if self.is_root else None
        return self._private.bcast(result) if self.size > 1 else result  # type: ignore[return-value]

    def share_out(self, function: Callable[[Item, Comm], T], items: Sequence[Item]) -> list[T]:
        """Shares independent jobs out, and returns all of their small results on every rank.

        Args:
            function: Called as `function(item, comm)`. With more ranks than items, several ranks
                work on each, and `comm` joins them.
            items: One for each job.
        """
        groups = min(self.size, max(1, len(items)))
        group = self.rank * groups // self.size
        own = Ranks(self._private.Split(group) if self.size > 1 else None)
        # A group agrees on its own errors; this passes them on to the other groups.
        with self.agree(), Ranks._guard(own):
            found = {i: function(items[i], own.comm) for i in range(group, len(items), groups)}
        for other in self.allgather(found if own.is_root else {}):
            found |= other
        if own.comm is not None:
            own.comm.Free()
        return [found[i] for i in range(len(items))]

    def warn(self, message: str, category: type[Warning] = S2dwWarning) -> None:
        """Issues a warning that only the root shows. If it is made an error, all ranks raise it.

        Args:
            message: What the user should know.
            category: The class of the warning.
        """
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("s2dw_mpi."):
            frame, level = frame.f_back, level + 1
        with nullcontext() if self.is_root else warnings.catch_warnings(record=True):
            warnings.warn(message, category, stacklevel=level)

    def __repr__(self) -> str:
        return f"<rank {self.rank} of {self.size}>"

    @contextmanager
    def agree(self) -> Iterator[None]:
        """A context in which one rank's failure becomes an `S2dwError` on every rank.

        That holds for `S2dwError`, `OSError` and `MemoryError`. Any other exception aborts the
        job. The body must not communicate.
        """
        failure: Exception | None = None
        try:
            with self._guard(S2dwError, OSError, MemoryError):
                yield
        except (S2dwError, OSError, MemoryError) as error:
            failure = error
        if self.max(int(failure is not None)):
            messages = self.allgather(None if failure is None else describe(failure))
            raise S2dwError(next(m for m in messages if m is not None)) from failure

    @contextmanager
    def _guard(self, *expected: type[Exception]) -> Iterator[None]:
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
            self._private.Abort(1)


def wait(requests: list["MPI.Request"]) -> None:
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
