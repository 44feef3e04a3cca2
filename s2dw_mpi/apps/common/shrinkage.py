"""Rules that shrink the coefficients of one depth towards zero, in place."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .moments import Samples
from .priors import GeneralisedGaussian

METHODS = ("refined", "mean", "map", "hard", "soft")
THRESHOLDS = {"hard": 3.0, "soft": 1.5}  # in standard deviations of the noise
_BATCH = 2**16
Level = float | np.ndarray  # one for a depth, or one for each sample of a plane


def in_batches(array: np.ndarray, rule: Callable[[np.ndarray], np.ndarray]) -> None:
    """Real and imaginary parts are shrunk separately."""
    flat = array.view(float).reshape(-1)
    for start in range(0, len(flat), _BATCH):
        flat[start : start + _BATCH] = rule(flat[start : start + _BATCH])


def hard(values: np.ndarray, level: Level) -> np.ndarray:
    return values * (np.abs(values) > level)


def soft(values: np.ndarray, level: Level) -> np.ndarray:
    return values - values.clip(-level, level)


def threshold(array: np.ndarray, rule: Callable[..., np.ndarray], level: Level) -> None:
    if not np.ndim(level):
        in_batches(array, partial(rule, level=level))
        return
    for part in (array.real, array.imag) if np.iscomplexobj(array) else (array,):
        part[...] = rule(part, level)


def wiener(array: np.ndarray, pilot: np.ndarray, sigma: Level) -> None:
    """Each coefficient's own Wiener factor, with the signal's power taken from an earlier estimate.

    A little of the power at the other orientations steadies it.
    """
    shared = 0.1 * sum(np.abs(plane) ** 2 for plane in pilot) / len(pilot)
    noise = sigma**2 * (1 + np.iscomplexobj(array))
    for plane, guess in zip(array, pilot, strict=True) if np.any(sigma) else ():
        power = 0.9 * np.abs(guess) ** 2 + shared
        plane *= power / (power + noise)


def fit_prior(samples: Samples, sigma: Level) -> GeneralisedGaussian:
    """From noisy samples: Gaussian noise adds to the variance, and to no higher cumulant."""
    total, kurtosis = samples.variance_and_kurtosis()
    if isinstance(sigma, np.ndarray):  # uneven noise has a kurtosis of its own
        noise, spread = replace(
            samples, values=np.broadcast_to(sigma, samples.values.shape)
        ).variance_and_kurtosis()
        kurtosis -= 3 * (spread - 1) * (noise / (total or 1)) ** 2
    else:
        noise = sigma**2
    variance = total - noise
    if variance <= 0:
        # The few large coefficients of a sparse signal still show in the kurtosis.
        variance = 1e-3 * noise * (kurtosis > 3)
    if not variance:
        return GeneralisedGaussian(0, 2)
    return GeneralisedGaussian.from_moments(variance, 3 + (kurtosis - 3) * (total / variance) ** 2)
