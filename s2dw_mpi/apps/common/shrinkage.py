"""Rules that shrink the coefficients of one depth towards zero, in place."""

from collections.abc import Callable

import numpy as np

from .moments import Samples
from .priors import GeneralisedGaussian

METHODS = ("refined", "mean", "map", "hard", "soft")
THRESHOLDS = {"hard": 3.0, "soft": 1.5}  # in standard deviations of the noise
_BATCH = 2**16


def in_batches(array: np.ndarray, rule: Callable[[np.ndarray], np.ndarray]) -> None:
    """Real and imaginary parts are shrunk separately."""
    flat = array.view(float).reshape(-1)
    for start in range(0, len(flat), _BATCH):
        flat[start : start + _BATCH] = rule(flat[start : start + _BATCH])


def hard(values: np.ndarray, level: float) -> np.ndarray:
    return values * (np.abs(values) > level)


def soft(values: np.ndarray, level: float) -> np.ndarray:
    return values - values.clip(-level, level)


def wiener(array: np.ndarray, pilot: np.ndarray, sigma: float) -> None:
    """Each coefficient's own Wiener factor, with the signal's power taken from an earlier estimate.

    A little of the power at the other orientations steadies it.
    """
    shared = 0.1 * sum(np.abs(plane) ** 2 for plane in pilot) / len(pilot)
    noise = sigma**2 * (1 + np.iscomplexobj(array))
    for plane, guess in zip(array, pilot, strict=True) if sigma else ():
        power = 0.9 * np.abs(guess) ** 2 + shared
        plane *= power / (power + noise)


def fit_prior(samples: Samples, sigma: float) -> GeneralisedGaussian:
    """From noisy samples: Gaussian noise adds to the variance, and to no higher cumulant."""
    total, kurtosis = samples.variance_and_kurtosis()
    variance = total - sigma**2
    if variance <= 0:
        # The few large coefficients of a sparse signal still show in the kurtosis.
        variance = 1e-3 * sigma**2 * (kurtosis > 3)
    if not variance:
        return GeneralisedGaussian(0, 2)
    return GeneralisedGaussian.from_moments(variance, 3 + (kurtosis - 3) * (total / variance) ** 2)
