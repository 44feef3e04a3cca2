"""Functions of l from files: power spectra and beams."""

import re
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import AssumptionWarning, S2dwError, require_choice
from s2dw_mpi.io.containers.columns import abridged, choose_column
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.ranks import Ranks

from .degree_tables import Series, read_series

# Columns that describe another, and are never read unless they are asked for.
_AUXILIARY = re.compile(
    r".*(err|sigma|std|uncert|variance|eigen).*|[+-]?(d|delta)_?[cdb]_?(l|ell)|sig.*|sd"
    r"|(l|ell)_?(min|max|lo|hi|eff).*|low(er)?|high|upper"
)
_ELL = r"_?\{?\\?(?:l|ell|\N{SCRIPT SMALL L})"
_D_L = re.compile(
    rf"(?<![a-z])d{_ELL}(?:tt)?(?![a-z])|l\)?\s*\*?\s*\(\s*(?:el)?l\s*\+\s*1\s*\)", re.I
)
_C_L = re.compile(rf"(?<![a-z])c{_ELL}(?:tt)?(?![a-z])", re.I)


def _choose(path: Path, wanted: str | int | None) -> Series:
    """By the name of a column, of a table, or of both as TABLE/COLUMN, or by number."""
    found = read_series(path)
    several = len({series.table for series in found}) > 1
    labels = [f"{s.table}/{s.name}".strip("/") if several else s.name for s in found]
    text = str(wanted).strip().lower()
    by_name = [
        i
        for i, s in enumerate(found)
        if text and text in (s.name, s.table.lower(), labels[i].lower())
    ]
    if wanted is not None and not by_name:
        return found[choose_column(path, labels, wanted, "`column`")]
    matching = by_name if wanted is not None else list(range(len(found)))
    likely = [i for i in matching if not _AUXILIARY.fullmatch(found[i].name)] or matching
    if len(likely) > 1:
        choices = abridged([f"{i} ({labels[i]})" if labels[i] else str(i) for i in likely])
        message = (
            f"{path} has {len(likely)} {'tables or ' * several}columns of values, and is read as "
            f"{labels[likely[0]] or f'column {likely[0]}'}; `column` takes {choices}"
        )
        Ranks().warn(message, AssumptionWarning)
    return found[likely[0]]


def _by_degree(path: Path, series: Series, band_limit: int) -> np.ndarray:
    """A value for each l below the band limit. l = 0 and 1 may be left out, and are then NaN."""
    degrees, values = series.degrees, series.values
    first = np.zeros(len(degrees), bool)
    first[np.unique(degrees, return_index=True)[1]] = True
    used = degrees < band_limit
    for good, problem in (
        (
            (degrees == degrees.round()) & (degrees >= 0),
            "l must be a whole number from 0, and not a bin's centre",
        ),
        (first, "an l is given more than once"),
        (np.isfinite(values) | ~used | (degrees < 2), "a value is missing or not finite"),
    ):
        if series.lines:
            series.lines.require(good, problem)
        elif not good.all():
            raise S2dwError(f"{path}, at l = {degrees[good.argmin()]:g}: {problem}")
    table = np.full(band_limit, np.nan)
    table[degrees[used].astype(int)] = np.where(np.isfinite(values), values, np.nan)[used]
    if len(absent := 2 + np.flatnonzero(np.isnan(table[2:]))):
        raise S2dwError(
            f"{path} has no value for l = {absent[0]}; every l < {band_limit} needs one"
        )
    return table


def read_spectrum(
    path: PathLike, band_limit: int, *, form: str | None = None, column: str | int | None = None
) -> np.ndarray:
    """Reads a power spectrum, and returns C_l for every l below a band limit.

    Args:
        path: A text, .npy or FITS table: one column from l = 0, or a first column of l.
        band_limit: B. Every l from 2 to B - 1 must be in the table.
        form: "cl", or "dl" for l (l + 1) C_l / 2 pi. It is needed if the table does not say.
        column: The name of a column or a table, or a column's number from 0 without counting l.
            By default it is the first that is not of errors, with a warning if there are others.
    """
    path = Path(path)
    series = _choose(path, column)
    if series.is_alm:
        raise S2dwError(f"{path} holds a_lm; expected their power spectrum")
    table, descriptions = (
        np.nan_to_num(_by_degree(path, series, band_limit)),
        (series.name, series.said),
    )
    stated = [
        "dl" if _D_L.search(t) else "cl" for t in descriptions if _D_L.search(t) or _C_L.search(t)
    ]
    # D_0 is zero by definition.
    form = form or next(iter(stated), "cl" if table[0] else None)
    if form is None:
        raise S2dwError(
            f"{path} does not say whether it holds C_l or D_l = l (l + 1) C_l / 2 pi; "
            "pass `form='cl'` or `form='dl'`"
        )
    if table.min() < 0:
        raise S2dwError(f"{path} has negative power at l = {table.argmin()}")
    if require_choice("`form`", form, ("cl", "dl")) == "dl":
        l = np.arange(band_limit)
        table = np.divide(2 * np.pi * table, l * (l + 1), out=np.zeros(band_limit), where=l > 0)
    return table


def read_beam(path: PathLike, band_limit: int, *, column: str | int | None = None) -> np.ndarray:
    """Reads a beam, and returns b_l for every l below a band limit.

    Args:
        path: A text, .npy or FITS table. If it starts at l = 2, b_0 and b_1 are one.
        band_limit: B. Every l from 2 to B - 1 must be in the table.
        column: The name of a column or a table, or a column's number from 0 without counting l.
            By default it is the first that is not of errors, with a warning if there are others.
    """
    series = _choose(Path(path), column)
    table = _by_degree(Path(path), series, band_limit)
    if series.is_alm:
        table *= np.sqrt(4 * np.pi / (2 * np.arange(band_limit) + 1))
        message = (
            f"{path} holds a beam's b_lm, and is read as its mean over azimuth, "
            "b_l = sqrt(4 pi / (2l + 1)) b_l0; give a table of b_l for any other"
        )
        Ranks().warn(message, AssumptionWarning)
    return np.nan_to_num(table, nan=1)
