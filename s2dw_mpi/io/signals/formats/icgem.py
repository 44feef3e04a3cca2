"""Gravity models in ICGEM's format, and GRACE's monthly files, whose lines begin with a key.

The result is the series as it is listed, without any factor of GM or of the radius.

A coefficient that varies has a value at a time t0 (the key gfct), and may have a trend (trnd or
dot) and periodic terms (asin and acos) in the time since t0. In the first version of the format,
the gfct line ends with t0. In the second, every such line gives a span of time in which it holds,
from t0 to t1. A periodic line ends with its period, in years.

In GRACE's SHM layout, a GRDOTA line has the rate of a coefficient, and the t0 from which it counts.
"""

import re

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table, Text
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.real_harmonics import (
    RealTerms,
    convention_of,
    degrees_and_orders,
    real_loader,
    table_terms,
)
from s2dw_mpi.sphere.lengths import radius_metadata

from .epochs import selected_epoch, years_in

# The keys, as regular expressions.
_STATIC = "gfc|grcof2|grcoef"
_RATE = "grdota"
_VALUE = "gfct"
_TREND = "trnd|dot"
_PERIODIC = {"asin": np.sin, "acos": np.cos}
HEADER_BYTES = 2**17  # how far into a file its keywords and its first term are sought
_RATE_DATE_COLUMN = 6  # It follows l, m, C, S and their two errors.
_LEAST_DATE = 1e7  # as yyyymmdd
# A remark may follow a keyword's value. Such a line is told from prose by having one of these.
_USUAL_VALUES = {
    "norm": r"[\w-]*normali[sz]ed|schmidt|ortho\w*",
    "format": r"icgem *\d(?:\.\d)?",
    "max_degree": r"\d+",
    "radius": r"\d*\.\d+[ed][-+]?\d+|\d{5,}\.?\d*",
}

Labels = list[tuple[int, int]]  # the (l, m) of each row


def probe(reading: Reading, text: Text) -> Loader | None:
    if not _has_key(text.data[:HEADER_BYTES], f"{_STATIC}|{_VALUE}|{_RATE}"):
        return None
    header = _keywords(text)
    terms = []
    if _has_key(text.data, _STATIC):
        terms.append(table_terms(_shm_table(text, _STATIC)))
    if _has_key(text.data, _VALUE):
        terms += _varying_terms(reading, text, has_spans=_has_spans(text, header))
    elif _has_key(text.data, "|".join([_TREND, *_PERIODIC])):
        reading.assume("has trends or periodic terms, which are left out, as no gfct dates them")
    if _has_key(text.data, _RATE):
        terms += _drift_terms(reading, text, has_field=bool(terms))

    convention = convention_of(reading, header.get("norm", "fully_normalized"))
    max_degree = header.get("max_degree", "")
    stated_degree = int(max_degree) if max_degree.isdecimal() else 0
    all_terms = RealTerms.concatenate(terms)
    metadata = _stated_radius(header)
    return real_loader(
        reading, convention, all_terms, stated_degree=stated_degree, metadata=metadata
    )


def _stated_radius(header: dict[str, str]) -> dict[str, float]:
    """The format has it in metres, and may have Fortran's D for the exponent."""
    try:
        return radius_metadata(float(header.get("radius", "").replace("d", "e")))
    except ValueError:
        return {}


def _has_key(data: bytes, key: str) -> bool:
    return bool(re.search(rf"(?mi)^[ \t]*({key})[ \t]+\d".encode(), data))


def _shm_table(text: Text, key: str) -> Table:
    """The lines of a key, without the four letters, such as ynnn, that may end each as flags."""
    without_flags = re.sub(rb"(?m) [yn]{4}[ \t]*$", b"", text.keyed(key).data)
    return Text(text.path, without_flags).table


def _keywords(text: Text) -> dict[str, str]:
    """Free text may come before the keywords, so the last line with each one counts."""
    start = text.data[:HEADER_BYTES].decode(errors="replace").lower()
    header, _, _ = start.partition("end_of_head")
    _, _, header = header.rpartition("begin_of_head")
    keywords = {}
    for line in header.splitlines():
        for keyword, usual_values in _USUAL_VALUES.items():
            entry = re.match(rf"\s*{keyword}[\s:=]+((?:{usual_values})\b|\S+(?=\s*$))", line)
            if entry:
                keywords[keyword] = entry[1]
        if re.match(r"shm\s.*\b(un|not )-?normali[sz]ed", line):
            keywords["norm"] = "unnormalized"
    return keywords


def _has_spans(text: Text, header: dict[str, str]) -> bool:
    """As the header says, or as two dates at the end of the first gfct line show."""
    if re.match(r"icgem *2", header.get("format", "")):
        return True
    first_line = re.search(rb"(?mi)^[ \t]*gfct[ \t]+\d.*", text.data)
    assert first_line
    return bool(re.search(rb"\s\d{8}(\.\d*)?\s+\d{8}(\.\d*)?\s*$", first_line[0]))


def _drift_terms(reading: Reading, text: Text, *, has_field: bool) -> list[RealTerms]:
    """What the rates have added by the user's epoch. Without a field they are the signal itself."""
    table = _shm_table(text, _RATE)
    rates = table_terms(table)
    if not has_field:
        return [rates]
    has_dates = table.values.shape[1] > _RATE_DATE_COLUMN
    if not has_dates or not (table.values[:, _RATE_DATE_COLUMN] > _LEAST_DATE).all():
        reading.assume("has rates (GRDOTA), which are left out, as they have no date")
        return []
    epoch = selected_epoch(reading)
    if epoch is None:
        return []
    return [rates.times(epoch - years_in(table, _RATE_DATE_COLUMN))]


def _varying_terms(reading: Reading, text: Text, *, has_spans: bool) -> list[RealTerms]:
    """The terms of each key that the file has, evaluated at the user's epoch."""
    epoch = selected_epoch(reading, is_required=has_spans)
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
                reference_years = dict(zip(labels, years_in(table, -1), strict=True))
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
    return years_in(table, t1_column - 1), years_in(table, t1_column)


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
