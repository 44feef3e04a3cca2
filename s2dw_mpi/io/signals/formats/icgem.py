"""Gravity models in ICGEM's format, and GRACE's monthly files, whose lines begin with a key.

The result is the series as it is listed, without any factor of GM or of the radius.

A coefficient that varies has a value at a time t0 (the key gfct), and may have a trend (trnd or
dot) and periodic terms (asin and acos) in the time since t0. In the first version of the format,
the gfct line ends with t0. In the second, every such line gives a span of time in which it holds,
from t0 to t1. A periodic line ends with its period, in years.
"""

import calendar
import math
import re
from contextlib import suppress
from datetime import datetime

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table, Text
from s2dw_mpi.io.signals.axes import Axis
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.real_harmonics import (
    RealTerms,
    convention_of,
    degrees_and_orders,
    real_loader,
    table_terms,
)
from s2dw_mpi.io.signals.selection import selected

# The keys, as regular expressions.
_STATIC = "gfc|grcof2"
_VALUE = "gfct"
_TREND = "trnd|dot"
_PERIODIC = {"asin": np.sin, "acos": np.cos}
HEADER_BYTES = 2**17  # how far into a file its keywords and its first term are sought
_SECONDS_PER_DAY = 86400
_HOURS_PER_YEAR = 24 * 365.25

Labels = list[tuple[int, int]]  # the (l, m) of each row


def probe(reading: Reading, text: Text) -> Loader | None:
    if not _has_key(text.data[:HEADER_BYTES], f"{_STATIC}|{_VALUE}"):
        return None
    header = _keywords(text)
    terms = []
    if _has_key(text.data, _STATIC):
        terms.append(table_terms(text.keyed(_STATIC).table))
    if _has_key(text.data, _VALUE):
        terms += _varying_terms(reading, text, has_spans=header.get("format") == "icgem2.0")
    convention = convention_of(reading, header.get("norm", "fully_normalized"))
    max_degree = header.get("max_degree", "")
    stated_degree = int(max_degree) if max_degree.isdecimal() else 0
    all_terms = RealTerms.concatenate(terms)
    return real_loader(reading, convention, all_terms, stated_degree=stated_degree)


def _has_key(data: bytes, key: str) -> bool:
    return bool(re.search(rf"(?mi)^[ \t]*({key})[ \t]+\d".encode(), data))


def _keywords(text: Text) -> dict[str, str]:
    """Free text may come before the keywords, so the last line with each one counts."""
    start = text.data[:HEADER_BYTES].decode(errors="replace").lower()
    header, _, _ = start.partition("end_of_head")
    return dict(re.findall(r"(?m)^[ \t]*(\w+)[ \t]+(\S+)[ \t]*$", header))


def _varying_terms(reading: Reading, text: Text, *, has_spans: bool) -> list[RealTerms]:
    """The terms of each key that the file has, evaluated at the user's epoch."""
    epoch = _epoch(reading, is_required=has_spans)
    reference_years: dict[tuple[int, int], float] = {}
    terms = []
    for key in (_VALUE, _TREND, *_PERIODIC):
        if not _has_key(text.data, key):
            continue
        table = text.keyed(key).table
        _require_time_columns(table, key, has_spans=has_spans)
        l, m = degrees_and_orders(table)
        labels = list(zip(l.tolist(), m.tolist(), strict=True))

        if has_spans:
            t0, t1 = _spans(table, key)
            holds = (t0 <= epoch) & (epoch < t1)
            if key == _VALUE and not _covers_every_label(labels, holds):
                raise S2dwError(f"{reading.path} does not cover the epoch {epoch:g}")
        else:
            if key == _VALUE:
                reference_years = dict(zip(labels, _years(table, -1), strict=True))
            has_value = np.array([label in reference_years for label in labels])
            table.require(has_value, "the term has no gfct line")
            t0 = np.array([reference_years[label] for label in labels])
            holds = np.ones(len(labels), bool)

        elapsed = np.zeros(len(labels)) if epoch is None else epoch - t0
        weights = np.where(holds, _time_factors(table, key, elapsed), 0)
        cosines, sines = table.finite([2, 3]).T
        terms.append(RealTerms(l, m, weights * cosines, weights * sines))
    return terms


def _require_time_columns(table: Table, key: str, *, has_spans: bool) -> None:
    least_width = 4  # l, m, C and S
    if has_spans:
        least_width += 2
    elif key == _VALUE:
        least_width += 1
    if key in _PERIODIC:
        least_width += 1
    if table.values.shape[1] < least_width:
        table.refuse(0, "the line lacks its epoch or period")


def _spans(table: Table, key: str) -> tuple[np.ndarray, np.ndarray]:
    """t0 and t1, which are the last columns but for a period."""
    t1_column = -2 if key in _PERIODIC else -1
    return _years(table, t1_column - 1), _years(table, t1_column)


def _covers_every_label(labels: Labels, holds: np.ndarray) -> bool:
    return {labels[row] for row in np.flatnonzero(holds)} == set(labels)


def _time_factors(table: Table, key: str, elapsed: np.ndarray) -> np.ndarray:
    """What each row's C and S are multiplied by, so many years after its t0."""
    if key == _VALUE:
        return np.ones(len(elapsed))
    if key == _TREND:
        return elapsed
    periods = table.finite(-1)
    table.require(periods > 0, "the period must be positive")
    return _PERIODIC[key](2 * np.pi * elapsed / periods)


def _epoch(reading: Reading, *, is_required: bool) -> float | None:
    """The year that the user selects, or None for each term's own t0."""
    advice = "pass `select='time=2010-06-30'`, or a year such as time=2010.5"
    wanted = selected(reading, Axis("epoch", 0, role="time"), "select")
    if wanted:
        with suppress(ValueError):
            return _decimal_year(datetime.fromisoformat(wanted))
        with suppress(ValueError):
            if math.isfinite(float(wanted)):
                return float(wanted)
        raise S2dwError(f"{wanted!r} is no epoch; {advice}")
    if is_required:
        raise S2dwError(f"{reading.path} is a model for several spans of time; {advice}")
    reading.assume(f"varies with time, and is read at its reference epoch; {advice}")
    return None


def _decimal_year(date: datetime) -> float:
    days = (date - datetime(date.year, 1, 1)).total_seconds() / _SECONDS_PER_DAY
    days_in_year = 366 if calendar.isleap(date.year) else 365
    return date.year + days / days_in_year


def _years(table: Table, column: int) -> np.ndarray:
    """Decimal years, from a column of yyyymmdd or yyyymmdd.hhmm."""
    stamps = table.finite(column)
    year_by_stamp = {}
    for stamp in np.unique(stamps).tolist():
        try:
            day = datetime.strptime(str(int(stamp)), "%Y%m%d")
        except ValueError:
            row = int(np.argmax(stamps == stamp))
            table.refuse(row, f"expected a date as yyyymmdd, and found {stamp:g}")
        # The time is not left to strptime, because some models have 60 minutes.
        hours, minutes = divmod(round(stamp % 1 * 1e4), 100)
        year_by_stamp[stamp] = _decimal_year(day) + (hours + minutes / 60) / _HOURS_PER_YEAR
    return np.array([year_by_stamp[stamp] for stamp in stamps.tolist()])
