"""Tells complex harmonic coefficients in a bare array from a map, and finds how they are packed."""

import math
from functools import partial
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.io.containers.variables import ArrayColumn
from s2dw_mpi.io.signals.alm_loaders import (
    ArrayAlmLoader,
    OrderedAlmLoader,
    Terms,
    degree_and_order,
    degree_major,
)
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.sphere.alm import band_limit_of, order_start
from s2dw_mpi.sphere.skymap import healpix_grid_of
from s2dw_mpi.wavelets.bank import MAX_BAND_LIMIT


def _every_order(index: np.ndarray, values: np.ndarray) -> Terms:
    return *degree_and_order(index), values


def _by_degree(index: np.ndarray, values: np.ndarray) -> Terms:
    return *degree_major(index), values


def _rectangle(width: int, first_order: int, index: np.ndarray, values: np.ndarray) -> Terms:
    return index // width, index % width + first_order, values


def is_triangular(column: ArrayColumn, first_order: int = 0) -> bool:
    """Whether an array [l, m] is zero where |m| > l, as coefficients are and a map is not."""
    l, rows = column.sample_rows()
    outside = np.abs(np.arange(column.shape[1]) + first_order) > l[:, None]
    return bool(outside.any() and rows[1:].any() and not rows[outside].any())


def loader(
    reading: Reading, columns: list[ArrayColumn], is_map: bool, details: dict[str, Any]
) -> Loader | None:
    """None if the columns hold a map. `is_map` says that it has been given a grid."""
    column, groups = columns[0], [[column] for column in columns]
    common = {"path": reading.path, "spin": details["spin"], "metadata": details["metadata"]}
    if len(column.shape) == 2:
        size, width = column.shape
        if (first := _first_order(reading, column, is_map)) is None:
            return None
        terms, parts = partial(_rectangle, width, first), 2 if first else len(columns)
        _require_one(reading, columns, bool(first))
        return ArrayAlmLoader(band_limit=size, parts=parts, groups=groups, terms=terms, **common)
    kind, size = _packing(reading, column)
    if kind == "map":
        return None
    if kind == "alm":
        return OrderedAlmLoader(
            band_limit=size, parts=len(columns), columns=list(columns), **common
        )
    _require_one(reading, columns, kind == "flm")
    unpack, parts = (_every_order, 2) if kind == "flm" else (_by_degree, len(columns))
    return ArrayAlmLoader(band_limit=size, parts=parts, groups=groups, terms=unpack, **common)


def _require_one(reading: Reading, columns: list[ArrayColumn], has_every_order: bool) -> None:
    if has_every_order and len(columns) > 1:
        raise S2dwError(
            f"{reading.path} has every m, so each field is a whole signal; pass `field`"
        )


def _first_order(reading: Reading, column: ArrayColumn, is_map: bool) -> int | None:
    """Of an array [l, m]: 1 - B in s2fft's form, and 0 if it has no negative m. None for a map."""
    (size, width), kind = column.shape, reading.input_kind
    forms = {"flm": 1 - size} if width == 2 * size - 1 else {"alm": 0} if width <= size else {}
    if kind not in (None, "map"):
        if kind not in forms or not (is_triangular(column, forms[kind]) or size == 1):
            raise S2dwError(
                f"{reading.path} holds a {size} x {width} array that is not zero where |m| > l; "
                "flm are B x (2B - 1) with m = 0 in the middle, and alm are B x B from m = 0"
            )
        return forms[kind]
    for name, first in forms.items() if kind is None else ():
        if is_triangular(column, first):
            found = "is zero where |m| > l, as harmonic coefficients [l, m] are"
            if is_map:
                reading.assume(
                    f"{found}, but is read as a map; pass `input_kind='{name}'` "
                    "or `input_kind='map'`"
                )
            elif column.dtype.kind != "c":
                raise S2dwError(
                    f"{reading.path} {found}; pass `input_kind='{name}'` if they are complex "
                    "orthonormal ones, and give real harmonics as pyshtools' (2, B, B) array"
                )
            else:
                reading.assume(
                    f"{found}, and is read as those; pass `input_kind='{name}'`, or `map_grid`"
                )
                return first
    return None


def _with_mmax(length: int, mmax: int) -> int | None:
    """The band limit of so many a_lm in healpy's order."""
    size, left = divmod(2 * length + mmax * (mmax + 1), 2 * (mmax + 1))
    return size if not left and size > mmax else None


def _packing(reading: Reading, column: ArrayColumn) -> tuple[str, int]:
    """What a flat array holds, and the band limit of coefficients."""
    path, length, kind = reading.path, column.shape[0], reading.input_kind
    if reading.mmax is not None and kind in (None, "alm"):
        mmax = require_integer("`mmax`", reading.take("mmax"), 0)
        if not (size := _with_mmax(length, mmax)):
            raise S2dwError(f"{path} holds {length} values, which fit no lmax with mmax = {mmax}")
        return "alm", size
    root, triangle = math.isqrt(length), band_limit_of(length)
    sizes = {
        "map": healpix_grid_of(length) and 1,
        "alm": triangle,
        "flm": root**2 == length and root,
    }
    fitting = {name: size for name, size in (sizes | {"alm-by-degree": triangle}).items() if size}
    if kind in fitting:
        return kind, fitting[kind]
    if (
        kind in (None, "alm")
        and column.dtype.kind == "c"
        and (shown := _shown_by_zeros(reading, column))
    ):
        return shown
    if kind is None:
        fitting.pop("alm-by-degree", None)
        likely = list(fitting) if column.dtype.kind == "c" else [k for k in fitting if k == "map"]
        if likely == ["alm"] and column.head(fitting["alm"]).imag.any():
            reading.assume(
                "is taken as a_lm in healpy's order, but its values of m = 0 have imaginary parts, "
                "which are dropped; pass `input_kind='alm'` "
                "or `input_kind='alm-by-degree'`, or `mmax`"
            )
        if len(likely) == 1:
            return likely[0], fitting[likely[0]]
        if fitting:
            flags = " or ".join(f"`input_kind='{name}'`" for name in fitting)
            raise S2dwError(
                f"{path} holds {length} {column.dtype} values, which is ambiguous; pass {flags}"
            )
    raise S2dwError(
        f"{path} holds an array of shape {column.shape}; expected 12 nside^2 pixels (map), "
        "B (B + 1) / 2 values or fewer with `mmax` (alm), B^2 values (flm), or a (theta, phi) array"
    )


def _shown_by_zeros(reading: Reading, column: ArrayColumn) -> tuple[str, int] | None:
    """The a_lm of m = 0 are real, so the places of real values show the packing."""
    length, start = column.shape[0], column.head(2 * MAX_BAND_LIMIT)
    size, real = band_limit_of(length), np.abs(start.imag) <= 1e-12 * np.abs(start).max()
    run = len(real) if real.all() else int(real.argmin())
    shorter = {} if real.all() else _sizes_with_mmax(length, run)
    if size and run >= size and not (shorter and start[size:run].any()):
        return "alm", size
    if size and run < size and real[degree_major(np.arange(len(real)))[1] == 0].all():
        reading.assume(
            "is taken as a_lm in order of degree, at l (l + 1) / 2 + m, since it is real where "
            "that has m = 0; pass `input_kind='alm-by-degree'`, "
            "or `input_kind='alm'` for healpy's order"
        )
        return "alm-by-degree", size
    for found, mmax in shorter.items():
        # Zeros, such as a missing dipole, lengthen the run.
        if not start[found:run].any() and start[:found].any():
            reading.assume(
                f"is taken as a_lm in healpy's order with lmax = {found - 1} and mmax = {mmax}, "
                f"since its first {found} values are real; pass `mmax`"
            )
            return "alm", found
    return None


def _sizes_with_mmax(length: int, run: int) -> dict[int, int]:
    """Each band limit at or just below `run` that the length fits, with its mmax < lmax."""
    found = {}
    for size in range(run, max(run - 4, 1), -1):
        orders = np.arange(1, size)
        for count in orders[order_start(size, orders) == length].tolist():
            found[size] = count - 1
    return found
