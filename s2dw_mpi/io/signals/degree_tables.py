"""Finds the functions of l in a table: its column of degrees, and those that hold values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.datasets import image_variable
from s2dw_mpi.io.containers.detect import container
from s2dw_mpi.io.containers.fits_checksums import warn_if_damaged
from s2dw_mpi.io.containers.npy import npy_array
from s2dw_mpi.io.containers.text import DEGREE, Table, read_table
from s2dw_mpi.parallel.team import Team

from .alm_loaders import degree_and_order
from .formats.healpix_fits import is_alm, tables_of

MOST_COLUMNS = 64  # of an image that is a table
_ROW_NAMES = re.compile(r"|index|unnamed.*|x|row")
_PLANCK_RANGE = re.compile(r"([TEB]{2})(LOL|HIL)UNB")


@dataclass(frozen=True)
class Series:
    """One function of l. `said` is the text that describes it, and `lines` its table of text."""

    name: str
    degrees: np.ndarray
    values: np.ndarray
    table: str = ""
    said: str = ""
    lines: Table | None = None
    is_alm: bool = False  # the values are the a_l0 of a set of a_lm


def read_series(path: Path) -> list[Series]:
    kind = container(path)
    if kind == "text":
        table = read_table(path)
        found = _columns(path, table.values, table.names)
        return [replace(series, said=" ".join(table.preamble), lines=table) for series in found]
    if kind == "npy":
        return _of_array(path, np.asarray(npy_array(path)))
    if kind != "fits":
        raise S2dwError(f"{path} is not a text, FITS or .npy table")
    warn_if_damaged(Team(), path)
    if not (found := list(_of_fits(path))):
        raise S2dwError(f"{path} has no table")
    return [replace(series, said="C_l") for series in _joined(found)]


def _counts(column: np.ndarray) -> bool:
    return (
        len(column) > 2
        and column[0] == round(np.nan_to_num(column[0]))
        and bool((np.diff(column) == 1).all())
    )


def _columns(path: Path, values: np.ndarray, names: list[str]) -> list[Series]:
    width, first = values.shape[1], values[:, 0]
    named = [i for i, name in enumerate(names) if DEGREE.fullmatch(name)]
    # pandas and R put the row's number first.
    numbered = width > 2 and _counts(first) and first[0] in (0, 1)
    if numbered and (
        named[:1] > [0] and _ROW_NAMES.fullmatch(names[0]) if named else _counts(values[:, 1])
    ):
        return _columns(path, values[:, 1:], names[1:])
    whole = first[np.isfinite(first)]
    could_be = (
        width > 1
        and len(whole)
        and (whole == whole.round()).all()
        and len(set(whole)) > 0.9 * len(first)
    )
    index = named[0] if named else 0 if could_be else None
    others = [i for i in range(width) if i != index]
    if not others or (index is None and _counts(first)):
        raise S2dwError(f"{path} lists degrees l, but has no column of values")
    degrees = np.arange(len(values)) if index is None else values[:, index]
    return [Series(names[i] if names else "", degrees, values[:, i]) for i in others]


def _of_array(path: Path, array: np.ndarray) -> list[Series]:
    if array.dtype.kind not in "biufc" or array.ndim > 2 or not array.size or array.imag.any():
        raise S2dwError(
            f"{path} holds {array.dtype} of shape {array.shape}; expected a real function of l"
        )
    values = np.atleast_2d(array.real.astype(float))
    return _columns(path, values.T if len(values) < values.shape[1] else values, [])


def _of_fits(path: Path) -> Iterator[Series]:
    units = fits.read_units(path)
    tables = tables_of(path, units)
    for unit, columns in tables:
        name = unit.text("EXTNAME")
        if "NSIDE" in unit.header and unit.text("PIXTYPE").upper() == "HEALPIX":
            raise S2dwError(f"{path} holds a map; expected a function of l")
        if is_alm(columns):
            l, m = degree_and_order(np.maximum(columns[0].read_all(), 1).astype(np.int64) - 1)
            yield Series("", l[m == 0], columns[1].read_all()[m == 0], name, is_alm=True)
        elif columns[0].shape[0]:
            alike = [column for column in columns if column.shape == columns[0].shape]
            values = np.array([column.read_all() for column in alike]).T
            if len(tables) == 1 or len(alike) > 1 or not _counts(values[:, 0]):
                found = _columns(path, values, [column.name.lower() for column in alike])
                yield from (replace(series, table=name) for series in found)
    for number, unit in enumerate(units if not tables else []):
        if shape := unit.image_shape:
            if len(shape) > 2 or (len(shape) == 2 and min(shape) > MOST_COLUMNS):
                raise S2dwError(f"{path} holds an image of shape {shape}; expected a function of l")
            column = image_variable(path, units, number).column(tuple(range(len(shape))))
            found = _of_array(path, column.read_all().reshape(shape))
            yield from (replace(series, table=unit.text("EXTNAME")) for series in found)


def _joined(found: list[Series]) -> list[Series]:
    """Planck gives low and high l their own tables, such as TTLOLUNB and TTHILUNB."""
    whole: dict[str, Series] = {}
    for series in found:
        if (match := _PLANCK_RANGE.fullmatch(series.table.upper())) and series.name == "d_ell":
            before = whole.get(match[1], replace(series, degrees=np.empty(0), values=np.empty(0)))
            new = ~np.isin(series.degrees, before.degrees)
            degrees, values = (
                np.append(before.degrees, series.degrees[new]),
                np.append(before.values, series.values[new]),
            )
            whole[match[1]] = Series("d_ell", degrees, values, match[1])
    return [*whole.values(), *found]
