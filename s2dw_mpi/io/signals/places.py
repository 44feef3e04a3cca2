"""Finds the places on an axis, which are the indices of its steps, from their coordinates."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from s2dw_mpi.sphere.units import coordinate_factor

from .axes import Axis

Places = tuple[int, ...]
# A date, which may be cut short. A longer number than a year is a time such as CDO's 20010215.
DATE = re.compile(r"-?\d{4,5}(-\d\d(-\d\d([T ]\d\d(:\d\d){0,2})?)?)?")
_RELATIVE_MISS = 1e-6  # A number matches a coordinate that was stored as float32.
_LARGEST_MISS = 0.01  # which keeps apart large numbers, such as the dates 20010215 and 20010228
_MISS_IN_STEPS = 0.01  # Two files' coordinates that differ by more of a step are not just rounded.


def places_at(axis: Axis, value: str) -> Places:
    """Those at a number, a name or a date. A date that is cut short stands for all its period."""
    numbers = axis.as_numbers()
    if numbers is not None:
        return _places_at_number(axis, numbers, value)
    if axis.dates and DATE.fullmatch(value):
        return _sel(axis.dates, slice(value, value))
    if axis.role == "time":  # xarray cannot parse a year of six digits, or select among aliases.
        start_of_date = re.compile(re.escape(value.replace(" ", "T")) + r"(\D|$)")
        return _where([bool(start_of_date.match(label)) for label in axis.labels])
    return _where([label.lower() == value.lower() for label in axis.labels])


def places_in_range(axis: Axis, text: str) -> Places:
    """Those from FIRST to LAST in the file's order, as in xarray. Either end may be left out.

    If both are given, they may also be the other way round, unless they are dates that ascend.
    """
    numbers = axis.as_numbers()
    if axis.dates:
        values = np.array(axis.dates)
        ends = _ends_of_dates(text)
    elif numbers is not None:
        values = numbers
        ends = _ends_of_numbers(axis, numbers, text)
    else:
        return ()
    if not ends:
        return ()
    descends = values[0] > values[-1] and (values[:-1] >= values[1:]).all()
    low, high = reversed(ends) if descends else ends
    places = _sel(values, slice(low, high))
    may_be_reversed = None not in ends and (descends or not axis.dates)
    if not places and may_be_reversed:
        return _sel(values, slice(high, low))
    return places


def places_of_steps(axis: Axis, other: Axis, other_places: Sequence[int]) -> list[Places]:
    """For each of some steps of another file's axis, the places with the same coordinate."""
    numbers = axis.as_numbers()
    other_numbers = other.as_numbers()
    keys: list[Any]
    wanted_keys: list[Any]
    if numbers is not None and other_numbers is not None:
        factor = coordinate_factor(other.units, axis.units)
        if factor is None:
            return [()] * len(other_places)
        keys = numbers.tolist()
        wanted_keys = _snapped(factor * other_numbers, numbers).tolist()
    else:  # The text of a date is exact, and can be compared across calendars.
        keys = [label.lower() for label in axis.labels]
        wanted_keys = [label.lower() for label in other.labels]
    if keys == wanted_keys:  # Even repeated coordinates then pair up.
        return [(place,) for place in other_places]
    places_by_key = defaultdict(list)
    for place, key in enumerate(keys):
        places_by_key[key].append(place)
    return [tuple(places_by_key[wanted_keys[place]]) for place in other_places]


def _sel(values: Any, ascending_range: slice) -> Places:
    """What xarray selects. It needs the values in order, which a file's may not be."""
    import xarray

    places = xarray.DataArray(np.arange(len(values)), {"step": np.array(values)}, "step")
    try:
        selected = places.sortby("step").sel(step=ascending_range)
    except (KeyError, ValueError):  # such as a day that the calendar lacks
        return ()
    return tuple(sorted(selected.values.tolist()))


def _where(conditions: Any) -> Places:
    return tuple(np.flatnonzero(conditions).tolist())


def _rounding(numbers: Any) -> Any:
    """The most by which single precision may have changed each number."""
    return np.minimum(_RELATIVE_MISS * np.abs(numbers), _LARGEST_MISS)


def _places_at_number(axis: Axis, numbers: np.ndarray, text: str) -> Places:
    """The number may be as the file has it, as its label shows it, or only close to that."""
    try:
        number = float(text)
    except ValueError:
        return ()
    shown = np.array(axis.labels, float)
    is_close = np.abs(shown - number) <= _rounding(shown)
    return _where(numbers == number) or _where(shown == number) or _where(is_close)


def _snapped(numbers: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The numbers, with each that differs from a target only by rounding replaced by that."""
    targets = np.unique(targets)
    midpoints = (targets[:-1] + targets[1:]) / 2
    nearest = np.searchsorted(midpoints, numbers)
    distinct, place_in_distinct = np.unique(numbers, return_inverse=True)
    step = np.minimum(_spacing(targets)[nearest], _spacing(distinct)[place_in_distinct])
    tolerance = np.minimum(_rounding(numbers), _MISS_IN_STEPS * step)
    return np.where(np.abs(targets[nearest] - numbers) <= tolerance, targets[nearest], numbers)


def _spacing(ascending: np.ndarray) -> np.ndarray:
    """How far each number is from its nearer neighbour."""
    gaps = np.diff(ascending, prepend=-np.inf, append=np.inf)
    return np.fmin(gaps[:-1], gaps[1:])


def _ends_of_numbers(axis: Axis, numbers: np.ndarray, text: str) -> list[Any]:
    """An end that is at a step takes the file's own value, which may have been rounded."""
    with suppress(ValueError):
        first, last = text.split(":")
        return [_end_at_number(axis, numbers, end) for end in (first, last)]
    return []


def _end_at_number(axis: Axis, numbers: np.ndarray, text: str) -> float | None:
    if not text.strip():
        return None
    places = _places_at_number(axis, numbers, text)
    return float(numbers[places[0]] if len(places) == 1 else text)


def _ends_of_dates(text: str) -> list[Any]:
    """A time of day has colons too, so the range is cut where both sides are dates."""
    for colon in re.finditer(":", text):
        ends = [text[: colon.start()].strip(), text[colon.end() :].strip()]
        if all(not end or DATE.fullmatch(end) for end in ends):
            return [end or None for end in ends]
    return []
