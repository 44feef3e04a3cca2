"""The ranks of a job, and how they agree on small values and on errors."""

import functools
import os
import sys
import traceback
import warnings
import zlib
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

MOST_CALL_BYTES = 2**30
LEAST_CALL_BYTES = 16  # One complex number.


def call_limit() -> int:
    """The most bytes given to one MPI or HDF5 call. Many libraries break near 2 GiB."""
    text = os.environ.get("S2DW_MPI_CALL_BYTES") or str(MOST_CALL_BYTES)
    if not text.isdecimal() or not LEAST_CALL_BYTES <= int(text) <= MOST_CALL_BYTES:
        raise S2dwError(
            f"S2DW_MPI_CALL_BYTES must be from {LEAST_CALL_BYTES} to {MOST_CALL_BYTES}, "
            f"not {text!r}"
        )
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

    Example:
        Under `mpiexec`, pass `MPI.COMM_WORLD`, and each rank adds its own share of the numbers.

        >>> from s2dw_mpi.parallel import Ranks
        >>> ranks = Ranks()
        >>> share = range(ranks.rank, 101, ranks.size)
        >>> int(ranks.sum(sum(share)))
        5050
    """

    def __init__(self, comm: Comm = None) -> None:
        self.comm = comm
        self.rank = 0 if comm is None else comm.Get_rank()
        self.size = 1 if comm is None else comm.Get_size()
        self.is_root = self.rank == 0
        self._limit = call_limit()
        if self.size > 1:
            self._private = _private_copy(comm)
            _abort_on_uncaught_errors()

    def allgather(self, value: T) -> list[T]:
        """Gives every rank the values of all the ranks.

        Args:
            value: A small object that pickles.

        Returns:
            The values, in the order of the ranks.
        """
        if self.size == 1:
            return [value]
        # The gather itself blocks, so the ranks first meet in a call that yields the core.
        wait([self._private.Ibarrier()])
        return list(self._private.allgather(value))

    def sum(self, values: Any) -> Any:
        """Adds numbers or arrays up over the ranks.

        Args:
            values: A number, or an array that has one shape on all ranks. Its type may differ
                between them.

        Returns:
            The sum, on every rank. Its type is the one that NumPy gives to a sum of all the ranks'
            values, so booleans are counted and narrow integers are widened.

        Raises:
            S2dwError: If the shapes differ, or if any rank passes something other than numbers.
        """
        array = self._in_common_type("sum", values)
        sum_type = np.zeros(0, array.dtype).sum().dtype
        total = self._allreduce(array.astype(_type_for_mpi(sum_type), copy=False), "SUM")
        return total.astype(sum_type, copy=False)

    def max(self, values: Any) -> Any:
        """Finds the largest of real numbers over the ranks, element by element for arrays.

        Args:
            values: A number, or an array that has one shape on all ranks. Its type may differ
                between them.

        Returns:
            The largest, on every rank, in a type that holds all the ranks' values. It is NaN where
            any rank has NaN.

        Raises:
            S2dwError: If the shapes differ, or if any rank passes something other than real
                numbers.
        """
        array = self._in_common_type("max", values)
        if array.dtype.kind == "c":
            raise S2dwError("`values` must be real for a max over the ranks, not complex")
        # What MPI makes of a NaN depends on the order of the ranks, so a flag travels beside it.
        flagged = np.array([array, np.isnan(array)], _type_for_mpi(array.dtype))
        largest, has_nan = self._allreduce(flagged, "MAX")
        if has_nan.any():
            largest = np.where(has_nan, np.nan, largest)[()]
        return largest.astype(array.dtype, copy=False)

    def _in_common_type(self, operation: str, values: Any) -> np.ndarray:
        """The values as an array of the same type on every rank, since MPI only sees bytes."""
        try:
            array = np.asarray(values)
        except (TypeError, ValueError):  # For example, a list of lists of different lengths.
            array = np.empty((), object)
        forms = [(array.dtype, array.shape)]
        if not self._all_equal(f"{array.dtype.str} {array.shape}"):
            forms = self.allgather(forms[0])

        first_shape = forms[0][1]
        for rank, (dtype, shape) in enumerate(forms):
            if dtype.kind not in "biufc":
                raise S2dwError(
                    f"`values` must be a number or an array of numbers for a {operation} over the "
                    f"ranks, but rank {rank} passed something else (of NumPy type {dtype})"
                )
            if shape != first_shape:
                raise S2dwError(
                    f"`values` must have one shape for a {operation} over the ranks, but it has "
                    f"{first_shape} on rank 0 and {shape} on rank {rank}"
                )
        return array.astype(np.result_type(*{dtype for dtype, _ in forms}), copy=False)

    def _all_equal(self, text: str) -> bool:
        """Whether all ranks have this text. It sends two integers, however many ranks there are."""
        checksum = zlib.crc32(text.encode())
        highest, minus_lowest = self._allreduce([checksum, -checksum], "MAX")
        return bool(highest == -minus_lowest)

    def _allreduce(self, values: Any, operation: str) -> Any:
        """MPI's reduction of this name. The values must have one type and shape on all ranks."""
        total = np.array(values, order="C")
        if self.size > 1:
            from mpi4py import MPI

            flat = total.reshape(-1)
            items_per_call = max(1, self._limit // total.itemsize)
            for start in range(0, len(flat), items_per_call):
                part = flat[start : start + items_per_call]
                wait([self._private.Iallreduce(MPI.IN_PLACE, part, getattr(MPI, operation))])
        return total[()]

    def on_root(self, function: Callable[[], T]) -> T:
        """Calls a function on the root alone.

        Args:
            function: Takes no argument, and must not communicate.

        Returns:
            Its result, on every rank. That must be a small object that pickles.

        Raises:
            S2dwError: On every rank, if the function fails in a way that `agree` passes on.
        """
        if self.size == 1:
            with self.agree():
                return function()
        with self.agree():
            result = function() if self.is_root else None
        return self._private.bcast(result)

    def share_out(self, function: Callable[[Item, Comm], T], items: Sequence[Item]) -> list[T]:
        """Shares independent jobs out among the ranks.

        Args:
            function: Called as `function(item, comm)`. With more ranks than items, several ranks
                work on each, and `comm` joins them.
            items: One for each job.

        Returns:
            The small result of each job, in the order of the items, on every rank.

        Raises:
            S2dwError: On every rank, if any job raises one.
        """
        group_count = min(self.size, max(1, len(items)))
        group_index = self.rank * group_count // self.size
        group = Ranks(self._private.Split(group_index) if self.size > 1 else None)
        jobs = range(group_index, len(items), group_count)
        # A group agrees on its own errors; this passes them on to the other groups.
        with self.agree(), group._guard():
            results = {job: function(items[job], group.comm) for job in jobs}
        for results_of_rank in self.allgather(results if group.is_root else {}):
            results |= results_of_rank
        if group.comm is not None:
            group.comm.Free()
        return [results[job] for job in range(len(items))]

    def warn(self, message: str, category: type[Warning] = S2dwWarning) -> None:
        """Issues a warning that only the root shows. If it is made an error, all ranks raise it.

        Args:
            message: What the user should know.
            category: The class of the warning.
        """
        with nullcontext() if self.is_root else warnings.catch_warnings(record=True):
            warnings.warn(message, category, stacklevel=_level_of_user_code())

    def __repr__(self) -> str:
        return f"<rank {self.rank} of {self.size}>"

    @contextmanager
    def agree(self) -> Iterator[None]:
        """A context in which one rank's failure becomes an `S2dwError` on every rank.

        That holds for `S2dwError`, `OSError` and `MemoryError`. Any other exception aborts the
        job. The body must not communicate.

        Raises:
            S2dwError: With the message of the lowest rank that failed.
        """
        failure: Exception | None = None
        try:
            with self._guard(S2dwError, OSError, MemoryError):
                yield
        except (S2dwError, OSError, MemoryError) as error:
            failure = error
        if self._allreduce(int(failure is not None), "MAX"):
            messages = self.allgather(None if failure is None else describe(failure))
            first_message = next(message for message in messages if message is not None)
            raise S2dwError(first_message) from failure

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
    """Waits for MPI requests to finish."""
    # Yielding keeps more ranks than cores usable, and lets Python run signal handlers.
    while requests and not requests[0].Testall(requests):
        os.sched_yield()


def _type_for_mpi(dtype: np.dtype) -> np.dtype:
    """MPI does no arithmetic on booleans or half precision, so those travel in a wider type."""
    if dtype == np.bool_:
        return np.dtype(np.int32)
    if dtype == np.float16:
        return np.dtype(np.float32)
    return dtype


def _level_of_user_code() -> int:
    """The `stacklevel` at which the caller's warning points to the first line outside s2dw_mpi."""
    frame = sys._getframe(1)
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("s2dw_mpi."):
        frame = frame.f_back
        level += 1
    return level


@functools.cache
def _keyval() -> int:
    """The key under which a communicator holds our copy, which MPI frees together with it."""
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

    previous_hook = sys.excepthook

    def hook(*error: Any) -> None:
        previous_hook(*error)
        set_abort_status(1)

    sys.excepthook = hook
