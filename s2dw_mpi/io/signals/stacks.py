"""Chooses one signal from a stack of them: a variable, a time, a level or a Stokes parameter."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import abridged
from s2dw_mpi.io.containers.variables import ArrayColumn, Dataset, Variable

from .options import Reading

MOST_LABELS = 10**6
_LEVEL = re.compile(r".*lev(el)?s?|depth|height|alt(itude)?|pressure|isobaric.*|z")


@dataclass(frozen=True)
class Axis:
    """`kind` is "time" or "level", which stand for any axis of theirs, or "names"."""

    name: str
    length: int
    labels: Sequence[str] = ()
    kind: str = ""


def selections(reading: Reading, option: str) -> dict[str, str]:
    given = getattr(reading, option) or {}
    if isinstance(given, str):
        pairs = [item.partition("=") for item in given.split(",")]
        if not all(name.strip() and value.strip() for name, _, value in pairs):
            raise S2dwError(f"`{option}` takes NAME=VALUE, with commas between, not {given!r}")
        given = {name: value for name, _, value in pairs}
    return {name.strip().lower(): str(value).strip() for name, value in given.items()}


def require_selections_used(reading: Reading) -> None:
    axes = sorted(name.removeprefix("axis ") for name in reading.used if name.startswith("axis "))
    for option in ("select", "select_index"):
        for name in selections(reading, option):
            if f"{option} {name}" not in reading.used:
                raise S2dwError(
                    f"{reading.path} has no axis {name!r}; `{option}` takes {abridged(axes)}"
                )


def selected(reading: Reading, axis: Axis, option: str) -> str | None:
    """What the user asks for on this axis, with this option."""
    reading.used.add(f"axis {axis.name}")
    for name, wanted in selections(reading, option).items():
        if name in (axis.name.lower(), axis.kind):
            reading.used.add(f"{option} {name}")
            return wanted
    return None


def position(reading: Reading, axis: Axis) -> int | None:
    """The place on an axis, or None if the user has left it open."""
    value, index = (selected(reading, axis, option) for option in ("select", "select_index"))
    if value and index:
        raise S2dwError(f"{axis.name} is in both `select` and `select_index`; leave one out")
    if index:
        if not re.fullmatch(r"-?\d+", index) or not -axis.length <= int(index) < axis.length:
            raise S2dwError(
                f"{reading.path} has {axis.name} at the indices 0 to {axis.length - 1}, not {index}"
            )
        return int(index) % axis.length
    if not value:
        return 0 if axis.length == 1 else None
    if not axis.labels:
        raise S2dwError(f"{reading.path} has no values of {axis.name}; pass `select_index`")
    found = [i for i, label in enumerate(axis.labels) if _matches(label, value, axis.kind)]
    if len(found) != 1:
        problem = f"{len(found)} steps at" if found else "no"
        choices = abridged([axis.labels[i] for i in found] or axis.labels)
        raise S2dwError(f"{reading.path} has {problem} {axis.name} = {value}; it has {choices}")
    return found[0]


def _matches(label: str, value: str, kind: str) -> bool:
    """A date may be cut short, as 2001-02."""
    with suppress(ValueError):
        return math.isclose(float(label), float(value), rel_tol=1e-6)
    if kind == "time":
        return bool(re.match(re.escape(value.replace(" ", "T")) + r"(\D|$)", label))
    return label.lower() == value.lower()


def choose(reading: Reading, axis: Axis) -> int:
    """The user's place on an axis, or else the first, as an assumption."""
    if (place := position(reading, axis)) is not None:
        return place
    how = f"`select_index='{axis.name}=N'`"
    if axis.labels:
        how = f"`select='{axis.name}=VALUE'`, from {abridged(axis.labels)}, or {how}"
    reading.assume(f"has {axis.length} steps of {axis.name}, and the first is read; pass {how}")
    return 0


def axes_of(dataset: Dataset, variable: Variable, own: tuple[int, ...]) -> dict[int, Axis]:
    """The axes of a variable other than its signal's `own`."""
    axes = {}
    for i, length in enumerate(variable.shape):
        if i not in own:
            name = variable.dimensions[i] if variable.dimensions else f"axis{i}"
            axis = Axis(name.rpartition("/")[2], length)
            coordinate = dataset.variables.get(name)
            usable = coordinate and coordinate.shape[:1] == (length,) and length <= MOST_LABELS
            axes[i] = _labelled(axis, coordinate) if coordinate and usable else axis
    return axes


def _labelled(axis: Axis, coordinate: Variable) -> Axis:
    if coordinate.dtype.kind not in "iuf":
        rows = coordinate.read().reshape(axis.length, -1).tolist()  # classic netCDF has letters
        words = [
            b"".join(row).decode(errors="replace") for row in rows if isinstance(row[0], bytes)
        ]
        return replace(axis, labels=[word.strip() for word in words], kind="names")
    values, units = coordinate.vector().read_all(), coordinate.text("units")
    labels = [f"{value:.{7 if coordinate.dtype == 'f4' else 12}g}" for value in values]
    if " since " in units or "time" in axis.name.lower():
        import cftime

        with suppress(ValueError, OverflowError):  # months and years have no fixed length
            calendar = coordinate.text("calendar") or "standard"
            dates: Any = cftime.num2date(np.nan_to_num(values), units, calendar)
            labels = [date.isoformat().removesuffix("T00:00:00") for date in dates]
        return replace(axis, labels=labels, kind="time")
    vertical = coordinate.text("axis") == "Z" or coordinate.text("positive")
    is_level = vertical or _LEVEL.fullmatch(axis.name.lower())
    return replace(axis, labels=labels, kind="level" if is_level else "")


@dataclass(frozen=True)
class Stack:
    """A variable, the axes along which one signal lies in it, and its other axes."""

    variable: Variable
    own: tuple[int, ...]
    others: Mapping[int, Axis]


def choose_columns(
    reading: Reading, stacks: Sequence[Stack], paired: bool = False
) -> tuple[Stack, list[ArrayColumn]]:
    """One column, or the two of a complex signal, and the stack of the first."""
    names = [stack.variable.name for stack in stacks]
    if len(stacks) > 1 and reading.field is None and not (reading.spin or paired):
        raise S2dwError(
            f"{reading.path} holds several datasets; pass `field` with {abridged(names)}"
        )
    wanted = [name.lower() for name in reading.wanted_fields(names)]
    named = [stack for stack in stacks if stack.variable.name.lower() in wanted]
    by_number = not named and bool(wanted) and all(map(str.isdecimal, wanted))

    fields: list[tuple[str, Stack, dict[int, int]]] = []
    for stack in named or stacks:
        free = [i for i, axis in stack.others.items() if position(reading, axis) is None]
        # `field` also reaches along one axis: that of names, or one that is not a coordinate.
        listed = [i for i in free if stack.others[i].kind == "names"]
        if free and len(stacks) == 1 and not stack.others[free[-1]].labels:
            listed.append(free[-1])
        if by_number and len(free) == 1:
            listed = free
        if named or not listed:
            fields.append((stack.variable.name, stack, {}))
            continue
        axis = stack.others[listed[0]]
        if axis.length > MOST_LABELS:
            raise S2dwError(
                f"{reading.path} claims to hold {axis.length} fields, which is too many"
            )
        labels = axis.labels if axis.kind == "names" and axis.labels else [""] * axis.length
        fields += [(label, stack, {listed[0]: i}) for i, label in enumerate(labels)]

    paired = paired or (len(fields) == 2 and stacks[0].variable.dtype.kind == "c")
    chosen = [fields[i] for i in reading.choose_fields([name for name, _, _ in fields], paired)]
    columns = []
    for name, stack, places in chosen:
        rest = {i: choose(reading, axis) for i, axis in stack.others.items() if i not in places}
        column = stack.variable.column(stack.own, places | rest)
        columns.append(replace(column, name=name or column.name))
    return chosen[0][1], columns
