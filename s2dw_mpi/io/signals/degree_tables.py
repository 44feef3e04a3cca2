"""Finds the functions of l in a table: its column of degrees, and those that hold values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.io.containers.datasets import image_variable
from s2dw_mpi.io.containers.detect import container
from s2dw_mpi.io.containers.fits_checksums import warn_if_damaged
from s2dw_mpi.io.containers.npy import npy_array
from s2dw_mpi.io.containers.text import DEGREE, Table, read_table
from s2dw_mpi.parallel.team import Team

from .alm_loaders import degree_and_order
from .formats.fits_tables import FitsTable, tables_of
from .loader import is_whole

MOST_COLUMNS = 64  # of an image that is a table
# An unnamed column is taken for l if more than this part of its rows are different whole numbers.
# It is below 1 so that a table with a repeated or missing l is refused for that.
_DISTINCT_DEGREES = 0.9
_ROW_NUMBER_NAMES = re.compile(r"|index|unnamed.*|x|row")
_PLANCK_RANGE = re.compile(r"(?P<spectrum>[TEB]{2})(LOL|HIL)UNB")


@dataclass(frozen=True)
class Series:
    """One function of l.

    Attributes:
        name: That of its column, in lower case. It may be empty.
        degrees: The l of each value.
        values: As the file lists them.
        table_name: That of its FITS table.
        description: What the file says of it, which may tell C_l from D_l.
        text_table: If it is from text, the table, which can name the line of a bad value.
        is_alm: Whether the values are the a_l0 of a set of a_lm.
    """

    name: str
    degrees: np.ndarray
    values: np.ndarray
    table_name: str = ""
    description: str = ""
    text_table: Table | None = None
    is_alm: bool = False


def read_series(path: Path) -> list[Series]:
    """Every function of l in a text, .npy or FITS file."""
    container_name = container(path)
    if container_name == "text":
        table = read_table(path)
        description = " ".join(table.preamble)
        return [
            replace(series, description=description, text_table=table)
            for series in _in_columns(path, table.values, table.names)
        ]
    if container_name == "npy":
        return _in_array(path, np.asarray(npy_array(path)))
    if container_name == "fits":
        return _in_fits(path)
    raise S2dwError(f"{path} is not a text, FITS or .npy table")


def _counts_up(column: np.ndarray) -> bool:
    """Whether a column holds consecutive whole numbers."""
    if len(column) <= 2 or not np.isfinite(column[0]):
        return False
    return bool(is_whole(column[0]) and (np.diff(column) == 1).all())


def _named_degree_column(names: list[str]) -> int | None:
    return next((i for i, name in enumerate(names) if DEGREE.fullmatch(name)), None)


def _starts_with_row_numbers(values: np.ndarray, names: list[str]) -> bool:
    """pandas and R put the row's number, from 0 or 1, before the column of l."""
    first_column = values[:, 0]
    if values.shape[1] <= 2 or not _counts_up(first_column) or first_column[0] not in (0, 1):
        return False
    degree_column = _named_degree_column(names)
    if degree_column is None:
        return _counts_up(values[:, 1])
    return degree_column > 0 and bool(_ROW_NUMBER_NAMES.fullmatch(names[0]))


def _could_be_degrees(column: np.ndarray) -> bool:
    finite = column[np.isfinite(column)]
    return bool(is_whole(finite).all()) and len(set(finite)) > _DISTINCT_DEGREES * len(column)


def _in_columns(path: Path, values: np.ndarray, names: list[str]) -> list[Series]:
    """`values` is [row, column]. Without a column of l, the rows are l = 0, 1, 2 and so on."""
    if _starts_with_row_numbers(values, names):
        return _in_columns(path, values[:, 1:], names[1:])
    rows, width = values.shape
    degree_column = _named_degree_column(names)
    if degree_column is None and width > 1 and _could_be_degrees(values[:, 0]):
        degree_column = 0

    value_columns = [i for i in range(width) if i != degree_column]
    if not value_columns or (degree_column is None and _counts_up(values[:, 0])):
        raise S2dwError(f"{path} lists degrees l, but has no column of values")
    degrees = np.arange(rows) if degree_column is None else values[:, degree_column]
    return [Series(names[i] if names else "", degrees, values[:, i]) for i in value_columns]


def _in_array(path: Path, array: np.ndarray) -> list[Series]:
    """l runs along the longer axis."""
    if array.dtype.kind not in "biufc" or array.ndim > 2 or not array.size or array.imag.any():
        raise S2dwError(
            f"{path} holds {array.dtype} of shape {array.shape}; expected a real function of l"
        )
    values = np.atleast_2d(array.real.astype(float))
    if values.shape[0] < values.shape[1]:
        values = values.T
    return _in_columns(path, values, [])


def _in_fits(path: Path) -> list[Series]:
    warn_if_damaged(Team(), path)
    units = fits.read_units(path)
    tables = tables_of(path, units)
    functions: list[Series] = []
    for table in tables:
        functions += _in_fits_table(path, table, is_only_table=len(tables) == 1)
    if not tables:
        functions += _in_fits_images(path, units)
    if not functions:
        raise S2dwError(f"{path} has no table")
    # In FITS a spectrum is C_l, unless the name of its column says otherwise.
    functions = _planck_spectra(functions) + functions
    return [replace(series, description="C_l") for series in functions]


def _in_fits_table(path: Path, table: FitsTable, *, is_only_table: bool) -> list[Series]:
    if "NSIDE" in table.unit.header and table.unit.text("PIXTYPE").upper() == "HEALPIX":
        raise S2dwError(f"{path} holds a map; expected a function of l")
    if table.holds_alm:
        return [_axisymmetric_part(table.columns, table.name)]
    if not table.length:
        return []
    columns = [column for column in table.columns if column.shape == table.columns[0].shape]
    values = np.array([column.read_all() for column in columns]).T
    if not is_only_table and len(columns) == 1 and _counts_up(values[:, 0]):
        return []  # it only lists the degrees of the other tables
    names = [column.name.lower() for column in columns]
    return [replace(series, table_name=table.name) for series in _in_columns(path, values, names)]


def _axisymmetric_part(columns: list[Column], table_name: str) -> Series:
    """The a_l0 of one of healpy's tables of a_lm."""
    index = np.maximum(columns[0].read_all(), 1).astype(np.int64)
    l, m = degree_and_order(index - 1)
    real_parts = columns[1].read_all()
    return Series("", l[m == 0], real_parts[m == 0], table_name, is_alm=True)


def _in_fits_images(path: Path, units: list[fits.Unit]) -> Iterator[Series]:
    for number, unit in enumerate(units):
        shape = unit.image_shape
        if not shape:
            continue
        if len(shape) > 2 or (len(shape) == 2 and min(shape) > MOST_COLUMNS):
            raise S2dwError(f"{path} holds an image of shape {shape}; expected a function of l")
        every_axis = tuple(range(len(shape)))
        values = image_variable(path, units, number).column(every_axis).read_all()
        for series in _in_array(path, values.reshape(shape)):
            yield replace(series, table_name=unit.text("EXTNAME"))


def _planck_spectra(functions: list[Series]) -> list[Series]:
    """Joins Planck's tables of low and of high l, such as TTLOLUNB and TTHILUNB, as TT."""
    spectra: dict[str, Series] = {}
    for series in functions:
        match = _PLANCK_RANGE.fullmatch(series.table_name.upper())
        if not match or series.name != "d_ell":
            continue
        name = match["spectrum"]
        so_far = spectra.get(name, Series("d_ell", np.empty(0), np.empty(0)))
        is_new = ~np.isin(series.degrees, so_far.degrees)
        degrees = np.append(so_far.degrees, series.degrees[is_new])
        values = np.append(so_far.values, series.values[is_new])
        spectra[name] = Series("d_ell", degrees, values, name)
    return list(spectra.values())
