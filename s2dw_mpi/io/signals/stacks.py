"""Chooses from a file's variables, and from their times, levels or Stokes parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import abridged
from s2dw_mpi.io.containers.variables import ArrayColumn, Dataset, Variable

from .axes import MOST_LABELS, Axis, axis_of
from .components import vector_advice, vector_pairs
from .labels import Labels
from .loader import Loader
from .reading import Reading
from .selection import (
    SELECTING_OPTIONS,
    advice_for_all_steps,
    choose_steps,
    settled_steps,
    take_selection,
    wants_all_steps,
)
from .step_choice import Position, StepChoice
from .stokes import SPIN_ADVICE, check_scalar_steps, is_stokes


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


@dataclass(frozen=True, kw_only=True)
class StackedColumn(ArrayColumn):
    """The first of several steps of a variable. `choices` has them, by the number of their axis."""

    choices: Mapping[int, StepChoice]

    def at(self, position: Position) -> "StackedColumn":
        """The values at another of the steps."""
        index = list(self.index)
        for number, choice in self.choices.items():
            index[number] = choice.place_at(position)
        return replace(self, index=tuple(index))


@dataclass(frozen=True)
class _Field:
    """One thing that `field` can choose: a variable, or a place along one of its axes."""

    name: str
    stack: Stack
    places: dict[int, int]

    def column(self, reading: Reading) -> ArrayColumn:
        """Its values, at the user's places on the remaining axes."""
        choices = {}
        for number, axis in self.stack.other_axes.items():
            if number in self.places:
                reading.field_places.setdefault(axis.name, self.places[number])
            else:
                map_axes_before = [each for each in self.stack.signal_axes if each < number]
                choices[number] = choose_steps(reading, axis, len(map_axes_before))
                is_named = any(
                    take_selection(reading, axis, option) for option in SELECTING_OPTIONS
                )
                check_scalar_steps(reading, choices[number], is_named=is_named)
        first_places = {number: choice.places[0] for number, choice in choices.items()}
        column = self.stack.variable.column(self.stack.signal_axes, self.places | first_places)
        column = replace(column, name=self.name or column.name)
        if any(choice.is_stacked for choice in choices.values()):
            return StackedColumn(**vars(column), choices=choices)
        return column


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
    reading = _with_any_vector(reading, stacks, paired=paired)
    fields = _list_fields(reading, stacks, paired=paired)
    # Two rows of complex numbers are the a_lm of the two parts of one signal.
    if len(fields) == 2 and stacks[0].variable.dtype.kind == "c":
        paired = True
    names = [field.name for field in fields]
    numbers = reading.choose_fields(
        names, paired=paired, advice=_advice_on_steps(reading, fields[0])
    )
    chosen = [fields[number] for number in numbers]
    return chosen[0].stack, [field.column(reading) for field in chosen]


def _with_any_vector(reading: Reading, stacks: Sequence[Stack], *, paired: bool) -> Reading:
    """If a file has only the two components of a vector, and no option chooses, they are read."""
    variables = {stack.variable.name: stack.variable.attributes for stack in stacks}
    reading.fields_seen.update(variables)
    is_chosen = reading.field is not None or reading.spin is not None or reading.second_input
    pairs = vector_pairs(variables)
    if len(stacks) != 2 or not pairs or paired or is_chosen:
        return reading
    return replace(reading, components=pairs[0], spin=1)


def _advice_on_steps(reading: Reading, field: _Field) -> str:
    """What is taken for an axis of fields may be one of times or of members."""
    axes = [field.stack.other_axes[number] for number in field.places]
    if axes and is_stokes(axes[0]):
        return SPIN_ADVICE
    is_real = field.stack.variable.dtype.kind != "c"
    return advice_for_all_steps(reading, axes[0]) if axes and is_real else ""


def _list_fields(reading: Reading, stacks: Sequence[Stack], *, paired: bool) -> list[_Field]:
    names = [stack.variable.name for stack in stacks]
    is_chosen = reading.field is not None or reading.components
    if len(stacks) > 1 and not (is_chosen or reading.spin or paired):
        advice = vector_advice(reading.fields_seen)
        if not advice and len(stacks) == 2:
            advice = "; if they are the components of a vector, pass `vector='EAST,NORTH'`"
        raise S2dwError(
            f"{reading.path} holds several datasets; pass `field` with {abridged(names)}{advice}"
        )
    wanted = [name.lower() for name in reading.wanted_fields(names)]
    named_stacks = [stack for stack in stacks if stack.variable.name.lower() in wanted]
    if named_stacks:
        return [_Field(stack.variable.name, stack, {}) for stack in named_stacks]

    by_number = bool(wanted) and all(name.isdecimal() for name in wanted)
    needs_pair = (reading.spin or paired) and not reading.second_input
    prefers_steps = wants_all_steps(reading) and not wanted and not needs_pair
    fields = []
    for stack in stacks:
        number = _axis_of_fields(reading, stack, by_number=by_number, is_alone=len(stacks) == 1)
        if number is None or prefers_steps:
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
    open_axes = [number for number in axes if settled_steps(reading, axes[number]) is None]
    for number in open_axes:
        if is_stokes(axes[number]):
            return number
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


def final_choices(reading: Reading) -> tuple[StepChoice, ...]:
    """The steps that are read. A stack keeps its axes of one step, so that its result has them."""
    choices = tuple(reading.choices.values())
    if reading.leader is not None or not any(choice.is_stacked for choice in choices):
        return choices
    return tuple(
        replace(choice, is_stacked=True) if choice.axis.length == 1 else choice
        for choice in choices
    )


def labels_of_stack(
    reading: Reading, loader: Loader, choices: Sequence[StepChoice]
) -> Labels | None:
    """The labels of the steps together, or None if they are no stack or the file has no labels."""
    first_step = Labels.of(loader.metadata) if any(c.is_stacked for c in choices) else None
    if not first_step or not loader.labels:
        return None
    places: dict[str, int | Sequence[int]] = dict(reading.field_places)
    for choice in choices:
        places[choice.axis.name] = list(choice.places) if choice.is_stacked else choice.places[0]
    return replace(loader.labels.at(places), variables=first_step.variables)
