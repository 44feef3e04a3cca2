"""Finds the signal in a bare array, which is all that .npy and most HDF5 files offer."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.io.containers import hdf5
from s2dw_mpi.io.containers.columns import CHUNK, Column
from s2dw_mpi.io.containers.npy import npy_array
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.alm import band_limit_of
from s2dw_mpi.sphere.grids import GRIDS
from s2dw_mpi.sphere.skymap import healpix_grid_of

from .alm_loaders import FullAlmLoader, OrderedAlmLoader
from .loader import Loader
from .map_loader import map_loader
from .options import KINDS, ReadOptions, is_nested

MAP_GRIDS = (*GRIDS, "cell-centred")
MOST_FIELDS = 16


@dataclass(frozen=True, kw_only=True)
class ArrayColumn(Column):
    """`array[index]` of a .npy file or an HDF5 dataset. Its first axis is the array's `axis`."""

    dataset: str | None = None
    index: tuple[int | slice, ...]
    axis: int

    def _open(self) -> AbstractContextManager[Any]:
        return _opened(self.path, self.dataset)

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        step = max(1, CHUNK // math.prod(self.shape[1:]))
        transposed = any(isinstance(part, slice) for part in self.index[: self.axis])
        with self._open() as array:
            for first in range(start, stop, step):
                index = list(self.index)
                index[self.axis] = slice(first, min(first + step, stop))
                # Mapping the file afresh lets go of the pages that have been read.
                source = npy_array(self.path) if isinstance(array, np.memmap) else array
                values = np.asarray(source[tuple(index)])
                yield values.T if transposed else values


@contextmanager
def _opened(path: Path, dataset: str | None) -> Iterator[Any]:
    if dataset is None:
        yield npy_array(path)
    else:
        with hdf5.readable(path) as file:
            yield file[dataset]


def whole_column(path: Path, array: Any, **details: Any) -> ArrayColumn:
    if array.dtype.kind not in "biufc" or not array.size or not array.ndim:
        raise S2dwError(
            f"{path} holds {array.dtype} of shape {array.shape}; expected a map or a_lm"
        )
    index = (slice(None),) * array.ndim
    details = {"name": ""} | details
    return ArrayColumn(
        path=path, shape=array.shape, dtype=array.dtype, index=index, axis=0, **details
    )


def split_fields(column: ArrayColumn, gridded: bool) -> list[ArrayColumn]:
    """A short extra axis lists fields, such as I, Q and U. Leading axes of one are dropped."""
    shape, every = column.shape, slice(None)
    ones = max(0, next((i for i, n in enumerate(shape) if n > 1), len(shape) - 1))
    lead, shape = (0,) * ones, shape[ones:]
    indices: list[tuple[Any, ...]]
    listed = len(shape) == 2 and not gridded and min(shape) <= MOST_FIELDS < 3 * max(shape)
    if listed and shape[0] > 2 * shape[1] + 2:
        indices = [(*lead, every, i) for i in range(shape[1])]
        return [replace(column, shape=shape[:1], index=index, axis=ones) for index in indices]
    if len(shape) == 3 or (listed and shape[1] > 2 * shape[0] + 2):
        indices = [(*lead, i, *(every,) * (len(shape) - 1)) for i in range(shape[0])]
        return [replace(column, shape=shape[1:], index=index, axis=ones + 1) for index in indices]
    return [replace(column, shape=shape, index=(*lead, *(every,) * len(shape)), axis=ones)]


def is_gridded(name: str | None) -> bool:
    return name not in (None, "healpix")


def array_loader(path: Path, columns: list[Column], options: ReadOptions, **details: Any) -> Loader:
    shape = columns[0].shape
    if len(shape) == 2:
        return _gridded(path, columns, options, **details)
    kind = _kind(path, columns[0], options)
    if kind == "map":
        grid = healpix_grid_of(shape[0])
        assert grid
        return map_loader(path, grid, columns, nested=is_nested(path, None, options), **details)
    if kind == "flm":
        size = math.isqrt(shape[0])
        return FullAlmLoader(path=path, band_limit=size, parts=2, column=columns[0], **details)
    size = band_limit_of(shape[0]) or 0
    return OrderedAlmLoader(
        path=path, band_limit=size, parts=len(columns), columns=columns, **details
    )


def _kind(path: Path, column: Column, options: ReadOptions) -> str:
    length, is_complex = column.shape[0], column.dtype.kind == "c"
    sizes = (healpix_grid_of(length), band_limit_of(length), math.isqrt(length) ** 2 == length)
    fitting = [
        kind for kind, fits in zip(KINDS, sizes, strict=True) if fits and len(column.shape) == 1
    ]
    if options.input_kind in fitting:
        return options.input_kind
    if options.input_kind is None:
        likely = fitting if is_complex else [kind for kind in fitting if kind == "map"]
        if len(likely) > 1 and "alm" in likely:
            # Only healpy's order begins with B real values, those of m = 0.
            start = next(column.chunks(0, band_limit_of(length) or 0))
            likely = likely if start.imag.any() else ["alm"]
        if len(likely) == 1:
            return likely[0]
        if fitting:
            flags = " or ".join(f"--input-kind {kind}" for kind in fitting)
            raise S2dwError(
                f"{path} holds {length} {column.dtype} values, which is ambiguous; pass {flags}"
            )
    raise S2dwError(
        f"{path} holds an array of shape {column.shape}; expected 12 nside^2 pixels (map), "
        "B (B + 1) / 2 values (alm), B^2 values (flm), or a (theta, phi) array"
    )


def _gridded(path: Path, columns: list[Column], options: ReadOptions, **details: Any) -> Loader:
    rings, width = columns[0].shape
    choices = [name for name in MAP_GRIDS if name != "healpix"]
    if options.map_grid is None:
        raise S2dwError(
            f"{path} holds a {rings} x {width} array, and does not say where its samples lie; "
            f"pass --map-grid with one of {', '.join(choices)}"
        )
    name = require_choice("--map-grid, for a (theta, phi) array,", options.map_grid, choices)
    if width < rings - 1 - (name == "s2dw") * rings // 2 or 2 * width <= rings:
        raise S2dwError(
            f"{path} holds a {rings} x {width} array; expected (theta, phi), so transpose it"
        )
    repeated = details.pop("repeated", name == "pole-to-pole" and width == 2 * rings - 1)
    default = 180 / width if name == "cell-centred" else 0
    phi0 = math.radians(default if options.first_longitude is None else options.first_longitude)
    grid = Grid("equiangular" if name == "cell-centred" else name, rings, width - repeated, phi0)
    source = map_loader(path, grid, columns, **details)
    flags = {"map_south_first": options.south_first, "map_repeats_longitude": repeated}
    source.metadata |= {flag: 1 for flag, value in flags.items() if value}
    return source
