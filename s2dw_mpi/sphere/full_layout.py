"""Harmonic coefficients with every m, as B^2 values at index l (l + 1) + m."""

import math

import numpy as np

from .alm import band_limit_of, part_factors


def _full_indices(band_limit: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    m, l = np.triu_indices(band_limit)
    return l * (l + 1) + m, l * (l + 1) - m, 1 - 2 * (m % 2)


def from_full(flm: np.ndarray, spin: int = 0) -> np.ndarray:
    """The two real parts of a complex signal whose f_lm are at index l (l + 1) + m."""
    plus, minus, signs = _full_indices(math.isqrt(len(flm)))
    own, mirrored = flm[plus], signs * flm[minus].conj()
    real, imaginary = part_factors(2, spin)
    return np.array([(own + mirrored) / (2 * real), (own - mirrored) / (2 * imaginary)])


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
