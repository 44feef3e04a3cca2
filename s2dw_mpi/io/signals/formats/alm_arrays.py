"""Tells complex harmonic coefficients in a bare array from a map, and finds how they are packed.

The packings have the names that `input_kind` gives them. "alm" is healpy's order, with m from 0.
"alm-by-degree" has the same values at l (l + 1) / 2 + m. "flm" has the m of both signs.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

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
from s2dw_mpi.io.signals.loader import HeaderFacts, Loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.sphere.alm_layout import band_limit_of, order_start
from s2dw_mpi.sphere.skymap import healpix_grid_of
from s2dw_mpi.wavelets.bank import MAX_BAND_LIMIT

# An imaginary part below this part of the largest value is rounding, and the value is real.
_REAL_TOLERANCE = 1e-12
# The a_lm of m = 1 may start with zeros, such as a missing dipole, which look real. So many are
# allowed for when the band limit is found from the run of real values.
_MOST_LEADING_ZEROS = 3


class _Packing(NamedTuple):
    name: str  # a choice of `input_kind`
    band_limit: int  # it means nothing for a map


def _terms_of_flm(index: np.ndarray, values: np.ndarray) -> Terms:
    l, m = degree_and_order(index)
    return l, m, values


def _terms_by_degree(index: np.ndarray, values: np.ndarray) -> Terms:
    l, m = degree_major(index)
    return l, m, values


def _terms_of_rectangle(
    width: int, first_order: int, index: np.ndarray, values: np.ndarray
) -> Terms:
    l, column = np.divmod(index, width)
    return l, column + first_order, values


def is_triangular(column: ArrayColumn, first_order: int = 0) -> bool:
    """Whether an array [l, m] is zero where |m| > l, as coefficients are and a map is not."""
    l, rows = column.sample_rows()
    m = first_order + np.arange(column.shape[1])
    is_outside = np.abs(m) > l[:, np.newaxis]
    return bool(is_outside.any() and rows[1:].any() and not rows[is_outside].any())


def alm_loader(
    reading: Reading, columns: list[ArrayColumn], facts: HeaderFacts, *, has_grid: bool
) -> Loader | None:
    """The loader of the coefficients in one column or two, or None if they hold a map.

    Args:
        has_grid: Whether the user or the file has named a grid, which makes a rectangle a map.
    """
    column = columns[0]
    terms: Callable[..., Terms]
    if len(column.shape) == 2:
        first_order = _first_order(reading, column, has_grid=has_grid)
        if first_order is None:
            return None
        band_limit, width = column.shape
        terms = partial(_terms_of_rectangle, width, first_order)
        has_every_order = first_order != 0
    else:
        packing, band_limit = _flat_packing(reading, column)
        if packing == "map":
            return None
        if packing == "alm":
            return OrderedAlmLoader(
                path=reading.path,
                spin=facts.spin,
                metadata=facts.metadata,
                band_limit=band_limit,
                parts=len(columns),
                columns=list(columns),
            )
        has_every_order = packing == "flm"
        terms = _terms_of_flm if has_every_order else _terms_by_degree

    if has_every_order and len(columns) > 1:
        raise S2dwError(
            f"{reading.path} has every m, so each field is a whole signal; pass `field`"
        )
    return ArrayAlmLoader(
        path=reading.path,
        spin=facts.spin,
        metadata=facts.metadata,
        band_limit=band_limit,
        parts=2 if has_every_order else len(columns),
        groups=[[column] for column in columns],
        terms=terms,
    )


def _first_order(reading: Reading, column: ArrayColumn, *, has_grid: bool) -> int | None:
    """The m of the first column of an array [l, m], or None if the array is a map."""
    input_kind = reading.take("input_kind")
    if input_kind == "map":
        return None
    rows, width = column.shape
    if width == 2 * rows - 1:  # s2fft's form, with m = 0 in the middle
        packing = "flm"
        first_order = 1 - rows
    else:
        packing = "alm"
        first_order = 0
    has_right_shape = packing == "flm" or width <= rows

    if input_kind is not None:
        is_possible = has_right_shape and input_kind == packing
        if not is_possible or not (is_triangular(column, first_order) or rows == 1):
            raise S2dwError(
                f"{reading.path} holds a {rows} x {width} array that is not zero where |m| > l; "
                "flm are B x (2B - 1) with m = 0 in the middle, and alm are B x B from m = 0"
            )
        return first_order

    if not has_right_shape or not is_triangular(column, first_order):
        return None
    evidence = "is zero where |m| > l, as harmonic coefficients [l, m] are"
    advice = f"pass `input_kind='{packing}'`"
    if has_grid:
        reading.assume(f"{evidence}, but is read as a map; {advice} or `input_kind='map'`")
        return None
    if column.dtype.kind != "c":
        raise S2dwError(
            f"{reading.path} {evidence}; {advice} if they are complex orthonormal ones, and give "
            "real harmonics as pyshtools' (2, B, B) array"
        )
    reading.assume(f"{evidence}, and is read as those; {advice}, or `map_grid`")
    return first_order


def _flat_packing(reading: Reading, column: ArrayColumn) -> _Packing:
    """What a flat array holds: by the options, or by its real values, or by its length."""
    input_kind = reading.take("input_kind")
    could_be_healpys = input_kind in (None, "alm")
    if could_be_healpys and reading.mmax is not None:
        return _packing_with_mmax(reading, column.shape[0])
    possible = _packings_of_length(column.shape[0])
    if input_kind in possible:
        return _Packing(input_kind, possible[input_kind])
    if could_be_healpys and column.dtype.kind == "c":
        packing = _packing_shown_by_real_values(reading, column)
        if packing:
            return packing
    if input_kind is None and possible:
        return _only_likely_packing(reading, column, possible)
    raise S2dwError(
        f"{reading.path} holds an array of shape {column.shape}; expected 12 nside^2 pixels (map), "
        "B (B + 1) / 2 values or fewer with `mmax` (alm), B^2 values (flm), or a (theta, phi) array"
    )


def _packing_with_mmax(reading: Reading, length: int) -> _Packing:
    """healpy's order has (mmax + 1) B - mmax (mmax + 1) / 2 values."""
    mmax = require_integer("`mmax`", reading.take("mmax"), 0)
    band_limit, remainder = divmod(2 * length + mmax * (mmax + 1), 2 * (mmax + 1))
    if remainder or band_limit <= mmax:
        raise S2dwError(
            f"{reading.path} holds {length} values, which fit no lmax with mmax = {mmax}"
        )
    return _Packing("alm", band_limit)


def _packings_of_length(length: int) -> dict[str, int]:
    """The band limit of each packing that has so many values."""
    band_limits = {}
    if healpix_grid_of(length):
        band_limits["map"] = 0
    side_of_triangle = band_limit_of(length)
    if side_of_triangle:
        band_limits["alm"] = side_of_triangle
        band_limits["alm-by-degree"] = side_of_triangle
    side_of_square = math.isqrt(length)
    if side_of_square**2 == length:
        band_limits["flm"] = side_of_square
    return band_limits


def _only_likely_packing(
    reading: Reading, column: ArrayColumn, possible: dict[str, int]
) -> _Packing:
    """Real values are never taken for coefficients, nor any for a_lm by degree, unless told."""
    choices = [name for name in possible if name != "alm-by-degree"]
    is_complex = column.dtype.kind == "c"
    likely = [name for name in choices if is_complex or name == "map"]
    if len(likely) != 1:
        advice = " or ".join(f"`input_kind='{name}'`" for name in choices)
        raise S2dwError(
            f"{reading.path} holds {column.shape[0]} {column.dtype} values, which is ambiguous; "
            f"pass {advice}"
        )
    packing = _Packing(likely[0], possible[likely[0]])
    if packing.name == "alm" and column.head(packing.band_limit).imag.any():
        reading.assume(
            "is taken as a_lm in healpy's order, but its values of m = 0 have imaginary parts, "
            "which are dropped; pass `input_kind='alm'` or `input_kind='alm-by-degree'`, or `mmax`"
        )
    return packing


def _packing_shown_by_real_values(reading: Reading, column: ArrayColumn) -> _Packing | None:
    """The a_lm of m = 0 are real, so the places of the real values show the packing.

    In healpy's order they are the first B values. By degree they are at l (l + 1) / 2.
    """
    length = column.shape[0]
    values = column.head(2 * MAX_BAND_LIMIT)
    is_real = np.abs(values.imag) <= _REAL_TOLERANCE * np.abs(values).max()
    if is_real.all():
        real_run = len(values)
        mmax_by_band_limit = {}
    else:
        real_run = int(is_real.argmin())
        mmax_by_band_limit = _truncated_packings(length, real_run)

    band_limit = band_limit_of(length)
    if band_limit and real_run >= band_limit:
        # More real values than B, other than zeros, point to a larger B with a small mmax.
        if not (mmax_by_band_limit and values[band_limit:real_run].any()):
            return _Packing("alm", band_limit)
    elif band_limit:
        _, m = degree_major(np.arange(len(values)))
        if is_real[m == 0].all():
            reading.assume(
                "is taken as a_lm in order of degree, at l (l + 1) / 2 + m, since it is real where "
                "that has m = 0; pass `input_kind='alm-by-degree'`, or `input_kind='alm'` for "
                "healpy's order"
            )
            return _Packing("alm-by-degree", band_limit)

    for band_limit, mmax in mmax_by_band_limit.items():
        if values[:band_limit].any() and not values[band_limit:real_run].any():
            reading.assume(
                f"is taken as a_lm in healpy's order with lmax = {band_limit - 1} and "
                f"mmax = {mmax}, since its first {band_limit} values are real; pass `mmax`"
            )
            return _Packing("alm", band_limit)
    return None


def _truncated_packings(length: int, real_run: int) -> dict[int, int]:
    """Each band limit at or just below the run that fits the length, with its mmax < lmax."""
    mmax_by_band_limit = {}
    least_band_limit = max(real_run - _MOST_LEADING_ZEROS, 2)
    for band_limit in range(real_run, least_band_limit - 1, -1):
        mmax = np.arange(band_limit - 1)
        fitting = mmax[order_start(band_limit, mmax + 1) == length]
        if len(fitting):
            mmax_by_band_limit[band_limit] = int(fitting[0])
    return mmax_by_band_limit
