"""Harmonic coefficients with every m, as B^2 values at index l (l + 1) + m."""

import math

import numpy as np

from .alm_layout import band_limit_of, part_factors


def _full_indices(band_limit: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each (l, m) in healpy's order: the index of +m, the index of -m, and (-1)^m."""
    m, l = np.triu_indices(band_limit)
    order_zero = l * (l + 1)
    signs = 1 - 2 * (m % 2)
    return order_zero + m, order_zero - m, signs


def from_full(flm: np.ndarray, spin: int = 0) -> np.ndarray:
    """The two real parts of a complex signal whose f_lm are at index l (l + 1) + m.

    A real part has a_l,-m = (-1)^m conj(a_lm). So the sum and the difference of f_lm and its mirror
    image separate the two.
    """
    plus, minus, signs = _full_indices(math.isqrt(len(flm)))
    positive_orders = flm[plus]
    mirrored = signs * flm[minus].conj()
    first_factor, second_factor = part_factors(2, spin)
    first_part = (positive_orders + mirrored) / (2 * first_factor)
    second_part = (positive_orders - mirrored) / (2 * second_factor)
    return np.array([first_part, second_part])


def to_full(alm: np.ndarray, spin: int = 0) -> np.ndarray:
    """f_lm at index l (l + 1) + m, for every m, from one or two real parts."""
    rows = np.atleast_2d(alm)
    band_limit = band_limit_of(rows.shape[1]) or 0
    plus, minus, signs = _full_indices(band_limit)
    factors = np.array(part_factors(len(rows), spin))[:, None]
    flm = np.empty(band_limit**2, complex)
    flm[minus] = signs * (factors * rows.conj()).sum(axis=0)
    flm[plus] = (factors * rows).sum(axis=0)
    return flm
