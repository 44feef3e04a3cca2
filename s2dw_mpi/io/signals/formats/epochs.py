"""The time at which a model of gravity or magnetism is evaluated, as a decimal year."""

import calendar
import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table
from s2dw_mpi.io.signals.axes import Axis
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.selection import take_selection

_ADVICE = "pass `select='time=2010-06-30'`, or a year such as time=2010.5"
_SECONDS_PER_DAY = 86400
# A number outside these is no year, but perhaps a month as yyyymm, or a Julian date.
_FIRST_YEAR = 1000
_LAST_YEAR = 3000
_STAMP = re.compile(r"(?P<day>\d{8})(\.(?P<decimals>\d*))?")


def selected_epoch(reading: Reading, *, is_required: bool = False) -> float | None:
    """The year that the user selects, or as an assumption None, for the model's own epoch."""
    wanted = take_selection(reading, Axis("epoch", 0, role="time"), "select")
    if wanted:
        return _year_of_text(wanted)
    if is_required:
        raise S2dwError(f"{reading.path} is a model for several spans of time; {_ADVICE}")
    reading.assume(f"varies with time, and is read at its reference epoch; {_ADVICE}")
    return None


def years_in(table: Table, column: int) -> np.ndarray:
    """Decimal years, from a column of dates as yyyymmdd, which may have decimals."""
    stamps = table.finite(column)
    year_by_stamp = {}
    for stamp in np.unique(stamps).tolist():
        try:
            year_by_stamp[stamp] = _year_of_stamp(f"{stamp:.4f}")
        except ValueError:
            row = int(np.argmax(stamps == stamp))
            table.refuse(row, f"expected a date as yyyymmdd, and found {stamp:g}")
    return np.array([year_by_stamp[stamp] for stamp in stamps.tolist()])


def _year_of_text(text: str) -> float:
    with suppress(ValueError):
        return _year_of_stamp(text)
    with suppress(ValueError, OverflowError):
        return _decimal_year(datetime.fromisoformat(text))
    with suppress(ValueError):
        if _FIRST_YEAR <= float(text) <= _LAST_YEAR:
            return float(text)
    raise S2dwError(f"{text!r} is no epoch; {_ADVICE}")


def _year_of_stamp(text: str) -> float:
    """From yyyymmdd.hhmm. Decimals that are no hours and minutes are a fraction of the day."""
    stamp = _STAMP.fullmatch(text)
    if not stamp:
        raise ValueError(text)
    day = datetime.strptime(stamp["day"], "%Y%m%d")
    decimals = stamp["decimals"] or "0"
    hours, minutes = divmod(int(decimals), 100)
    # The time is not left to strptime, because some models have 60 minutes.
    if len(decimals) == 4 and hours <= 24 and minutes <= 60:
        return _decimal_year(day, days_later=(hours + minutes / 60) / 24)
    return _decimal_year(day, days_later=float(f"0.{decimals}"))


def _decimal_year(date: datetime, days_later: float = 0) -> float:
    if date.tzinfo:
        date = date.astimezone(UTC).replace(tzinfo=None)
    days = (date - datetime(date.year, 1, 1)).total_seconds() / _SECONDS_PER_DAY
    days_in_year = 366 if calendar.isleap(date.year) else 365
    return date.year + (days + days_later) / days_in_year
