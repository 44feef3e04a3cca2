"""The dates that a coordinate of time stands for. xarray decodes all the units that it knows."""

import math
import re
import warnings
from datetime import timedelta
from typing import Any

import numpy as np

from s2dw_mpi.io.containers.variables import Dataset, Variable

# xarray decodes neither of these.
_CALENDAR_UNITS = re.compile(r"(?:calendar_)?(month|year)s? since (.*)", re.IGNORECASE)
_ABSOLUTE_UNITS = re.compile(r"(day|month|year) as %Y.*")  # CDO's: 20010215.5 is noon on that day
_CALENDAR_NAMES = {"360": "360_day", "365": "365_day"}
_SECONDS_PER_DAY = 86400
_END_TOLERANCE = 1e-3  # the part of a period by which a time may miss its end, and count as there


def is_time(coordinate: Variable) -> bool:
    units = coordinate.text("units")
    return " since " in units or bool(_ABSOLUTE_UNITS.fullmatch(units))


def has_own_numbers(coordinate: Variable) -> bool:
    """Whether people know its steps by their numbers too, as 20010215 or month 3."""
    units = coordinate.text("units")
    return bool(_ABSOLUTE_UNITS.fullmatch(units) or _CALENDAR_UNITS.fullmatch(units))


def iso_dates(dates: list[Any]) -> list[str]:
    return [date.isoformat().removesuffix("T00:00:00") for date in dates]


def decode_dates(values: np.ndarray, units: str, calendar: str) -> list[Any]:
    """The dates of cftime's that numbers stand for, or none if the units cannot be understood."""
    calendar = _CALENDAR_NAMES.get(calendar, calendar.lower())
    values = np.nan_to_num(values)
    absolute = _ABSOLUTE_UNITS.fullmatch(units)
    in_months = _CALENDAR_UNITS.fullmatch(units)
    try:
        # xarray and cftime warn of spellings and of years before 1, which a label does not mind.
        with warnings.catch_warnings(action="ignore"):
            if absolute:
                return _absolute_dates(values, absolute[1], calendar or "proleptic_gregorian")
            if in_months:
                unit, reference = in_months.groups()
                months = 12 * values if unit.lower() == "year" else values
                return _months_since(months, reference, calendar or "standard")
            return _decoded_by_xarray(values, units, calendar or "standard")
    except (ValueError, OverflowError):
        return []


def dates_of_periods(dataset: Dataset, coordinate: Variable, stamps: list[Any]) -> list[Any]:
    """A coordinate's dates, but with the middle of its bounds for each that is at their end.

    CESM stamps the mean of January with the first instant of February.
    """
    bounds = dataset.beside(coordinate, coordinate.text("bounds"))
    if not bounds or bounds.shape != (len(stamps), 2) or bounds.dtype.kind not in "iuf":
        return stamps
    numbers = bounds.column((0, 1)).read_all().reshape(-1, 2)
    units = bounds.text("units") or coordinate.text("units")
    starts = decode_dates(numbers.min(axis=1), units, coordinate.text("calendar"))
    ends = decode_dates(numbers.max(axis=1), units, coordinate.text("calendar"))
    if not starts or not ends:
        return stamps
    dates = []
    for stamp, start, end in zip(stamps, starts, ends, strict=True):
        period = end - start
        is_at_end = abs(stamp - end) < _END_TOLERANCE * period
        dates.append(start + period / 2 if is_at_end else stamp)
    return dates


def _decoded_by_xarray(values: np.ndarray, units: str, calendar: str) -> list[Any]:
    if " since " not in units or not values.size:
        return []
    import xarray  # here, since it is slow to import and few files need it

    if units.startswith("nanoseconds"):  # xarray writes these, but cftime's dates are coarser.
        units = units.replace("nano", "micro")
        values = np.round(values / 1000)
    numbers = xarray.Variable("step", values, {"units": units, "calendar": calendar})
    return list(xarray.coders.CFDatetimeCoder(use_cftime=True).decode(numbers).values)


def _date(text: str, calendar: str) -> Any:
    return _decoded_by_xarray(np.zeros(1), f"days since {text}", calendar)[0]


def _months_since(months: np.ndarray, reference: str, calendar: str) -> list[Any]:
    start = _date(reference, calendar)
    # A twelfth of a year that was stored as float32 must not fall short of its month.
    return [_months_after(start, count) for count in months.round(3).tolist()]


def _months_after(start: Any, months: float) -> Any:
    """Counts calendar months, as CDO does. A fraction is one of the month that it falls in."""
    whole_months = math.floor(months)
    years, month = divmod(start.month - 1 + whole_months, 12)
    first_day = start.replace(year=start.year + years, month=month + 1, day=1)
    length = first_day.daysinmonth
    days = min(start.day, length) - 1 + (months - whole_months) * length
    return first_day + timedelta(seconds=round(days * _SECONDS_PER_DAY))


def _absolute_dates(values: np.ndarray, unit: str, calendar: str) -> list[Any]:
    """A year or a month stands for its first day."""
    if unit == "year":
        values = 10000 * np.floor(values) + 101
    elif unit == "month":
        values = 100 * np.floor(values) + 1
    any_midnight = _date("2000-01-01", calendar)
    dates = []
    for value in values.tolist():
        digits, fraction = divmod(value, 1)
        year, month_and_day = divmod(int(digits), 10000)
        month, day = divmod(month_and_day, 100)
        seconds = min(round(fraction * _SECONDS_PER_DAY), _SECONDS_PER_DAY - 1)
        midnight = any_midnight.replace(year=year, month=month, day=day)
        dates.append(midnight + timedelta(seconds=seconds))
    return dates
