"""Which steps of an axis are read: the user's, those of the file that is followed, or the first."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import abridged

from .axes import Axis
from .following import followed_steps
from .places import DATE, places_at, places_in_range
from .reading import Reading
from .step_choice import StepChoice

SELECTING_OPTIONS = ("select", "select_index")
ALL = "all"  # as a value, every step of an axis; alone, every step of every axis
# The start of a clause of advice that only a command which takes stacks should give.
EVERY_STEP = "for every step"


def _items(selection: Any) -> list[tuple[str, str]]:
    """The names and values of a selection, as text. The word "all" alone has an empty value."""
    if isinstance(selection, str):
        items = [item.partition("=")[::2] for item in selection.split(",")]
    else:
        items = [(name, _as_text(value)) for name, value in (selection or {}).items()]
    return [(name.strip().lower(), value.strip()) for name, value in items if selection]


def _as_text(value: Any) -> str:
    if not isinstance(value, slice):
        return str(value)
    numbers = [value.start, value.stop]
    if value.step is not None:
        numbers.append(value.step)
    return ":".join("" if number is None else str(number) for number in numbers)


def selections(reading: Reading, option: str) -> dict[str, str]:
    """What `select` or `select_index` asks for, by the name of the axis in lower case."""
    selection = getattr(reading, option)
    items = [item for item in _items(selection) if item != (ALL, "")]
    if not all(name and value for name, value in items):
        raise S2dwError(
            f"`{option}` takes NAME=VALUE or NAME=FIRST:LAST, with commas between, not "
            f"{selection!r}"
        )
    return dict(items)


def wants_all_steps(reading: Reading) -> bool:
    """Whether every step is wanted on the axes that no selection names."""
    return reading.all_steps or selects_all(reading)


def selects_all(reading: Reading) -> bool:
    """Whether it is the user who asks for that, and not a function that takes every step."""
    return (ALL, "") in _items(reading.select) + _items(reading.select_index)


def take_selection(reading: Reading, axis: Axis, option: str) -> str | None:
    """What the user asks for on this axis with this option.

    It records in `reading` that the axis exists and that the selection is used, so that one which
    names no axis can be refused.
    """
    reading.axes.add(axis.name)
    for name, wanted in selections(reading, option).items():
        if name in (axis.name.lower(), axis.role):
            reading.selections_used.add((option, name))
            return wanted
    return None


def advice_for_all_steps(reading: Reading, axis: Axis) -> str:
    """The end of a warning that only the first step is read."""
    if reading.leader is not None:
        return ""
    return f"; {EVERY_STEP}, pass `select='{axis.name}={ALL}'`"


def choose_steps(reading: Reading, axis: Axis, map_axes_before: int) -> StepChoice:
    """The steps that are read on an axis. If nothing settles them, the first is assumed."""
    choice = settled_steps(reading, axis)
    if choice is None and wants_all_steps(reading) and reading.leader is None:
        choice = StepChoice(axis, range(axis.length), is_stacked=True)
    if choice is None:
        reading.assume(_first_is_read(reading, axis) + advice_for_all_steps(reading, axis))
        choice = StepChoice(axis, (0,), is_assumed=True)
    reading.choices.setdefault(axis.name, replace(choice, map_axes_before=map_axes_before))
    return choice


def choose_place(reading: Reading, axis: Axis) -> int:
    """As `choose_steps`, for a format that is read at one step only."""
    choice = settled_steps(reading, axis)
    if choice is None:
        reading.assume(_first_is_read(reading, axis))
        return 0
    if len(choice.places) > 1:
        raise S2dwError(
            f"{reading.path} can be read at only one {axis.name} at a time; {_choose_one(axis)}"
        )
    return choice.places[0]


def _first_is_read(reading: Reading, axis: Axis) -> str:
    steps = f"has {axis.length} steps of {axis.name}"
    if reading.leader is None:
        return f"{steps}, and the first is read; {_choose_one(axis)}"
    return (
        f"{steps} that do not match the input's, and the first is read; to use another, first "
        "write it to a file of its own with s2dw-mpi convert"
    )


def _choose_one(axis: Axis) -> str:
    by_index = f"`select_index='{axis.name}=N'`"
    if not axis.labels:
        return f"pass {by_index}"
    return f"pass `select='{axis.name}=VALUE'`, from {abridged(axis.labels)}, or {by_index}"


def with_advice_to_index(message: str) -> str:
    """Rewrites the advice to select, for an object of xarray's and a function without `select`."""
    clauses = []
    for clause in message.split("; "):
        advice = re.match(r"pass `select(_index)?='(?P<axis>[^=]+)=(VALUE|N)'`", clause)
        if advice:
            indexing = f".isel({advice['axis']}=0)"
            clauses.append(f"choose one first, as with {indexing} or s2dw_mpi.io.read_signal")
        elif not clause.startswith(EVERY_STEP):
            clauses.append(clause)
    return "; ".join(clauses)


def several_steps_error(path: object, choice: StepChoice) -> S2dwError:
    """For a stack that is given where one signal is needed."""
    return S2dwError(
        f"{len(choice.places)} steps of {choice.axis.name} are selected from {path}, and only one "
        f"can be used here; {_choose_one(choice.axis)}"
    )


def settled_steps(reading: Reading, axis: Axis) -> StepChoice | None:
    """The steps on an axis, or None if it has several and nothing says which.

    In order of precedence, they are:

    1. One step that the user selects for this very file.
    2. The steps of the leader, which is the input that this file goes with.
    3. The user's other selections: a range, or one that was given for the leader too.
    4. The only step. If there are more, the caller takes them all or assumes the first.
    """
    value = take_selection(reading, axis, "select")
    index = take_selection(reading, axis, "select_index")
    if value and index:
        raise S2dwError(f"{axis.name} is in both `select` and `select_index`; leave one out")
    is_one_step = _is_one_step(axis, value or index)
    overrules_leader = is_one_step and not reading.shares_selection
    if not overrules_leader:
        # An index may pair two files whose dates differ, such as two halves of a survey.
        followed = followed_steps(reading, axis, has_index=is_one_step and bool(index))
        if followed:
            return followed
    if index:
        return _steps_by_index(reading, axis, index)
    if value:
        return _steps_by_value(reading, axis, value)
    return StepChoice(axis, (0,)) if axis.length == 1 else None


def _is_one_step(axis: Axis, wanted: str | None) -> bool:
    if not wanted:
        return False
    is_label = wanted.lower() in (label.lower() for label in axis.labels)
    if is_label or DATE.fullmatch(wanted):
        return True
    return wanted.lower() != ALL and ":" not in wanted


def _steps_by_index(reading: Reading, axis: Axis, index: str) -> StepChoice:
    """One index, or a range of them as Python slices: the end is left out."""
    every_place = range(axis.length)
    if index.lower() == ALL:
        return StepChoice(axis, every_place, is_stacked=True)
    with suppress(ValueError, IndexError):
        if ":" not in index:
            return StepChoice(axis, (every_place[int(index)],))
        numbers = [int(word) if word else None for word in index.split(":", 2)]
        places = every_place[slice(*numbers)]
        if places:
            return StepChoice(axis, places, is_stacked=True)
    raise S2dwError(
        f"{reading.path} has {axis.name} at the indices 0 to {axis.length - 1}, not {index}"
    )


def _steps_by_value(reading: Reading, axis: Axis, value: str) -> StepChoice:
    """One value, or a range of them with both its ends."""
    is_one_step = _is_one_step(axis, value)
    if not is_one_step and value.lower() == ALL:
        return StepChoice(axis, range(axis.length), is_stacked=True)
    if not axis.labels:
        raise S2dwError(f"{reading.path} has no values of {axis.name}; pass `select_index`")

    places = places_at(axis, value)
    if len(places) == 1:
        return StepChoice(axis, places)
    if places:
        raise S2dwError(
            f"{reading.path} has {len(places)} steps at {axis.name} = {value}; it has "
            f"{abridged([axis.labels[place] for place in places])}; {EVERY_STEP} among those, pass "
            f"`select='{axis.name}={value}:{value}'`"
        )
    places = () if is_one_step else places_in_range(axis, value)
    if not places and _takes_as_alias(axis, value):
        choice = _steps_by_value(reading, axis.by_aliases(), value)
        return replace(choice, axis=axis)
    if not places:
        raise S2dwError(
            f"{reading.path} has no {axis.name} = {value}; it has {abridged(axis.labels)}"
        )
    return StepChoice(axis, places, is_stacked=True)


def _takes_as_alias(axis: Axis, value: str) -> bool:
    """Whether a value that matches no label is to be sought among the aliases.

    The end of a period must be given in full, or "2001-02" could select the mean of January.
    """
    if value.replace(" ", "T") in axis.aliases:
        return True
    texts = [*axis.aliases[:1], *value.split(":")]
    return bool(axis.aliases) and all(re.fullmatch(r"-?[\d.]*", text) for text in texts)
