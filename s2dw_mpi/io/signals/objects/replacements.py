"""Lays out new maps as an object's array has the maps that were read from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.variables import ArrayColumn
from s2dw_mpi.io.signals.arrangement import Arrangement
from s2dw_mpi.io.signals.map_loader import MapLoader
from s2dw_mpi.io.signals.stacks import StackedColumn
from s2dw_mpi.io.signals.step_choice import Position, StepChoice
from s2dw_mpi.sphere.skymap import invalid

EVERYTHING = slice(None)
Place = int | slice | list[int]  # on one axis. An integer drops the axis, as it does in NumPy.


@dataclass(frozen=True)
class Replacement:
    """New values for the part of an object's array that a signal was read from.

    Attributes:
        array: The object's own array.
        index: Selects that part, with a place on each axis.
        values: Shaped as that part is.
    """

    array: Any
    index: tuple[Place, ...]
    values: np.ndarray


def replacement(
    loader: MapLoader, column: ArrayColumn, positions: Sequence[Position], maps: np.ndarray
) -> Replacement:
    """The part of its array that a column reads, with a whole map for each of the positions."""
    stacked_axes = _stacked_axes(column)
    followed = {choice.follows or choice.axis.name for choice in stacked_axes.values()}
    for name, last_place in positions[-1].items():
        if last_place > 0 and name not in followed:
            raise S2dwError(f"{loader.path} has no steps of {name}; give both inputs that axis")

    with column.opener() as array:
        index = tuple(_places_read(column, array.shape))
    kept_axes = [axis for axis, place in enumerate(index) if not isinstance(place, int)]
    shape = [np.arange(array.shape[axis])[index[axis]].size for axis in kept_axes]
    values = np.empty(shape, np.result_type(maps, float))

    for position, whole in zip(positions, maps, strict=True):
        places = [EVERYTHING] * len(index)
        for axis, choice in stacked_axes.items():
            step = position[choice.follows or choice.axis.name]
            places[axis] = slice(step, step + 1)
        target = values[tuple(places[axis] for axis in kept_axes)]
        of_step = column.at(position) if isinstance(column, StackedColumn) else column
        target[...] = _as_stored(loader, of_step, whole).reshape(target.shape)
    return Replacement(array, index, values)


def joined(first: Replacement, second: Replacement) -> list[Replacement]:
    """Two planes of one array, such as Q and U of a cube, become one part. Others stay two."""
    if first.array is not second.array:
        return [first, second]
    for axis, (place, other_place) in enumerate(zip(first.index, second.index, strict=True)):
        if isinstance(place, int) and isinstance(other_place, int) and place != other_place:
            index = list(first.index)
            index[axis] = [place, other_place]
            kept_axes_before = sum(not isinstance(each, int) for each in index[:axis])
            values = np.stack([first.values, second.values], axis=kept_axes_before)
            return [Replacement(first.array, tuple(index), values)]
    return [first, second]


def _stacked_axes(column: ArrayColumn) -> dict[int, StepChoice]:
    """The steps that are read in turn, by the number of their axis in the array."""
    if not isinstance(column, StackedColumn):
        return {}
    return {axis: choice for axis, choice in column.choices.items() if choice.is_stacked}


def _places_read(column: ArrayColumn, shape: tuple[int, ...]) -> Iterator[Place]:
    """On each axis of the array. An axis of length one is kept, so that a result has it too."""
    stacked_axes = _stacked_axes(column)
    for axis, place in enumerate(column.index):
        if axis in stacked_axes:
            steps = list(stacked_axes[axis].places)
            yield EVERYTHING if steps == list(range(shape[axis])) else steps
        elif isinstance(place, slice) or shape[axis] == 1:
            yield EVERYTHING
        else:
            yield int(place)


def _as_stored(loader: MapLoader, column: ArrayColumn, whole: np.ndarray) -> np.ndarray:
    """A whole map's values in the order of a column's array, and NaN where that has gaps."""
    grid = loader.grid
    if grid.is_healpix:
        layout = loader.layout
        pixels = layout.numbers.read_all() if layout.numbers else np.arange(column.shape[0])
        pixels = pixels.astype(np.int64)
        values = whole[grid._base.nest2ring(pixels) if layout.nested else pixels]
    else:
        arrangement = Arrangement.of(loader.metadata, grid)
        values, _ = arrangement.view(whole, slice(0, grid.rings))
        if arrangement.repeats_longitude:
            values = np.concatenate([values, values[:, :1]], axis=1)
    gaps = invalid(column.read_all()).reshape(column.shape)
    values = np.where(gaps, np.nan, values)
    longitude_is_first = any(isinstance(place, slice) for place in column.index[: column.axis])
    return values.T if longitude_is_first else values
