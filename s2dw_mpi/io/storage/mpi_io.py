"""One file that every rank reads or writes at its own offsets, through MPI-IO."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.team import Team

CONVERSION_BYTES = 2**24  # the most that is copied at once to change byte order


def mpi_io_takes(team: Team, path: Path) -> bool:
    """ROMIO reads a colon as a driver's name, and Open MPI overflows a buffer on a long path."""
    name = str(path)
    return team.size > 1 and ":" not in name and len(name) < 200 and name.isascii()


def collectives_report_errors() -> bool:
    """Open MPI's do not: on a full disk they hang, crash or claim to have written everything."""
    from mpi4py import MPI

    return MPI.get_vendor()[0] != "Open MPI"


def hints() -> dict[str, str]:
    """MPI-IO hints from S2DW_MPI_HINTS, written as name=value,name=value."""
    text = os.environ.get("S2DW_MPI_HINTS", "")
    pairs = [[word.strip() for word in item.split("=")] for item in text.split(",") if item.strip()]
    if not all(len(pair) == 2 and all(pair) for pair in pairs):
        raise S2dwError(f"S2DW_MPI_HINTS must look like name=value,name=value, not {text!r}")
    mpi = sys.modules.get("mpi4py.MPI")  # without it no hint is used
    for name, value in pairs:
        if mpi and (len(name) >= mpi.MAX_INFO_KEY or len(value) >= mpi.MAX_INFO_VAL):
            raise S2dwError(f"the hint {name} in S2DW_MPI_HINTS is too long for this MPI library")
    return dict(pairs)


@contextmanager
def mpi_info() -> Iterator[Any]:
    from mpi4py import MPI

    info = MPI.Info.Create(hints())
    try:
        yield info
    finally:
        info.Free()


@contextmanager
def failures(team: Team, path: Path, writing: bool) -> Iterator[None]:
    """Agrees on the outcome of an I/O call, whichever library made it."""
    with team.agree():
        try:
            yield
        except (OSError, RuntimeError) as error:  # MPI's and HDF5's errors are RuntimeErrors
            if not writing:
                raise S2dwError(f"{path} could not be read: {_reason(error)}") from error
            output = str(path).removesuffix(".partial")
            raise S2dwError(f"{output} could not be written: {_reason(error)}") from error


def _reason(error: Exception) -> str:
    """The system's own words, where a library has buried them in its stack of calls."""
    text = getattr(error, "strerror", None) or str(error).strip().splitlines()[-1]
    if "lock" in text.lower():
        return f"{text}; this file system may lack locks: set HDF5_USE_FILE_LOCKING=FALSE"
    usual = map(os.strerror, (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO))
    return next((words for words in usual if words in str(error)), text)


class ParallelFile:
    """A context in which `transfer` is collective. Leaving it puts what was written on disk."""

    def __init__(self, team: Team, path: Path, *, writing: bool) -> None:
        self.team, self.path, self.writing = team, path, writing
        self._mpi = mpi_io_takes(team, path)
        self._file: Any = None

    def __enter__(self) -> "ParallelFile":
        with failures(self.team, self.path, self.writing):
            # Opened alone first: a collective open that fails on some ranks can hang.
            self._descriptor = os.open(self.path, os.O_RDWR if self.writing else os.O_RDONLY)
            hints()
        if self._mpi:
            from mpi4py import MPI

            mode = MPI.MODE_RDWR if self.writing else MPI.MODE_RDONLY
            with failures(self.team, self.path, self.writing), mpi_info() as info:
                self._file = MPI.File.Open(self.team.private, str(self.path), mode, info)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is not None and not issubclass(kind, S2dwError) and self.team.size > 1:
            return  # the other ranks are not here to close it with us
        with failures(self.team, self.path, self.writing):
            try:
                if self._mpi:
                    self._file.Close()
                if self.writing and kind is None:
                    os.fsync(self._descriptor)
            finally:
                os.close(self._descriptor)

    def transfer(self, offset: int, array: np.ndarray, stored: Any = None) -> None:
        """Writes or reads a contiguous array, which may be empty, kept in the file as `stored`."""
        flat, stored = array.reshape(-1), np.dtype(stored or array.dtype)
        convert = stored != flat.dtype
        limit = min(self.team.limit, CONVERSION_BYTES) if convert else self.team.limit
        step = max(1, limit // stored.itemsize)
        for start in range(0, self.team.max(len(flat)), step):
            part = flat[start : start + step]
            buffer = part.astype(stored) if convert else part
            with failures(self.team, self.path, self.writing):
                self._call(offset + start * stored.itemsize, buffer.view(np.uint8))
            if convert and not self.writing:
                part[:] = buffer

    def _call(self, offset: int, data: np.ndarray) -> None:
        done = 0
        if self._mpi:
            from mpi4py import MPI

            file, status = self._file, MPI.Status()
            if collectives_report_errors():
                call = file.Write_at_all if self.writing else file.Read_at_all
            else:
                call = file.Write_at if self.writing else file.Read_at
            call(offset if len(data) else 0, data, status)
            done = max(0, status.Get_count(MPI.BYTE))
        # After a short MPI-IO call, the system call finishes the job or tells what is wrong.
        while done < len(data):
            move = os.pwritev if self.writing else os.preadv
            count = move(self._descriptor, [data[done:].data], offset + done)
            if not count:
                raise OSError("it ends too soon, so is truncated")
            done += count
