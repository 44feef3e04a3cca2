"""Functions of l from files: power spectra and beams."""

import re
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import choose_column, table_columns
from s2dw_mpi.io.containers.detect import container
from s2dw_mpi.io.containers.fits_checksums import warn_if_damaged
from s2dw_mpi.io.containers.npy import npy_array
from s2dw_mpi.io.containers.text import read_table
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.team import Team

_DEGREE_NAMES = ("l", "ell", "el", "multipole", "degree", "\N{SCRIPT SMALL L}")
_ELL = r"_?\{?\\?(?:l|ell|\N{SCRIPT SMALL L})"
_D_L = re.compile(
    rf"(?<![a-z])d{_ELL}(?:tt)?(?![a-z])|l\)?\s*\*?\s*\(\s*(?:el)?l\s*\+\s*1\s*\)", re.I
)
_C_L = re.compile(rf"(?<![a-z])c{_ELL}(?:tt)?(?![a-z])", re.I)


def _read(
    path: Path, column: str | int | None, flag: str
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The degrees, their values, and what the file says of them, the most specific first."""
    kind, names, preamble = container(path), list[str](), list[str]()
    if kind == "text":
        table = read_table(path)
        values, names, preamble = table.values, table.names, table.preamble
    elif kind == "fits":
        warn_if_damaged(Team(), path)
        tables = [found for unit in fits.read_units(path) if (found := table_columns(path, unit))]
        if not tables:
            raise S2dwError(f"{path} has no table")
        values = np.array([c.read_all() for c in tables[0] if c.shape == tables[0][0].shape]).T
        names, preamble = [c.name.lower() for c in tables[0]], ["C_l"]
    elif kind == "npy":
        values = np.asarray(npy_array(path)).real.astype(float)
        values = values.T if values.ndim == 2 and values.shape[0] < values.shape[1] else values
        values = values.reshape(len(np.atleast_1d(values)), -1)
    else:
        raise S2dwError(f"{path} is HDF5; give a text, FITS or .npy table")

    names = names or [""] * values.shape[1]
    named = [i for i, name in enumerate(names) if name in _DEGREE_NAMES]
    first = values[:, 0]
    counting = len(names) > 1 and (first == first.round()).all() and len(set(first)) == len(first)
    index = named[0] if named else 0 if counting else None
    others = [i for i in range(values.shape[1]) if i != index]
    if not others or (index is None and len(first) > 2 and (np.diff(first) == 1).all()):
        raise S2dwError(f"{path} lists degrees l, but has no column of values")
    chosen = others[choose_column(path, [names[i] for i in others], column or 0, flag)]
    degrees = np.arange(len(values)) if index is None else values[:, index]
    return degrees, values[:, chosen], [names[chosen], " ".join(preamble)]


def _by_degree(path: Path, degrees: np.ndarray, values: np.ndarray, band_limit: int) -> np.ndarray:
    """A value for each l below the band limit. l = 0 and 1 may be left out, and are then NaN."""
    if (degrees != degrees.round()).any() or degrees.min() < 0 or len(set(degrees)) < len(degrees):
        raise S2dwError(f"{path}: the degrees l must be whole numbers from 0, each given once")
    table, used = np.full(band_limit, np.nan), degrees < band_limit
    table[degrees[used].astype(int)] = values[used]
    if len(absent := 2 + np.flatnonzero(~np.isfinite(table[2:]))):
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
        column: The column's name, or its number from 0 without counting l. By default, the first.
    """
    path = Path(path)
    degrees, values, descriptions = _read(path, column, "--spectrum-column")
    table = np.nan_to_num(_by_degree(path, degrees, values, band_limit))
    stated = [
        "dl" if _D_L.search(t) else "cl" for t in descriptions if _D_L.search(t) or _C_L.search(t)
    ]
    # D_0 is zero by definition.
    form = form or next(iter(stated), "cl" if table[0] else None)
    if form is None:
        raise S2dwError(
            f"{path} does not say whether it holds C_l or D_l = l (l + 1) C_l / 2 pi; "
            "pass --spectrum-form cl or --spectrum-form dl"
        )
    if table.min() < 0:
        raise S2dwError(f"{path} has negative power at l = {table.argmin()}")
    if require_choice("the spectrum's form", form, ("cl", "dl")) == "dl":
        l = np.arange(band_limit)
        table = np.divide(2 * np.pi * table, l * (l + 1), out=np.zeros(band_limit), where=l > 0)
    return table


def read_beam(path: PathLike, band_limit: int, *, column: str | int | None = None) -> np.ndarray:
    """Reads a beam, and returns b_l for every l below a band limit.

    Args:
        path: A text, .npy or FITS table. If it starts at l = 2, b_0 and b_1 are one.
        band_limit: B. Every l from 2 to B - 1 must be in the table.
        column: The column's name, or its number from 0 without counting l. By default, the first.
    """
    degrees, values, _ = _read(Path(path), column, "--beam-column")
    return np.nan_to_num(_by_degree(Path(path), degrees, values, band_limit), nan=1)
