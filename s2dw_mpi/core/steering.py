"""Coefficients at any orientation, from those at the sampled ones (the paper's section 3.3).

At each point, W(chi) is a short Fourier series in chi, and the sampled orientations determine it.
"""

import numpy as np

from s2dw_mpi.wavelets import FilterBank
from s2dw_mpi.wavelets.split import orders

_TRIALS_AT_ONCE = 2**20  # This bounds the memory of the search for a peak.
# So many trial angles for each order bring one so near the peak that three Newton steps finish it.
_TRIALS_PER_ORDER = 16
_NEWTON_STEPS = 3


def sampled_orders(wavelets: FilterBank) -> np.ndarray:
    """The n of the Fourier series in chi: all of them, or those with the parity of N - 1."""
    all_orders = orders(wavelets.azimuthal_band_limit)
    return all_orders if len(wavelets.chi) == len(all_orders) else all_orders[::2]


def _weight(n: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """The interpolation function k(chi): the mean of e^(in chi) over the orders n."""
    total = np.zeros(np.shape(angle))
    for order in n[n >= 0]:
        multiplicity = 1 if order == 0 else 2  # Order -n is counted with order n.
        total += multiplicity * np.cos(order * angle)
    return total / len(n)


def steer(wavelets: FilterBank, planes: np.ndarray, chi: np.ndarray) -> np.ndarray:
    """The coefficients at `chi`, which is one angle or one for each point."""
    n = sampled_orders(wavelets)
    result = np.zeros(planes.shape[1:], planes.dtype)
    for sampled_chi, plane in zip(wavelets.chi, planes, strict=True):
        result += _weight(n, chi - sampled_chi) * plane
    return result


def orientation_period(wavelets: FilterBank) -> float:
    """The period of |W| in chi, which is pi if its orders have one parity, and otherwise 2 pi."""
    n = sampled_orders(wavelets)
    has_one_parity = len(n) == 1 or n[1] - n[0] == 2
    return np.pi if has_one_parity else 2 * np.pi


def dominant_orientation(wavelets: FilterBank, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each point, the angle at which |W| is largest, and that largest value.

    The angle is in [0, pi) if |W| has that period, and otherwise in [0, 2 pi).
    """
    n = sampled_orders(wavelets)
    samples = planes.reshape(len(planes), -1)
    angle = np.zeros(samples.shape[1])
    amplitude = np.abs(samples[0])
    if len(n) > 1:
        period = orientation_period(wavelets)
        points_at_once = max(1, _TRIALS_AT_ONCE // (_TRIALS_PER_ORDER * len(n)))
        for start in range(0, len(angle), points_at_once):
            batch = slice(start, start + points_at_once)
            angle[batch], amplitude[batch] = _maximise(n, wavelets.chi, samples[:, batch], period)
    return angle.reshape(planes.shape[1:]), amplitude.reshape(planes.shape[1:])


def _maximise(
    n: np.ndarray, chi: np.ndarray, samples: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """A search among trial angles for the highest peak of |W|, then Newton's method for its top."""
    trials = np.linspace(0, period, _TRIALS_PER_ORDER * len(n), endpoint=False)
    trial_spacing = trials[1]
    at_trials = np.einsum("tp,px->tx", _weight(n, trials[:, None] - chi), samples)
    angle = trials[np.abs(at_trials).argmax(axis=0)]

    series = np.einsum("np,px->nx", np.exp(-1j * n[:, None] * chi) / len(n), samples)
    for _ in range(_NEWTON_STEPS):
        angle = angle - _newton_step(n, series, angle).clip(-trial_spacing, trial_spacing)
    peak = (series * np.exp(1j * n[:, None] * angle)).sum(axis=0)
    # A tiny negative angle wraps to the period itself, so it is wrapped twice.
    return angle % period % period, np.abs(peak)


def _newton_step(n: np.ndarray, series: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """The slope of |W|^2 over its curvature, or zero where it does not curve downwards."""
    terms = series * np.exp(1j * n[:, None] * angle)
    value, first_derivative, second_derivative = (
        np.einsum("n,nx->x", (1j * n) ** power, terms) for power in range(3)
    )
    slope = (value.conj() * first_derivative).real
    curvature = (value.conj() * second_derivative).real + np.abs(first_derivative) ** 2
    return slope / np.where(curvature < 0, curvature, -np.inf)
