"""Reads a mask, noise map or second field at the steps of its leader: the input that it goes with.

Steps are matched by their coordinates, and by their order only where a file has none.
"""

import re
from collections.abc import Sequence

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import abridged

from .axes import Axis, scalar_axes
from .places import Places, places_of_steps
from .reading import Reading
from .step_choice import StepChoice

_UNNAMED = re.compile(r"axis\d+|phony_dim_\d+")


def followed_steps(reading: Reading, axis: Axis, *, has_index: bool) -> StepChoice | None:
    """The leader's steps on this axis, or None if it has none that can be followed.

    An axis with a single step serves for every step of the leader, whatever its date.

    Args:
        has_index: Whether the user gives an index, which serves if the coordinates do not match.

    Raises:
        S2dwError: If the axis lacks a step that was chosen from the leader, or has one twice.
    """
    if reading.leader is None:
        return None
    if axis.length == 1:
        return StepChoice(axis, (0,))
    lead = _leading_axis(reading, axis)
    if lead is None:
        return None
    matches = _matches(reading, axis, lead)
    if all(len(places) == 1 for places in matches):
        places = tuple(place for (place,) in matches)
        return StepChoice(axis, places, is_stacked=lead.is_stacked, follows=lead.axis.name)

    was_chosen = lead.axis.length > 1 and not lead.is_assumed
    is_ambiguous = all(matches) and not lead.is_assumed
    if not was_chosen and not is_ambiguous:
        return None
    mismatch = _describe_mismatch(axis, lead, matches)
    if has_index:
        reading.assume(f"{mismatch}; it is read at the input's index instead")
        return None
    raise S2dwError(
        f"{reading.path} {mismatch}; give it each of the input's steps of {lead.axis.name} once, "
        "or only one step, which then serves for all"
    )


def _leading_axis(reading: Reading, axis: Axis) -> StepChoice | None:
    """The leader's axis or scalar coordinate that stands for the same thing as this axis."""
    if _UNNAMED.fullmatch(axis.name):
        return _axis_by_length(reading, axis)
    leads = reading.leader or ()
    lead = _axis_by_name(leads, axis)
    if lead is None and reading.leader_labels:
        scalars = [StepChoice(each, (0,)) for each in scalar_axes(reading.leader_labels)]
        lead = _axis_by_name(scalars, axis)
    return lead or _axis_by_length(reading, axis)


def _axis_by_name(leads: Sequence[StepChoice], axis: Axis) -> StepChoice | None:
    """The one of the same name, or else the only one of times or of levels."""
    for lead in leads:
        if lead.axis.name.lower() == axis.name.lower():
            return lead
    same_role = [lead for lead in leads if lead.axis.role == axis.role]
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


def _matches(reading: Reading, axis: Axis, lead: StepChoice) -> list[Places]:
    """For each of the leader's steps, the places on the axis that are at it."""
    by_order: list[Places] = [(place,) for place in lead.places]
    if not axis.labels or not lead.axis.labels:
        return by_order if axis.length == lead.axis.length else [()] * len(by_order)
    if list(axis.labels) == list(lead.axis.aliases) or list(axis.aliases) == list(lead.axis.labels):
        return by_order  # The times are the same, and only one file has their bounds.
    matches = places_of_steps(axis, lead.axis, lead.places)
    if any(matches) or not axis.aliases or lead.axis.aliases:
        return matches

    # A step that xarray has taken out of a file keeps its time, and loses its bounds.
    matches_of_stamps = places_of_steps(axis.by_aliases(), lead.axis, lead.places)
    if not all(matches_of_stamps):
        return matches
    reading.assume(
        f"is matched to the input by the values of {axis.name} as they are stored, since the "
        "input does not say what periods its steps stand for"
    )
    return matches_of_stamps


def _describe_mismatch(axis: Axis, lead: StepChoice, matches: list[Places]) -> str:
    """What is wrong with the first step that has no single match. It follows the file's name."""
    if not axis.labels or not lead.axis.labels:
        return (
            f"has {axis.length} steps of {axis.name} and the input has {lead.axis.length}, with "
            "no coordinates to match them by"
        )
    step = next(number for number, places in enumerate(matches) if len(places) != 1)
    coordinate = f"{axis.name} = {lead.label(lead.places[step])}"
    offered = abridged(axis.labels)
    if axis.units != lead.axis.units:
        coordinate = f"{coordinate} {lead.axis.units}".rstrip()
        offered = f"{offered} {axis.units}".rstrip()
    if matches[step]:
        return f"has {len(matches[step])} steps at {coordinate}, at which the input is read"
    return f"has no {coordinate}, at which the input is read, but {offered}"
