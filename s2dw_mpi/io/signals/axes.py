"""The axes along which a file holds several signals, and the coordinates of their steps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.io.containers.datasets import held_variable
from s2dw_mpi.io.containers.variables import Dataset, Variable

from .dates import dates_of_periods, decode_dates, has_own_numbers, is_time, iso_dates
from .labels import Labels

MOST_LABELS = 10**6  # along one axis, so that a damaged header cannot ask for all the memory
_LEVEL_NAMES = re.compile(r".*lev(el)?s?|depth|height|alt(itude)?|pressure|isobaric.*|z")


@dataclass(frozen=True)
class Axis:
    """An axis along which a file holds several signals.

    Attributes:
        name: As in the file.
        length: The number of signals along it.
        labels: The coordinate of each, as text, if the file gives them.
        role: "time" or "level", by which the user may select on it whatever its name; or "names"
            if its labels are the names of fields, such as I, Q and U.
        aliases: What the file itself has, where the labels are dates that were worked out: the
            end of each period, or a number such as 20010215.
        numbers: The labels' values before they were rounded, if they are numbers.
        dates: The labels' values as cftime's dates, if they are dates.
        units: Those of the numbers, if the file states any.
    """

    name: str
    length: int
    labels: Sequence[str] = ()
    role: str = ""
    aliases: Sequence[str] = ()
    numbers: Sequence[float] = ()
    dates: Sequence[Any] = field(default=(), compare=False)
    units: str = ""

    def as_numbers(self) -> np.ndarray | None:
        """The coordinates, or None unless the axis has some and they are numbers."""
        try:
            return np.array(self.numbers or self.labels, float) if self.labels else None
        except ValueError:
            return None

    def by_aliases(self) -> "Axis":
        """The axis with its aliases for labels."""
        return Axis(self.name, self.length, self.aliases, self.role)


def axis_of(dataset: Dataset, variable: Variable, number: int) -> Axis:
    """One of a variable's axes, labelled by its coordinate if the file has one."""
    length = variable.shape[number]
    dimension = variable.dimensions[number] if variable.dimensions else f"axis{number}"
    name = dimension.rpartition("/")[2]
    coordinate = dataset.variables.get(dimension)
    if not coordinate or coordinate.shape[:1] != (length,) or length > MOST_LABELS:
        return Axis(name, length)
    return _axis_along(dataset, coordinate, name)


def scalar_axes(labels: Labels) -> list[Axis]:
    """An axis of one step for each coordinate with a single value, such as a selected time."""
    variables = {}
    for name, each in labels.coordinates.items():
        is_along_map = not set(each.axes).isdisjoint(labels.map_axes)
        if not is_along_map and each.values.size <= 2:  # Two values may be the bounds of one.
            values = each.values.reshape(1, 2) if each.values.size == 2 else each.values.ravel()
            variables[name] = held_variable(Path(), name, values, (), each.attributes)
    dataset = Dataset(variables)
    return [_axis_along(dataset, each, name) for name, each in variables.items() if each.size == 1]


def _axis_along(dataset: Dataset, coordinate: Variable, name: str) -> Axis:
    length = coordinate.shape[0]
    if coordinate.dtype.kind not in "biufSUO":
        return Axis(name, length)
    if coordinate.dtype.kind not in "iuf":
        names = coordinate.read_text().ravel().tolist()
        return Axis(name, length, names if len(names) == length else (), "names")

    values = coordinate.vector().read_all()
    labels = _number_labels(coordinate, values)
    stamps = decode_dates(values, coordinate.text("units"), coordinate.text("calendar"))
    if not stamps:
        role = _role(coordinate, name)
        units = coordinate.text("units")
        return Axis(name, length, labels, role, numbers=values.tolist(), units=units)
    dates = dates_of_periods(dataset, coordinate, stamps)
    aliases = []
    if has_own_numbers(coordinate):
        aliases = labels
    elif dates != stamps:
        aliases = iso_dates(stamps)
    return Axis(name, length, iso_dates(dates), "time", aliases, dates=dates)


def _role(coordinate: Variable, name: str) -> str:
    if is_time(coordinate) or "time" in name.lower():
        return "time"
    is_vertical = coordinate.text("axis") == "Z" or coordinate.text("positive")
    return "level" if is_vertical or _LEVEL_NAMES.fullmatch(name.lower()) else ""


def _number_labels(coordinate: Variable, values: np.ndarray) -> list[str]:
    """Without the digits that single precision made up. A whole number is given in full."""
    digits = 7 if coordinate.dtype.str.endswith("f4") else 12
    return [f"{value:.0f}" if value.is_integer() else f"{value:.{digits}g}" for value in values]
