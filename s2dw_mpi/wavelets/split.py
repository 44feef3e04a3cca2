"""Directional splits S_ln, and the orientations that steer them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_table

TOLERANCE = 1e-10  # of the admissibility checks; what passes is then normalised exactly
SplitFunction = Callable[[int, int], complex]


def orders(azimuthal_band_limit: int) -> np.ndarray:
    return np.arange(1 - azimuthal_band_limit, azimuthal_band_limit)


def binomial_split(azimuthal_band_limit: int) -> np.ndarray:
    """The paper's binomial split (section 4.4), for l up to where it stops changing."""
    centre = azimuthal_band_limit - 1
    split = np.zeros((max(azimuthal_band_limit, 2), 2 * centre + 1), complex)
    # Pascal's triangle, halved at each row, never overflows.
    powers = np.ones(1, np.longdouble)
    for l in range(1, len(split)):
        gamma = min(centre, l - (centre + l) % 2)
        while len(powers) <= gamma:
            powers = (np.append(powers, 0) + np.append(0, powers)) / 2
        split[l, centre - gamma : centre + gamma + 1 : 2] = np.sqrt(powers)
    return split * (1j if centre % 2 else 1)


def custom_split(
    split: ArrayLike | SplitFunction, band_limit: int, azimuthal_band_limit: int
) -> np.ndarray:
    """A user's split as a table, checked to have unit norm at each l."""
    n = orders(azimuthal_band_limit)
    if callable(split):
        split = [
            [split(l, int(m)) if l and abs(m) <= l else 0 for m in n] for l in range(band_limit)
        ]
    table = require_table("split", split, complex)
    if table.ndim not in (1, 2) or table.shape[-1] != len(n):
        raise S2dwError(
            f"split has shape {table.shape}; expected ({len(n)},) or (degrees, {len(n)}), "
            f"for the orders n from {n[0]} to {n[-1]}"
        )
    if table.ndim == 1:
        table = _truncate(table, n)
    elif len(table) < 2:
        raise S2dwError("split needs a row for l = 0 and at least one more")
    table = table[:band_limit]
    table[0] = 0

    beyond = (table != 0) & (np.abs(n) > np.arange(len(table))[:, None])
    if beyond.any():
        l, column = np.argwhere(beyond)[0]
        raise S2dwError(f"split is not zero at l = {l}, n = {n[column]}, where |n| exceeds l")
    power = (np.abs(table) ** 2).sum(axis=1)
    require_unity("the sum of |S_ln|^2 over n", power, first=1)
    table[1:] /= np.sqrt(power[1:, None])
    return make_real_if_close(table)


def _truncate(pattern: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Rows for the low degrees, which cannot hold every order of the pattern."""
    degrees = np.arange(max(n[-1], 1) + 1)
    table = np.where(np.abs(n) <= degrees[:, None], pattern, 0)
    # Where none is left, the lowest order of the pattern's parity keeps the wavelet's symmetry.
    lowest = np.where(np.abs(n) == 1, 1j, 0) if pattern[n % 2 == 1].any() else n == 0
    for row in table[1:-1]:
        if not row.any():
            row[:] = lowest
        row /= np.sqrt((np.abs(row) ** 2).sum())
    return table


def make_real_if_close(split: np.ndarray) -> np.ndarray:
    """Imposes conj(S_ln) = (-1)^n S_l,-n on a split that obeys it to within rounding."""
    signs = 1 - 2 * (orders((split.shape[-1] + 1) // 2) % 2)
    mirrored = signs * split[..., ::-1].conj()
    close = np.abs(split - mirrored).max() <= 1e-13 * np.abs(split).max()
    return (split + mirrored) / 2 if close else split


def orientations(split: np.ndarray, *, full_circle: bool = False) -> np.ndarray:
    """Enough to steer: N on [0, pi) if all orders have one parity, else 2N - 1 on [0, 2 pi)."""
    count = split.shape[-1]
    if full_circle or split[..., 1::2].any():
        return 2 * np.pi * np.arange(count) / count
    return np.pi * np.arange((count + 1) // 2) / ((count + 1) // 2)


def require_unity(what: str, values: np.ndarray, first: int = 0) -> None:
    wrong = first + np.flatnonzero(np.abs(values[first:] - 1) > TOLERANCE)
    if len(wrong):
        raise S2dwError(
            f"the wavelets are not admissible at l = {wrong[0]}: "
            f"{what} is {values[wrong[0]]:.12g}, not 1"
        )
