"""Coefficients at any orientation, from those at the sampled ones (the paper's section 3.3)."""

import numpy as np

from s2dw_mpi.wavelets import FilterBank
from s2dw_mpi.wavelets.split import orders

_BATCH = 2**20  # trial values held at once


def sampled_orders(wavelets: FilterBank) -> np.ndarray:
    """The n of the Fourier series in chi: all of them, or those with the parity of N - 1."""
    every = orders(wavelets.azimuthal_band_limit)
    return every if len(wavelets.chi) == len(every) else every[::2]


def _weight(n: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """The interpolation function k(chi)."""
    terms = (np.cos(order * angle) * (2 if order else 1) for order in n[n >= 0])
    return np.asarray(sum(terms)) / len(n)


def steer(wavelets: FilterBank, planes: np.ndarray, chi: np.ndarray) -> np.ndarray:
    n, result = sampled_orders(wavelets), np.zeros(planes.shape[1:], planes.dtype)
    for sampled, plane in zip(wavelets.chi, planes, strict=True):
        result += _weight(n, chi - sampled) * plane
    return result


def dominant_orientation(wavelets: FilterBank, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angle is in [0, pi) if |W| has that period, else in [0, 2 pi)."""
    n, flat = sampled_orders(wavelets), planes.reshape(len(planes), -1)
    period = np.pi if len(n) == 1 or n[1] - n[0] == 2 else 2 * np.pi
    angle, amplitude = np.zeros(flat.shape[1]), np.abs(flat[0])
    step = max(1, _BATCH // (16 * len(n)))
    for start in range(0, flat.shape[1] if len(n) > 1 else 0, step):
        part = slice(start, start + step)
        angle[part], amplitude[part] = _maximise(n, wavelets.chi, flat[:, part], period)
    return angle.reshape(planes.shape[1:]), amplitude.reshape(planes.shape[1:])


def _maximise(
    n: np.ndarray, chi: np.ndarray, samples: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """A fine search for the right peak of |W|^2, then Newton's method for its top."""
    trials = np.linspace(0, period, 16 * len(n), endpoint=False)
    coarse = np.einsum("tp,px->tx", _weight(n, trials[:, None] - chi), samples)
    angle = trials[np.abs(coarse).argmax(axis=0)]
    series = np.einsum("np,px->nx", np.exp(-1j * n[:, None] * chi) / len(n), samples)
    for _ in range(3):
        terms = series * np.exp(1j * n[:, None] * angle)
        value, slope, bend = (np.einsum("n,nx->x", (1j * n) ** i, terms) for i in range(3))
        curvature = (value.conj() * bend).real + np.abs(slope) ** 2
        move = (value.conj() * slope).real / np.where(curvature < 0, curvature, -np.inf)
        angle = angle - move.clip(-trials[1], trials[1])
    value = (series * np.exp(1j * n[:, None] * angle)).sum(axis=0)
    return angle % period % period, np.abs(value)  # a tiny negative angle first wraps to the period
