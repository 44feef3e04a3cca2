"""The dates that a coordinate of time stands for, as ISO text."""

import math
import re
from datetime import timedelta
from typing import Any

import numpy as np

from s2dw_mpi.io.containers.variables import Dataset, Variable

# cftime, by which xarray decodes times too, takes neither of these.
_CALENDAR_UNITS = re.compile(r"(?:calendar_)?(month|year)s? since (.*)", re.IGNORECASE)
_ABSOLUTE_UNITS = re.compile(r"(day|month|year) as %Y.*")  # CDO's: 20010215.5 is noon on that day
_CALENDAR_NAMES = {"": "standard", "360": "360_day", "365": "365_day"}
_SECONDS_PER_DAY = 86400
_END_TOLERANCE = 1e-3  # the part of a period by which a time may miss its end, and count as there


def is_time(coordinate: Variable) -> bool:
    units = coordinate.text("units")
    return " since " in units or bool(_ABSOLUTE_UNITS.fullmatch(units))


def has_own_numbers(coordinate: Variable) -> bool:
    """Whether people know its steps by their numbers too, as 20010215 or month 3."""
    units = coordinate.text("units")
    return bool(_ABSOLUTE_UNITS.fullmatch(units) or _CALENDAR_UNITS.fullmatch(units))


def iso_dates(coordinate: Variable, values: np.ndarray) -> list[str]:
    """The dates of numbers in a coordinate's units, or none if those cannot be understood."""
    units = coordinate.text("units")
    calendar = coordinate.text("calendar").lower()
    calendar = _CALENDAR_NAMES.get(calendar, calendar)
    values = np.nan_to_num(values)
    absolute = _ABSOLUTE_UNITS.fullmatch(units)
    try:
        if absolute:
            return [_absolute_date(value, absolute[1]) for value in values.tolist()]
        dates = _dates_since(values, units, calendar)
    except (ValueError, OverflowError):
        return []
    return [date.isoformat().removesuffix("T00:00:00") for date in dates]


def times_of_periods(dataset: Dataset, coordinate: Variable, values: np.ndarray) -> np.ndarray:
    """The times, but with the middle of its bounds for each that is at their end.

    CESM stamps the mean of January with the first instant of February.
    """
    bounds = dataset.beside(coordinate, coordinate.text("bounds"))
    if not bounds or bounds.shape != (len(values), 2) or bounds.dtype.kind not in "iuf":
        return values
    edges = bounds.column((0, 1)).read_all().reshape(-1, 2)
    if bounds.text("units") not in ("", coordinate.text("units")):
        edges = _in_units_of(coordinate, bounds, edges)
    start = edges.min(axis=1)
    end = edges.max(axis=1)
    is_at_end = np.abs(values - end) < _END_TOLERANCE * (end - start)
    if _ABSOLUTE_UNITS.fullmatch(coordinate.text("units")):
        return np.where(is_at_end, start, values)  # The mean of two such numbers is no date.
    return np.where(is_at_end, (start + end) / 2, values)


def _in_units_of(coordinate: Variable, bounds: Variable, edges: np.ndarray) -> np.ndarray:
    """xarray may give bounds units of their own. They are NaN if they cannot be converted."""
    import cftime

    calendar = coordinate.text("calendar") or "standard"
    try:
        dates = cftime.num2date(np.nan_to_num(edges), bounds.text("units"), calendar)
        return np.asarray(cftime.date2num(dates, coordinate.text("units"), calendar))
    except (ValueError, OverflowError):
        return np.full_like(edges, np.nan)


def _dates_since(values: np.ndarray, units: str, calendar: str) -> Any:
    import cftime  # here, since few files need it

    in_months = _CALENDAR_UNITS.fullmatch(units)
    if not in_months:
        return cftime.num2date(values, units, calendar)
    unit, reference = in_months.groups()
    start = cftime.num2date(0, f"days since {reference}", calendar)
    months = 12 * values if unit.lower() == "year" else values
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


def _absolute_date(value: float, unit: str) -> str:
    digits, fraction = divmod(value, 1)
    if unit == "year":
        return f"{int(digits):04d}"
    if unit == "month":
        year, month = divmod(int(digits), 100)
        return f"{year:04d}-{month:02d}"
    year, month_and_day = divmod(int(digits), 10000)
    month, day = divmod(month_and_day, 100)
    seconds = min(round(fraction * _SECONDS_PER_DAY), _SECONDS_PER_DAY - 1)
    time_of_day = f"T{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    return f"{year:04d}-{month:02d}-{day:02d}{time_of_day}".removesuffix("T00:00:00")
