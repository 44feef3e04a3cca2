"""The axes along which a file holds several signals, and the labels of their steps."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.io.containers.variables import Dataset, Variable

MOST_LABELS = 10**6  # along one axis, so that a damaged header cannot ask for all the memory
_LEVEL_NAMES = re.compile(r".*lev(el)?s?|depth|height|alt(itude)?|pressure|isobaric.*|z")
_LABEL_TOLERANCE = 1e-6  # relative: a number matches a coordinate that was stored as float32


@dataclass(frozen=True)
class Axis:
    """An axis along which a file holds several signals.

    Attributes:
        name: As in the file.
        length: The number of signals along it.
        labels: The coordinate of each, as text, if the file gives them.
        role: "time" or "level", by which the user may select on it whatever its name; or "names"
            if its labels are the names of fields, such as I, Q and U.
    """

    name: str
    length: int
    labels: Sequence[str] = ()
    role: str = ""


def matches(label: str, value: str, role: str) -> bool:
    with suppress(ValueError):
        return math.isclose(float(label), float(value), rel_tol=_LABEL_TOLERANCE)
    if role == "time":
        # A date may be cut short, as 2001-02, but not in the middle of a number.
        start_of_date = re.escape(value.replace(" ", "T"))
        return bool(re.match(start_of_date + r"(\D|$)", label))
    return label.lower() == value.lower()


def axis_of(dataset: Dataset, variable: Variable, number: int) -> Axis:
    """One of a variable's axes, labelled by its coordinate if the file has one."""
    length = variable.shape[number]
    dimension = variable.dimensions[number] if variable.dimensions else f"axis{number}"
    name = dimension.rpartition("/")[2]
    coordinate = dataset.variables.get(dimension)
    if not coordinate or coordinate.shape[:1] != (length,) or length > MOST_LABELS:
        return Axis(name, length)
    if coordinate.dtype.kind not in "iuf":
        return Axis(name, length, _text_labels(coordinate), "names")

    values = coordinate.vector().read_all()
    digits = 7 if coordinate.dtype == "f4" else 12
    labels = [f"{value:.{digits}g}" for value in values]
    if " since " in coordinate.text("units") or "time" in name.lower():
        return Axis(name, length, _dates(coordinate, values) or labels, "time")
    is_vertical = coordinate.text("axis") == "Z" or coordinate.text("positive")
    if is_vertical or _LEVEL_NAMES.fullmatch(name.lower()):
        return Axis(name, length, labels, "level")
    return Axis(name, length, labels)


def _text_labels(coordinate: Variable) -> list[str]:
    # Classic netCDF stores each label as a row of single letters.
    rows = coordinate.read().reshape(coordinate.shape[0], -1).tolist()
    encoded = [b"".join(row) for row in rows if isinstance(row[0], bytes)]
    return [label.decode(errors="replace").strip() for label in encoded]


def _dates(coordinate: Variable, values: np.ndarray) -> list[str]:
    """ISO dates, or none if the units cannot give them, as months and years cannot."""
    import cftime  # here, since few files need it

    calendar = coordinate.text("calendar") or "standard"
    with suppress(ValueError, OverflowError):
        dates: Any = cftime.num2date(np.nan_to_num(values), coordinate.text("units"), calendar)
        return [date.isoformat().removesuffix("T00:00:00") for date in dates]
    return []
