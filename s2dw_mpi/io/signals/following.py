"""Reads a mask, noise map or second field at the steps of its leader: the input that it goes with.

Steps are matched by their coordinates, and by their order only where a file has none.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import abridged

from .axes import Axis
from .reading import Reading
from .step_choice import StepChoice

_UNNAMED = re.compile(r"axis\d+|phony_dim_\d+")


def followed_steps(reading: Reading, axis: Axis, *, must_match: bool) -> StepChoice | None:
    """The leader's steps on this axis, or None if the leader has no such axis.

    An axis with a single step serves for every step of the leader, whatever its date.

    Raises:
        S2dwError: If the axis lacks a step that was chosen from the leader, and `must_match`.
    """
    if reading.leader is None:
        return None
    if axis.length == 1:
        return StepChoice(axis, (0,))
    lead = _axis_by_name(reading.leader, axis) or _axis_by_length(reading, axis)
    if lead is None:
        return None
    try:
        places = _matching_places(reading, axis, lead)
    except S2dwError as error:
        was_chosen = lead.axis.length > 1 and not lead.is_assumed
        if was_chosen and must_match:
            raise
        if was_chosen:
            finding, _, _ = str(error).partition(";")
            reading.assumptions.append(f"{finding}; it is read at the input's index instead")
        return None
    return StepChoice(axis, places, is_stacked=lead.is_stacked, follows=lead.axis.name)


def _axis_by_name(leader: Sequence[StepChoice], axis: Axis) -> StepChoice | None:
    """The leader's axis of the same name, or else its only one of times or of levels."""
    if _UNNAMED.fullmatch(axis.name):
        return None
    for lead in leader:
        if lead.axis.name.lower() == axis.name.lower():
            return lead
    same_role = [lead for lead in leader if lead.axis.role == axis.role]
    if axis.role in ("time", "level") and len(same_role) == 1:
        return same_role[0]
    return None


def _axis_by_length(reading: Reading, axis: Axis) -> StepChoice | None:
    """Where a file does not name its axes, only their lengths can tell."""
    if str(reading.field).isdecimal() and not reading.shares_selection:
        return None  # The number is a place on such an axis.
    same_length = [lead for lead in reading.leader or () if lead.axis.length == axis.length]
    for lead in same_length:
        if lead.axis.name == axis.name:
            return lead
    if len(same_length) != 1:
        return None
    lead = same_length[0]
    if not _UNNAMED.fullmatch(axis.name) and not _UNNAMED.fullmatch(lead.axis.name):
        return None
    reading.assume(
        f"has {axis.length} steps of {axis.name}, which are taken to be the input's steps of "
        f"{lead.axis.name}"
    )
    return lead


def _matching_places(reading: Reading, axis: Axis, lead: StepChoice) -> Sequence[int]:
    if not axis.labels or not lead.axis.labels:
        if axis.length != lead.axis.length:
            raise S2dwError(
                f"{reading.path} has {axis.length} steps of {axis.name} and the input has "
                f"{lead.axis.length}, with no coordinates to match them by; give it the input's "
                "steps, or only one"
            )
        return lead.places
    if list(axis.labels) == list(lead.axis.labels):  # even if a label is repeated
        return lead.places
    if list(axis.labels) == list(lead.axis.aliases) or list(axis.aliases) == list(lead.axis.labels):
        return lead.places  # The times are the same, and only one file has their bounds.

    place_of_label = {_rounded(label): place for place, label in enumerate(axis.labels)}
    places = []
    for label in map(lead.label, lead.places):
        if _rounded(label) not in place_of_label:
            raise S2dwError(
                f"{reading.path} has no {axis.name} = {label}, at which the input is read, but "
                f"{abridged(axis.labels)}; give it the input's values of {lead.axis.name}, or only "
                "one step, which then serves for all"
            )
        places.append(place_of_label[_rounded(label)])
    return tuple(places)


def _rounded(label: str) -> str | float:
    """One file may hold a level in single precision, and the other in double."""
    with suppress(ValueError):
        value = float(label)
        return value if value.is_integer() else float(np.format_float_scientific(value, 6))
    return label.lower()
