"""One file that every rank reads or writes at its own offsets, through MPI-IO."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.team import Team

CONVERSION_BYTES = 2**24  # The most that is copied at once to change its type or byte order.
PATH_LIMIT = 200  # Characters. Open MPI overflows a buffer on a path that is much longer.


def mpi_io_takes(team: Team, path: Path) -> bool:
    """Returns whether MPI-IO should move this file's bytes, in place of plain system calls.

    One rank has no need of it, and ROMIO would read what precedes a colon as a driver's name.
    """
    name = str(path)
    return team.size > 1 and ":" not in name and len(name) < PATH_LIMIT and name.isascii()


def collectives_report_errors() -> bool:
    """Returns whether this MPI library's collective writes can be trusted to fail cleanly.

    Open MPI's cannot: on a full disk they hang, crash or claim to have written everything.
    """
    from mpi4py import MPI

    return MPI.get_vendor()[0] != "Open MPI"


def hints() -> dict[str, str]:
    """Returns the MPI-IO hints in S2DW_MPI_HINTS, which are written as name=value,name=value.

    Raises:
        S2dwError: If they are malformed, or too long for the MPI library.
    """
    text = os.environ.get("S2DW_MPI_HINTS", "")
    mpi = sys.modules.get("mpi4py.MPI")  # Until that is loaded, no hint is used.
    values = {}
    for item in filter(str.strip, text.split(",")):
        words = [word.strip() for word in item.split("=")]
        if len(words) != 2 or not all(words):
            raise S2dwError(f"S2DW_MPI_HINTS must look like name=value,name=value, not {text!r}")
        name, value = words
        if mpi and (len(name) >= mpi.MAX_INFO_KEY or len(value) >= mpi.MAX_INFO_VAL):
            raise S2dwError(f"the hint {name} in S2DW_MPI_HINTS is too long for this MPI library")
        values[name] = value
    return values


@contextmanager
def mpi_info() -> Iterator[Any]:
    """A context that gives the hints as an `MPI.Info`."""
    from mpi4py import MPI

    info = MPI.Info.Create(hints())
    try:
        yield info
    finally:
        info.Free()


@contextmanager
def failures(team: Team, path: Path, *, writing: bool) -> Iterator[None]:
    """A collective context in which any rank's failure of I/O is an `S2dwError` on all of them."""
    with team.agree():
        try:
            yield
        except (OSError, RuntimeError) as error:  # MPI's and HDF5's errors are RuntimeErrors.
            if not writing:
                raise S2dwError(f"{path} could not be read: {_reason(error)}") from error
            output = str(path).removesuffix(".partial")
            raise S2dwError(f"{output} could not be written: {_reason(error)}") from error


def _reason(error: Exception) -> str:
    """The system's own words, where a library has buried them in its stack of calls."""
    text = getattr(error, "strerror", None) or str(error).strip().splitlines()[-1]
    if "lock" in text.lower():
        return f"{text}; this file system may lack locks: set HDF5_USE_FILE_LOCKING=FALSE"
    for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
        if os.strerror(code) in str(error):
            return os.strerror(code)
    return text


class ParallelFile:
    """A collective context in which a file is open. Leaving it puts what was written on disk.

    Args:
        team: The ranks.
        path: The file, which must exist.
        writing: Whether `transfer` writes, or reads.

    Raises:
        S2dwError: On every rank, if any cannot open, read or write the file.
    """

    def __init__(self, team: Team, path: Path, *, writing: bool) -> None:
        self.team = team
        self.path = path
        self.writing = writing
        self._uses_mpi = mpi_io_takes(team, path)
        self._mpi_file: Any = None

    def __enter__(self) -> "ParallelFile":
        with self._failures():
            # Each rank first opens it alone, as a collective open that fails on some can hang.
            self._descriptor = os.open(self.path, os.O_RDWR if self.writing else os.O_RDONLY)
            hints()
        if self._uses_mpi:
            from mpi4py import MPI

            mode = MPI.MODE_RDWR if self.writing else MPI.MODE_RDONLY
            with self._failures(), mpi_info() as info:
                self._mpi_file = MPI.File.Open(self.team.private, str(self.path), mode, info)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is not None and not issubclass(kind, S2dwError) and self.team.size > 1:
            return  # Only this rank has the error, so the others are not here to close the file.
        with self._failures():
            try:
                if self._uses_mpi:
                    self._mpi_file.Close()
                if self.writing and kind is None:
                    os.fsync(self._descriptor)
            finally:
                os.close(self._descriptor)

    def transfer(self, offset: int, array: np.ndarray, stored: Any = None) -> None:
        """Writes an array, or reads into it. Every rank calls this, each with its own part.

        Args:
            offset: Where this rank's part begins in the file, in bytes.
            array: It is contiguous, and may be empty.
            stored: The type of the numbers in the file. By default, it is the array's.
        """
        flat = array.reshape(-1)
        stored_type = np.dtype(stored or array.dtype)
        must_convert = stored_type != flat.dtype
        bytes_per_call = self.team.limit
        if must_convert:
            bytes_per_call = min(bytes_per_call, CONVERSION_BYTES)
        items_per_call = max(1, bytes_per_call // stored_type.itemsize)
        # The calls are collective, so every rank makes as many as the one with the most data.
        for start in range(0, self.team.max(len(flat)), items_per_call):
            part = flat[start : start + items_per_call]
            buffer = part
            if must_convert:
                buffer = np.empty(len(part), stored_type)
            if must_convert and self.writing:
                buffer[:] = part
            with self._failures():
                self._call(offset + start * stored_type.itemsize, buffer.view(np.uint8))
            if must_convert and not self.writing:
                part[:] = buffer

    def _failures(self) -> AbstractContextManager[None]:
        return failures(self.team, self.path, writing=self.writing)

    def _call(self, offset: int, data: np.ndarray) -> None:
        moved = self._call_mpi(offset, data) if self._uses_mpi else 0
        # After a short MPI-IO call, the system call finishes the job or tells what is wrong.
        move = os.pwritev if self.writing else os.preadv
        while moved < len(data):
            count = move(self._descriptor, [data[moved:].data], offset + moved)
            if not count:
                raise OSError("it ends too soon, so is truncated")
            moved += count

    def _call_mpi(self, offset: int, data: np.ndarray) -> int:
        """Returns how many bytes were moved."""
        from mpi4py import MPI

        file = self._mpi_file
        if collectives_report_errors():
            call = file.Write_at_all if self.writing else file.Read_at_all
        else:
            call = file.Write_at if self.writing else file.Read_at
        status = MPI.Status()
        call(offset if len(data) else 0, data, status)
        return max(0, status.Get_count(MPI.BYTE))
