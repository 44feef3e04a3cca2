"""Directional splits S_ln, and the orientations that steer them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_table

from .limits import require_room

TOLERANCE = 1e-10  # Of the admissibility checks. What passes them is then normalised exactly.
ROUNDING = 1e-13  # A share of a table's largest value that is taken for rounding error.
SplitFunction = Callable[[int, int], complex]

# The bytes held for each S_ln while a split is built and checked, as measured for curvelets.
BYTES_PER_SPLIT_VALUE = 64


def orders(azimuthal_band_limit: int) -> np.ndarray:
    """The orders n from 1 - N to N - 1, which label the columns of a split."""
    return np.arange(1 - azimuthal_band_limit, azimuthal_band_limit)


def binomial_split(azimuthal_band_limit: int) -> np.ndarray:
    """The paper's binomial split (section 4.4), for l up to where it stops changing.

    Degree l holds the orders from -gamma to gamma in steps of two, where gamma is the highest order
    up to l that has the parity of N - 1. Their squares are row gamma of Pascal's triangle.
    """
    centre = azimuthal_band_limit - 1
    split = np.zeros((max(azimuthal_band_limit, 2), 2 * centre + 1), complex)
    pascal_row = np.ones(1, np.longdouble)  # Halved at each step, so that its sum stays one.
    for l in range(1, len(split)):
        gamma = min(centre, l - (centre + l) % 2)
        while len(pascal_row) <= gamma:
            pascal_row = (np.append(pascal_row, 0) + np.append(0, pascal_row)) / 2
        split[l, centre - gamma : centre + gamma + 1 : 2] = np.sqrt(pascal_row)
    # Odd orders need a factor i for the wavelet to be real.
    phase = 1j if centre % 2 else 1
    return split * phase


def custom_split(
    split: ArrayLike | SplitFunction, band_limit: int, azimuthal_band_limit: int
) -> np.ndarray:
    """A user's split as a table [l, n], checked to have unit norm at each l."""
    n = orders(azimuthal_band_limit)
    if callable(split):
        split = _tabulate(split, band_limit, n)
    table = require_table("`split`", split, complex)
    if table.ndim not in (1, 2) or table.shape[-1] != len(n):
        raise S2dwError(
            f"`split` has shape {table.shape}; expected ({len(n)},) or (degrees, {len(n)}), "
            f"for the orders n from {n[0]} to {n[-1]}"
        )
    if table.ndim == 1:
        table = _rows_for_low_degrees(table, n)
    elif len(table) < 2:
        raise S2dwError("`split` needs a row for l = 0 and at least one more")
    table = table[:band_limit]
    table[0] = 0

    require_orders_within_degrees("`split`", table)
    power = (np.abs(table) ** 2).sum(axis=1)
    require_unity("the sum of |S_ln|^2 over n", power, first=1)
    table[1:] /= np.sqrt(power[1:, None])
    return make_real_if_close(table)


def _tabulate(split: SplitFunction, band_limit: int, n: np.ndarray) -> list[list[complex]]:
    """Calls the function wherever a wavelet can have a harmonic: at l > 0 and |n| <= l."""
    require_room(
        "the function `split`",
        BYTES_PER_SPLIT_VALUE * band_limit * len(n),
        "lower `band_limit` or `azimuthal_band_limit`",
    )
    rows: list[list[complex]] = [[0] * len(n)]
    for l in range(1, band_limit):
        rows.append([split(l, order) if abs(order) <= l else 0 for order in n.tolist()])
    return rows


def _rows_for_low_degrees(pattern: np.ndarray, n: np.ndarray) -> np.ndarray:
    """A table that ends in the pattern. Lower degrees keep what they can hold of it."""
    degrees = np.arange(max(n[-1], 1) + 1)
    table = np.where(np.abs(n) <= degrees[:, None], pattern, 0)
    # Where nothing is left, the lowest order of the pattern's parity keeps the wavelet's symmetry.
    has_odd_orders = pattern[n % 2 == 1].any()
    lowest_order = np.where(np.abs(n) == 1, 1j, 0) if has_odd_orders else np.where(n == 0, 1, 0)
    for row in table[1:-1]:
        if not row.any():
            row[:] = lowest_order
        row /= np.sqrt((np.abs(row) ** 2).sum())
    return table


def require_orders_within_degrees(name: str, table: np.ndarray) -> None:
    """Refuses a table [l, n] with a value at |n| > l, where there is no harmonic."""
    n = orders((table.shape[1] + 1) // 2)
    degrees = np.arange(len(table))[:, None]
    misplaced = (table != 0) & (np.abs(n) > degrees)
    if misplaced.any():
        l, column = np.argwhere(misplaced)[0]
        raise S2dwError(f"{name} is not zero at l = {l}, n = {n[column]}, where |n| exceeds l")


def mirror_image(split: np.ndarray) -> np.ndarray:
    """(-1)^n conj(S_l,-n), the split of the conjugate wavelet. A real wavelet is its own."""
    n = orders((split.shape[-1] + 1) // 2)
    signs = np.where(n % 2 == 0, 1, -1)
    return signs * split[..., ::-1].conj()


def make_real_if_close(split: np.ndarray) -> np.ndarray:
    """Makes a wavelet exactly real if it is so to within rounding."""
    mirrored = mirror_image(split)
    if np.abs(split - mirrored).max() <= ROUNDING * np.abs(split).max():
        return (split + mirrored) / 2
    return split


def orientations(split: np.ndarray, *, full_circle: bool = False) -> np.ndarray:
    """Enough to steer: N on [0, pi) if all orders have one parity, else 2N - 1 on [0, 2 pi)."""
    order_count = split.shape[-1]
    has_both_parities = split[..., 1::2].any()
    if full_circle or has_both_parities:
        return 2 * np.pi * np.arange(order_count) / order_count
    azimuthal_band_limit = (order_count + 1) // 2
    return np.pi * np.arange(azimuthal_band_limit) / azimuthal_band_limit


def require_unity(what: str, values: np.ndarray, first: int = 0) -> None:
    """Refuses a function of l that is not one at every degree from `first`."""
    wrong = first + np.flatnonzero(np.abs(values[first:] - 1) > TOLERANCE)
    if len(wrong):
        raise S2dwError(
            f"the wavelets are not admissible at l = {wrong[0]}: "
            f"{what} is {values[wrong[0]]:.12g}, not 1"
        )
