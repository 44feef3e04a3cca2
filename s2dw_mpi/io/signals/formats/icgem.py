"""Gravity models in ICGEM's format, and GRACE's monthly files, whose lines begin with a key.

The result is the series as it is listed, without any factor of GM or of the radius.
"""

import calendar
import math
import re
from contextlib import suppress
from datetime import datetime

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table, Text
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.io.signals.real_harmonics import (
    convention_of,
    degrees_and_orders,
    real_loader,
    table_terms,
)
from s2dw_mpi.io.signals.stacks import Axis, selected

_STATIC, _VARYING = "gfc|grcof2", ("gfct", "trnd|dot", "asin", "acos")
HEADER_BYTES = 2**17


def _has(text: Text, key: str, within: int | None = None) -> bool:
    return bool(re.search(rf"(?mi)^[ \t]*({key})[ \t]+\d".encode(), text.data[:within]))


def probe(reading: Reading, text: Text) -> Loader | None:
    if not _has(text, f"{_STATIC}|gfct", HEADER_BYTES):
        return None
    # Free text may come before the keywords, so the last line with each one counts.
    start = text.data[:HEADER_BYTES].decode(errors="replace").lower()
    header = dict(
        re.findall(r"(?m)^[ \t]*(\w+)[ \t]+(\S+)[ \t]*$", start.partition("end_of_head")[0])
    )
    terms = [table_terms(text.keyed(_STATIC).table)] if _has(text, _STATIC) else []
    if _has(text, "gfct"):
        terms += _varying(reading, text, header.get("format") == "icgem2.0")
    degree = header.get("max_degree", "")
    convention = convention_of(reading, header.get("norm", "fully_normalized"))
    joined = [np.concatenate(column) for column in zip(*terms, strict=True)]
    return real_loader(reading, convention, joined, int(degree) if degree.isdecimal() else 0)


def _year(date: datetime) -> float:
    days = (date - datetime(date.year, 1, 1)).total_seconds() / 86400
    return date.year + days / (365 + calendar.isleap(date.year))


def _years(table: Table, column: int) -> np.ndarray:
    """From yyyymmdd, or yyyymmdd.hhmm."""
    years = {}
    for stamp in np.unique(stamps := table.finite(column)).tolist():
        try:
            hours, minutes = divmod(round(stamp % 1 * 1e4), 100)  # some models have 60 minutes
            day = datetime.strptime(str(int(stamp)), "%Y%m%d")
            years[stamp] = _year(day) + (hours + minutes / 60) / (24 * 365.25)
        except ValueError:
            table.require(stamps != stamp, f"expected a date as yyyymmdd, and found {stamp:g}")
    return np.array([years[stamp] for stamp in stamps.tolist()])


def _epoch(reading: Reading, required: bool) -> float | None:
    how = "pass `select='time=2010-06-30'`, or a year such as time=2010.5"
    if given := selected(reading, Axis("epoch", 0, kind="time"), "select"):
        with suppress(ValueError):
            return _year(datetime.fromisoformat(given))
        with suppress(ValueError):
            if math.isfinite(float(given)):
                return float(given)
        raise S2dwError(f"{given!r} is no epoch; {how}")
    if required:
        raise S2dwError(f"{reading.path} is a model for several spans of time; {how}")
    reading.assume(f"varies with time, and is read at its reference epoch; {how}")
    return None


def _varying(reading: Reading, text: Text, has_spans: bool) -> list[list[np.ndarray]]:
    """Each term at the epoch: a value, a trend, and sines and cosines of the time since t0."""
    epoch, starts, terms = _epoch(reading, has_spans), dict[tuple, float](), []
    for key in filter(lambda key: _has(text, key), _VARYING):
        table = text.keyed(key).table
        periodic = key in ("asin", "acos")
        if table.values.shape[1] < 4 + periodic + (2 if has_spans else key == "gfct"):
            table.refuse(0, "the line lacks its epoch or period")
        l, m = degrees_and_orders(table)
        pairs, weights = list(zip(l.tolist(), m.tolist(), strict=True)), np.ones(len(l))
        if has_spans:
            begun, ended = (_years(table, column - periodic) for column in (-2, -1))
            weights *= (begun <= epoch) & (epoch < ended)
            if key == "gfct" and len({p for p, w in zip(pairs, weights, strict=True) if w}) < len(
                set(pairs)
            ):
                raise S2dwError(f"{reading.path} does not cover the epoch {epoch:g}")
        else:
            starts |= dict(zip(pairs, _years(table, -1), strict=True)) if key == "gfct" else {}
            table.require(np.array([pair in starts for pair in pairs]), "the term has no gfct line")
            begun = np.array([starts[pair] for pair in pairs])
        elapsed = 0 * begun if epoch is None else epoch - begun
        if periodic:
            table.require(table.finite(-1) > 0, "the period must be positive")
            weights *= (np.sin if key == "asin" else np.cos)(
                2 * np.pi * elapsed / table.values[:, -1]
            )
        elif key != "gfct":
            weights *= elapsed
        terms.append([l, m, *(weights * table.finite([2, 3]).T)])
    return terms
