"""Moves each rank's rings between its memory and a file, by either of two paths."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from s2dw_mpi.parallel.team import Team

from .mpi_io import ParallelFile, collectives_report_errors, failures, hints, mpi_info, mpi_io_takes


@dataclass(frozen=True)
class Extent:
    """Where an array lies in a file.

    Attributes:
        dataset: Its name in an HDF5 file, or None in any other.
        offset: Where it begins, in bytes. That is None if it is chunked or compressed.
        dtype: The type of the stored numbers.
    """

    dataset: str | None
    offset: int | None
    dtype: str


def io_path() -> str:
    """Returns, in words, how this installation reads and writes HDF5 in parallel."""
    if h5py.get_config().mpi:
        return "h5py's mpio driver"
    return "MPI-IO at HDF5 offsets (h5py is a serial build)"


def transfer_rows(
    team: Team,
    path: Path,
    extent: Extent,
    height: int,
    rows: slice,
    local: np.ndarray,
    *,
    writing: bool,
) -> None:
    """Writes or reads each rank's rows of a stack of planes. Every rank calls this.

    Args:
        team: The ranks.
        path: The file.
        extent: Where the whole stack lies in it.
        height: The rows in a whole plane.
        rows: Which of them are this rank's.
        local: Their values, indexed by [plane, row, ...]. Reading fills it.
        writing: Whether to write, or to read.

    Raises:
        S2dwError: On every rank, if any cannot read or write its rows.
    """
    if extent.offset is None:
        _through_h5py(team, path, extent, rows, local, writing=writing, mpio=False)
    elif extent.dataset and h5py.get_config().mpi and mpi_io_takes(team, path):
        _through_h5py(team, path, extent, rows, local, writing=writing, mpio=True)
    else:
        row_bytes = math.prod(local.shape[2:]) * np.dtype(extent.dtype).itemsize
        with ParallelFile(team, path, writing=writing) as file:
            for index, plane in enumerate(local):
                offset = extent.offset + (index * height + rows.start) * row_bytes
                file.transfer(offset, plane, extent.dtype)


def _through_h5py(
    team: Team,
    path: Path,
    extent: Extent,
    rows: slice,
    local: np.ndarray,
    *,
    writing: bool,
    mpio: bool,
) -> None:
    """Without the `mpio` driver each rank opens the file alone, and can only read it."""
    with team.agree():
        hints()
    with failures(team, path, writing=writing):
        if mpio:
            with mpi_info() as info:
                mode = "r+" if writing else "r"
                file = h5py.File(path, mode, driver="mpio", comm=team.private, info=info)
        else:
            file = h5py.File(path, "r")
    dataset = file[extent.dataset]
    properties = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    if mpio and collectives_report_errors():
        properties.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    row_bytes = math.prod(local.shape[2:]) * local.itemsize
    rows_per_call = max(1, team.limit // row_bytes)
    # The calls are collective, so every rank makes as many as the one with the most rows.
    most_rows = team.max(local.shape[1])
    try:
        for index, plane in enumerate(local):
            for start in range(0, most_rows, rows_per_call):
                part = plane[start : start + rows_per_call]
                with failures(team, path, writing=writing):
                    _call(dataset, properties, index, rows.start + start, part, writing=writing)
        if writing:
            with failures(team, path, writing=writing):
                file.flush()
    finally:
        file.close()


def _call(
    dataset: Any, properties: Any, plane: int, row: int, part: np.ndarray, *, writing: bool
) -> None:
    """h5py's slicing skips an empty selection, which would leave a collective call one short."""
    in_file = dataset.id.get_space()
    in_memory = h5py.h5s.create_simple(part.shape if part.size else (1,))
    if part.size:
        corner = (row, 0)[: part.ndim]
        shape = part.shape
        if dataset.ndim > part.ndim:  # A lone map has no axis of planes.
            corner = (plane, *corner)
            shape = (1, *shape)
        in_file.select_hyperslab(corner, shape)
    else:
        part = np.zeros(1, part.dtype)
        in_file.select_none()
        in_memory.select_none()
    move = dataset.id.write if writing else dataset.id.read
    move(in_memory, in_file, part, dxpl=properties)
