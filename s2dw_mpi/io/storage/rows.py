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
    """Where an array lies in a file."""

    dataset: str | None  # in HDF5
    offset: int | None  # unless it is chunked or compressed
    dtype: str


def io_path() -> str:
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
    """Writes or reads local[plane, row], this rank's `rows` of planes `height` rows high."""
    mpio = h5py.get_config().mpi and mpi_io_takes(team, path)
    if extent.offset is None or (extent.dataset and mpio):
        _through_h5py(team, path, extent, rows, local, writing, mpio and extent.offset is not None)
        return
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
    writing: bool,
    mpio: bool,
) -> None:
    with team.agree():
        hints()
    with failures(team, path, writing):
        if mpio:
            with mpi_info() as info:
                mode = "r+" if writing else "r"
                file = h5py.File(path, mode, driver="mpio", comm=team.private, info=info)
        else:
            file = h5py.File(path, "r")
    dataset, plist = file[extent.dataset], h5py.h5p.create(h5py.h5p.DATASET_XFER)
    if mpio and collectives_report_errors():
        plist.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    step = max(1, team.limit // (math.prod(local.shape[2:]) * local.itemsize))
    most = team.max(local.shape[1])
    try:
        for index, plane in enumerate(local):
            for start in range(0, most, step):
                part = plane[start : start + step]
                with failures(team, path, writing):
                    _call(dataset, plist, index, rows.start + start, part, writing)
        if writing:
            with failures(team, path, writing):
                file.flush()
    finally:
        file.close()


def _call(dataset: Any, plist: Any, plane: int, row: int, part: np.ndarray, writing: bool) -> None:
    """h5py's slicing skips an empty selection, which would leave a collective call one short."""
    in_file = dataset.id.get_space()
    in_memory = h5py.h5s.create_simple(part.shape if part.size else (1,))
    if part.size:
        extra = dataset.ndim - part.ndim  # a lone map has no axis of planes
        corner = (plane, row, 0)[1 - extra : 1 + part.ndim]
        in_file.select_hyperslab(corner, (1,) * extra + part.shape)
    else:
        part = np.zeros(1, part.dtype)
        in_file.select_none()
        in_memory.select_none()
    (dataset.id.write if writing else dataset.id.read)(in_memory, in_file, part, dxpl=plist)
