"""Chooses one signal from a stack of them: a variable, a time, a level or a Stokes parameter."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import abridged
from s2dw_mpi.io.containers.variables import ArrayColumn, Dataset, Variable

from .axes import MOST_LABELS, Axis, axis_of, matches
from .reading import Reading

SELECTING_OPTIONS = ("select", "select_index")


def selections(reading: Reading, option: str) -> dict[str, str]:
    """What `select` or `select_index` asks for, by the name of the axis in lower case."""
    selection = getattr(reading, option) or {}
    if not isinstance(selection, str):
        return {name.strip().lower(): str(value).strip() for name, value in selection.items()}
    by_axis = {}
    for item in selection.split(","):
        name, _, value = item.partition("=")
        if not name.strip() or not value.strip():
            raise S2dwError(f"`{option}` takes NAME=VALUE, with commas between, not {selection!r}")
        by_axis[name.strip().lower()] = value.strip()
    return by_axis


def selected(reading: Reading, axis: Axis, option: str) -> str | None:
    """What the user asks for on this axis, with this option."""
    reading.axes.add(axis.name)
    for name, wanted in selections(reading, option).items():
        if name in (axis.name.lower(), axis.role):
            reading.selections_used.add((option, name))
            return wanted
    return None


def choose_place(reading: Reading, axis: Axis) -> int:
    """The user's place on an axis, or else the first, as an assumption."""
    place = _settled_place(reading, axis)
    if place is not None:
        return place
    advice = f"`select_index='{axis.name}=N'`"
    if axis.labels:
        advice = f"`select='{axis.name}=VALUE'`, from {abridged(axis.labels)}, or {advice}"
    reading.assume(f"has {axis.length} steps of {axis.name}, and the first is read; pass {advice}")
    return 0


def _settled_place(reading: Reading, axis: Axis) -> int | None:
    """The place on an axis, or None if it has several and the user has not chosen."""
    value = selected(reading, axis, "select")
    index = selected(reading, axis, "select_index")
    if value and index:
        raise S2dwError(f"{axis.name} is in both `select` and `select_index`; leave one out")
    if index:
        return _place_by_index(reading, axis, index)
    if value:
        return _place_by_value(reading, axis, value)
    return 0 if axis.length == 1 else None


def _place_by_index(reading: Reading, axis: Axis, index: str) -> int:
    if not re.fullmatch(r"-?\d+", index) or not -axis.length <= int(index) < axis.length:
        raise S2dwError(
            f"{reading.path} has {axis.name} at the indices 0 to {axis.length - 1}, not {index}"
        )
    return int(index) % axis.length


def _place_by_value(reading: Reading, axis: Axis, value: str) -> int:
    if not axis.labels:
        raise S2dwError(f"{reading.path} has no values of {axis.name}; pass `select_index`")
    places = [i for i, label in enumerate(axis.labels) if matches(label, value, axis.role)]
    if len(places) == 1:
        return places[0]
    how_many = f"{len(places)} steps at" if places else "no"
    choices = abridged([axis.labels[i] for i in places] or axis.labels)
    raise S2dwError(f"{reading.path} has {how_many} {axis.name} = {value}; it has {choices}")


@dataclass(frozen=True)
class Stack:
    """A variable that holds one signal or several.

    Attributes:
        variable: The array in the file.
        signal_axes: The axes along which one signal lies, with latitude before longitude.
        other_axes: The rest, by their numbers.
    """

    variable: Variable
    signal_axes: tuple[int, ...]
    other_axes: Mapping[int, Axis]

    @classmethod
    def of(cls, dataset: Dataset, variable: Variable, signal_axes: tuple[int, ...]) -> "Stack":
        others = [number for number in range(len(variable.shape)) if number not in signal_axes]
        other_axes = {number: axis_of(dataset, variable, number) for number in others}
        return cls(variable, signal_axes, other_axes)


@dataclass(frozen=True)
class _Field:
    """One thing that `field` can choose: a variable, or a place along one of its axes."""

    name: str
    stack: Stack
    places: dict[int, int]

    def column(self, reading: Reading) -> ArrayColumn:
        """Its values, at the user's places on the remaining axes."""
        places = dict(self.places)
        for number, axis in self.stack.other_axes.items():
            if number not in places:
                places[number] = choose_place(reading, axis)
        column = self.stack.variable.column(self.stack.signal_axes, places)
        return replace(column, name=self.name or column.name)


def choose_columns(
    reading: Reading, stacks: Sequence[Stack], *, paired: bool = False
) -> tuple[Stack, list[ArrayColumn]]:
    """Chooses one signal from a file's variables.

    Args:
        reading: The user's options.
        stacks: The variables that could hold it.
        paired: Whether the file says that it holds a complex signal.

    Returns:
        The stack of the first column, and one column or the two of a complex signal.
    """
    fields = _list_fields(reading, stacks, paired=paired)
    # Two rows of complex numbers are the a_lm of the two parts of one signal.
    if len(fields) == 2 and stacks[0].variable.dtype.kind == "c":
        paired = True
    names = [field.name for field in fields]
    chosen = [fields[i] for i in reading.choose_fields(names, paired=paired)]
    return chosen[0].stack, [field.column(reading) for field in chosen]


def _list_fields(reading: Reading, stacks: Sequence[Stack], *, paired: bool) -> list[_Field]:
    names = [stack.variable.name for stack in stacks]
    if len(stacks) > 1 and reading.field is None and not (reading.spin or paired):
        raise S2dwError(
            f"{reading.path} holds several datasets; pass `field` with {abridged(names)}"
        )
    wanted = [name.lower() for name in reading.wanted_fields(names)]
    named_stacks = [stack for stack in stacks if stack.variable.name.lower() in wanted]
    if named_stacks:
        return [_Field(stack.variable.name, stack, {}) for stack in named_stacks]

    by_number = bool(wanted) and all(name.isdecimal() for name in wanted)
    fields = []
    for stack in stacks:
        number = _axis_of_fields(reading, stack, by_number=by_number, is_alone=len(stacks) == 1)
        if number is None:
            fields.append(_Field(stack.variable.name, stack, {}))
        else:
            fields += _fields_along(reading, stack, number)
    return fields


def _axis_of_fields(
    reading: Reading, stack: Stack, *, by_number: bool, is_alone: bool
) -> int | None:
    """The axis of a variable along which `field` chooses, if it has one.

    Args:
        by_number: Whether `field` gives numbers, and not names.
        is_alone: Whether the file has no other variable to choose.
    """
    axes = stack.other_axes
    open_axes = [number for number in axes if _settled_place(reading, axes[number]) is None]
    if by_number and len(open_axes) == 1:
        return open_axes[0]
    for number in open_axes:
        if axes[number].role == "names":
            return number
    if open_axes and is_alone and not axes[open_axes[-1]].labels:
        return open_axes[-1]
    return None


def _fields_along(reading: Reading, stack: Stack, number: int) -> list[_Field]:
    axis = stack.other_axes[number]
    if axis.length > MOST_LABELS:
        raise S2dwError(f"{reading.path} claims to hold {axis.length} fields, which is too many")
    names = axis.labels if axis.role == "names" and axis.labels else [""] * axis.length
    return [_Field(name, stack, {number: place}) for place, name in enumerate(names)]
