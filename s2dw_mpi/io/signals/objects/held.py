"""What lets an object in memory stand in for a file, and its arrays for the file's variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PosixPath
from typing import Any

import numpy as np

from s2dw_mpi.io.containers.variables import ArrayColumn


class ObjectPath(PosixPath):
    """Takes the place of a file's path. Messages show it as a description of its `item`."""

    item: Any

    @classmethod
    def holding(cls, item: Any, description: str) -> "ObjectPath":
        path = cls(description)
        path.item = item
        return path


@dataclass(frozen=True)
class Replacement:
    """New values for the part of an object's array that a signal was read from.

    Attributes:
        array: The object's own array.
        index: Selects that part. It keeps any axis of length one.
        values: Shaped as that part is.
    """

    array: Any
    index: tuple[int | slice | list[int], ...]
    values: np.ndarray


def replacements(columns: Sequence[ArrayColumn], parts: Sequence[np.ndarray]) -> list[Replacement]:
    """Lays out values for each column as its array has them. Two planes of one array stay one."""
    pieces = [_replacement(column, part) for column, part in zip(columns, parts, strict=True)]
    if len(pieces) == 1 or pieces[0].array is not pieces[1].array:
        return pieces
    first, second = pieces
    for axis, (place, other_place) in enumerate(zip(first.index, second.index, strict=True)):
        if isinstance(place, int) and isinstance(other_place, int) and place != other_place:
            index = (*first.index[:axis], [place, other_place], *first.index[axis + 1 :])
            kept_axes_before = sum(isinstance(each, slice) for each in first.index[:axis])
            values = np.stack([first.values, second.values], axis=kept_axes_before)
            return [Replacement(first.array, index, values)]
    return pieces


def _replacement(column: ArrayColumn, values: np.ndarray) -> Replacement:
    is_transposed = any(isinstance(place, slice) for place in column.index[: column.axis])
    if is_transposed:
        values = values.T
    with column.opener() as array:
        index: list[int | slice] = []
        shape = []
        for place, length in zip(column.index, array.shape, strict=True):
            is_kept = isinstance(place, slice) or length == 1
            index.append(slice(None) if is_kept else place)
            if is_kept:
                shape.append(length)
        return Replacement(array, tuple(index), values.reshape(shape))
