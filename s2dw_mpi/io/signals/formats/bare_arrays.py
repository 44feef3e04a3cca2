"""Arrays without coordinates, which is all that .npy and many HDF5 and MATLAB files hold."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.variables import ArrayColumn, Dataset
from s2dw_mpi.io.signals.arrangement import MOST_SAMPLES, Arrangement
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import map_loader
from s2dw_mpi.io.signals.options import CHOICES, Reading
from s2dw_mpi.io.signals.stacks import Stack, axes_of, choose_columns
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import OVERSAMPLED

from . import alm_arrays
from .cf_grids import data_variables, stated_details

MOST_FIELDS = 16


def _own_axes(shape: tuple[int, ...], gridded: bool) -> tuple[int, ...]:
    """A short extra axis lists fields, such as I, Q and U. Leading axes of one are dropped."""
    last = len(shape) - 1
    if math.prod(shape[:-1]) == 1:
        return (last,)
    rows, columns = shape[-2:]
    if not gridded and min(rows, columns) <= MOST_FIELDS < 3 * max(rows, columns):
        if rows > 2 * columns + 2:
            return (last - 1,)
        if columns > 2 * rows + 2:
            return (last,)
    return last - 1, last


def probe(reading: Reading, dataset: Dataset) -> Loader:
    variables = data_variables(dataset) if "" not in dataset.variables else [dataset.variables[""]]
    if not variables:
        raise S2dwError(f"{reading.path} holds no dataset that could be a map or a_lm")
    stacks = []
    for variable in variables:
        if variable.dtype.kind not in "biufc" or not variable.size or not variable.shape:
            raise S2dwError(
                f"{reading.path} holds {variable.dtype} of shape {variable.shape}; expected a map "
                "or a_lm"
            )
        name = reading.map_grid or (dataset.attributes | variable.attributes).get("grid")
        own = _own_axes(variable.shape, name not in (None, "healpix"))
        own = own[:: -1 if reading.axis_order == "lon-lat" else 1]
        stacks.append(Stack(variable, own, axes_of(dataset, variable, own)))
    stack, columns = choose_columns(reading, stacks)
    stated = dataset.attributes | stack.variable.attributes
    details, shape = stated_details(dataset, stack.variable), columns[0].shape

    if len(shape) == 2 and max(shape) > MOST_SAMPLES:
        raise S2dwError(f"{reading.path} claims an array of shape {shape}, which is too large")
    name = reading.map_grid or stated.get("grid")
    if loader := alm_arrays.loader(reading, columns, bool(name), details):
        return loader
    if len(shape) == 2:
        return _gridded(reading, columns, name, details)
    grid = Grid.healpix(math.isqrt(shape[0] // 12))
    ordering = str(stated["ordering"]) if "ordering" in stated else None
    return map_loader(reading, grid, columns, nested=reading.is_nested(ordering), **details)


def _gridded(
    reading: Reading, columns: list[ArrayColumn], name: Any, details: dict[str, Any]
) -> Loader:
    path, (rings, width) = reading.path, columns[0].shape
    choices = [choice for choice in CHOICES["map_grid"] if choice != "healpix"]
    if name not in choices:
        raise S2dwError(
            f"{path} holds a {rings} x {width} array, and does not say where its samples lie; "
            f"if it is a map, pass `map_grid` with one of {', '.join(choices)}"
        )
    if width < rings - 1 - (name in OVERSAMPLED) * rings // 2 or 2 * width <= rings:
        raise S2dwError(
            f"{path} holds a {rings} x {width} array, which has too few longitudes; if its rows "
            "are longitudes, pass `axis_order='lon-lat'`, or transpose it"
        )
    repeated = _repeats_longitude(reading, columns[0], name)
    first = reading.first_longitude
    if first is None:
        first = 180 / (width - repeated) if name == "cell-centred" else 0
        if name in ("cell-centred", "pole-to-pole") and reading.map_grid:
            rows = (
                "" if reading.south_first else " and in the north (`south_first=True` changes that)"
            )
            reading.assume(
                f"is taken to start at longitude {first:g}{rows}; pass `first_longitude`"
            )
    kind = "equiangular" if name == "cell-centred" else name
    if name == "driscoll-healy" and repeated and rings % 2:
        kind = "pole-to-pole"  # pyshtools' extended grid has the south pole as well
    grid = Grid(kind, rings, width - repeated, math.radians(first))
    arrangement = replace(
        Arrangement.whole(grid), south_first=reading.south_first, repeats_longitude=repeated
    )
    details["metadata"] |= arrangement.metadata
    return map_loader(reading, grid, columns, **details)


def _repeats_longitude(reading: Reading, column: ArrayColumn, name: str) -> bool:
    if reading.repeated_longitude is not None:
        return reading.repeated_longitude
    rings, width = column.shape
    rows = np.nan_to_num(column.sample_rows()[1])
    # A repeat is far nearer to the first column than either neighbour is.
    gaps = np.abs(rows[:, [-1, 1 % width, -2 % width]] - rows[:, :1]).max(axis=0)
    seen, by_shape = (
        bool(gaps[0] < 1e-3 * gaps[1:].min()),
        name == "pole-to-pole" and width == 2 * rings - 1,
    )
    flags = "pass `repeated_longitude=True` or `repeated_longitude=False`"
    if seen and not by_shape:
        reading.assume(
            "has a last column like its first, which is taken as its repeat at 360 degrees; "
            f"{flags}"
        )
    elif by_shape and not seen and gaps[0]:
        reading.assume(
            "has a last column that is dropped as a repeat of the first, but differs from it; "
            f"{flags}"
        )
    return seen or by_shape
