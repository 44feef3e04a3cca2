"""Reads a channel's bandpass from a text, .npy or FITS table."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import abridged
from s2dw_mpi.io.containers.detect import container
from s2dw_mpi.io.containers.fits_checksums import warn_if_damaged
from s2dw_mpi.io.containers.npy import npy_array
from s2dw_mpi.io.containers.text import Table, read_table
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere.units import in_gigahertz

from .formats.fits_tables import FitsTable, tables_of

# What a header may call the columns. Units may follow a name, as in "freq [MHz]" or "nu_GHz".
_AXIS = re.compile(
    r"(?P<name>freq(uency|uencies)?|nu|f|wave_?(number|length)|lambda|(?=[kmgt]?hz))"
    r"((?:[\W_]+|(?=[kmgt]?hz))(?P<units>.*?)[\])]?)?"
)
_RESPONSE = re.compile(r"(resp(onse)?|trans(mission)?|(band)?pass(band)?|weights?|tau)([\W_].*)?")
_DECIBELS = re.compile(r"(.*[\W_])?db\W?")
_UNCERTAINTY = re.compile(r"err|uncert|sigma|std")


@dataclass(frozen=True)
class _Columns:
    """The positions of a table's two columns, and the units that its header gives them."""

    axis: int
    response: int
    axis_units: str
    is_in_decibels: bool


def read_bandpass(path: Path, frequency: float | None = None) -> np.ndarray:
    """Reads rows of GHz and of the response.

    They are the first two columns, unless a header names others or other units. The channel's
    `frequency` in GHz chooses among the tables of a FITS file, as in Planck's instrument model.
    """
    container_name = container(path)
    if container_name == "text":
        table = read_table(path)
        columns = _find_columns(path, _text_labels(table))
        axis, response = table.finite([columns.axis, columns.response]).T
    elif container_name == "fits":
        fields = _fits_table(path, frequency).columns
        columns = _find_columns(path, [f"{field.name} {field.units}".strip() for field in fields])
        axis = fields[columns.axis].read_all().ravel()
        response = fields[columns.response].read_all().ravel()
    elif container_name == "npy":
        array = _npy_table(path)
        columns = _find_columns(path, [""] * array.shape[1])
        axis, response = array.T[:2]
    else:
        raise S2dwError(f"{path} is not a text, FITS or .npy table of a bandpass")

    if axis.shape != response.shape or not np.isfinite([axis, response]).all():
        raise S2dwError(f"{path} needs a finite frequency and response in every row")
    if columns.is_in_decibels:
        response = 10 ** (response / 10)
    is_positive = axis > 0
    gigahertz = in_gigahertz(axis[is_positive], columns.axis_units)
    if gigahertz is None:
        raise S2dwError(
            f"{path} has its frequencies in {columns.axis_units!r}; expected units such as GHz, "
            "cm-1 or um in the column's name"
        )
    return np.column_stack([gigahertz, response[is_positive]])


def _text_labels(table: Table) -> list[str]:
    """Each column's name, and the units that follow it in brackets."""
    if not table.names:
        return [""] * table.values.shape[1]
    header = "\n".join(table.preamble).lower()
    labels = []
    for name in table.names:
        units = re.findall(rf"(?<!\w){re.escape(name)} *[(\[]([^)\]]*)", header) if name else []
        labels.append(" ".join([name, *units[-1:]]))
    return labels


def _find_columns(path: Path, labels: list[str]) -> _Columns:
    """Each label is a column's name, and then its units if it has any."""
    if len(labels) < 2:
        raise S2dwError(f"{path} has one column; a bandpass needs GHz, and the response at each")
    labels = [label.lower() for label in labels]
    matches = [_AXIS.fullmatch(label) for label in labels]
    axis = next((i for i, match in enumerate(matches) if match), None)
    responses = [
        i
        for i, label in enumerate(labels)
        if _RESPONSE.fullmatch(label) and not _UNCERTAINTY.search(label)
    ]
    if axis is None:
        axis = 1 if responses == [0] else 0
    response = responses[0] if responses else (axis + 1) % len(labels)
    is_in_decibels = bool(_DECIBELS.fullmatch(labels[response]))
    return _Columns(axis, response, _axis_units(matches[axis]), is_in_decibels)


def _axis_units(match: re.Match[str] | None) -> str:
    if match is None:
        return "GHz"
    if match["units"]:
        return match["units"]
    if match["name"].endswith("number"):
        return "cm-1"
    is_wavelength = match["name"].endswith(("length", "lambda"))
    return "" if is_wavelength else "GHz"


def _npy_table(path: Path) -> np.ndarray:
    """[row, column], where the rows run along the longer axis."""
    array = np.asarray(npy_array(path))
    if array.ndim != 2 or array.dtype.kind not in "iuf":
        raise S2dwError(
            f"{path} holds {array.dtype} of shape {array.shape}; a bandpass needs two columns, of "
            "GHz and of the response"
        )
    return np.array(array.T if len(array) < array.shape[1] else array, float)


def _fits_table(path: Path, frequency: float | None) -> FitsTable:
    """Of several, the one that is named after the frequency, such as BANDPASS_F143."""
    warn_if_damaged(Team(), path)
    tables = tables_of(path, fits.read_units(path))
    if not tables:
        raise S2dwError(f"{path} has no table; a bandpass needs GHz, and the response at each")
    if len(tables) == 1:
        return tables[0]
    name = re.compile(rf"(BANDPASS)?_?F?0*{frequency or 0:g}(GHZ)?", re.IGNORECASE)
    named = [table for table in tables if name.fullmatch(table.name)]
    if len(named) != 1:
        raise S2dwError(
            f"{path} has the tables {abridged([table.name for table in tables])}; give the channel "
            "the `frequency` that one is named after, as in BANDPASS_F143, or a file with one table"
        )
    return named[0]
