"""The axes along which a file holds several signals, and the labels of their steps."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.io.containers.variables import Dataset, Variable

from .dates import has_own_numbers, is_time, iso_dates, times_of_periods

MOST_LABELS = 10**6  # along one axis, so that a damaged header cannot ask for all the memory
_LEVEL_NAMES = re.compile(r".*lev(el)?s?|depth|height|alt(itude)?|pressure|isobaric.*|z")
_LABEL_TOLERANCE = 1e-6  # relative: a number matches a coordinate that was stored as float32
_LARGEST_MISS = 0.01  # which keeps apart large numbers, such as the dates 20010215 and 20010228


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
    """

    name: str
    length: int
    labels: Sequence[str] = ()
    role: str = ""
    aliases: Sequence[str] = ()


def matches(label: str, value: str, role: str) -> bool:
    with suppress(ValueError):
        miss = abs(float(label) - float(value))
        return miss <= min(_LABEL_TOLERANCE * abs(float(label)), _LARGEST_MISS)
    if role == "time":
        # A date may be cut short, as 2001-02, but not in the middle of a number.
        start_of_date = re.escape(value.replace(" ", "T"))
        return bool(re.match(start_of_date + r"(\D|$)", label))
    return label.lower() == value.lower()


def takes_as_alias(axis: Axis, value: str) -> bool:
    """Whether a value that matches no label is to be sought among the aliases.

    The end of a period must be given in full, or "2001-02" could select the mean of January.
    """
    if value.replace(" ", "T") in axis.aliases:
        return True
    texts = [*axis.aliases[:1], *value.split(":")]
    return bool(axis.aliases) and all(re.fullmatch(r"-?[\d.]*", text) for text in texts)


def axis_of(dataset: Dataset, variable: Variable, number: int) -> Axis:
    """One of a variable's axes, labelled by its coordinate if the file has one."""
    length = variable.shape[number]
    dimension = variable.dimensions[number] if variable.dimensions else f"axis{number}"
    name = dimension.rpartition("/")[2]
    coordinate = dataset.variables.get(dimension)
    if not coordinate or coordinate.shape[:1] != (length,) or length > MOST_LABELS:
        return Axis(name, length)
    if coordinate.dtype.kind not in "biufSUO":
        return Axis(name, length)
    if coordinate.dtype.kind not in "iuf":
        names = coordinate.read_text().ravel().tolist()
        return Axis(name, length, names if len(names) == length else (), "names")

    values = coordinate.vector().read_all()
    labels = _number_labels(coordinate, values)
    if is_time(coordinate) or "time" in name.lower():
        return _time_axis(dataset, coordinate, name, values, labels)
    is_vertical = coordinate.text("axis") == "Z" or coordinate.text("positive")
    if is_vertical or _LEVEL_NAMES.fullmatch(name.lower()):
        return Axis(name, length, labels, "level")
    return Axis(name, length, labels)


def _time_axis(
    dataset: Dataset, coordinate: Variable, name: str, values: np.ndarray, numbers: list[str]
) -> Axis:
    stamps = iso_dates(coordinate, values)
    if not stamps:
        return Axis(name, len(values), numbers, "time")
    times = times_of_periods(dataset, coordinate, values)
    labels = stamps if np.array_equal(times, values) else iso_dates(coordinate, times)
    aliases = numbers if has_own_numbers(coordinate) else stamps
    return Axis(name, len(values), labels, "time", () if aliases is labels else aliases)


def _number_labels(coordinate: Variable, values: np.ndarray) -> list[str]:
    """Without the digits that single precision made up. A whole number is given in full."""
    digits = 7 if coordinate.dtype.str.endswith("f4") else 12
    return [f"{value:.0f}" if value.is_integer() else f"{value:.{digits}g}" for value in values]
