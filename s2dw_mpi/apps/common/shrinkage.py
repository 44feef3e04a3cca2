"""Rules that shrink the coefficients of one depth towards zero, in place.

The real and imaginary parts of complex coefficients are shrunk separately.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi._choices import SHRINKAGE_RULES
from s2dw_mpi.errors import S2dwError, require_choice, require_number

from .moments import Samples
from .priors import GAUSSIAN, GeneralisedGaussian

BATCH = 2**16  # values that are shrunk at a time, so that their temporaries stay in cache
# Each level of noise needs a table of its own, so ln(sigma) is rounded to this many steps a unit.
NOISE_STEPS = 5
FAINT_VARIANCE = 1e-3  # of the noise's, for a signal that shows only in the kurtosis

Level = float | np.ndarray  # one for a depth, or one for each sample of a plane


@dataclass(frozen=True)
class Rule:
    """One of `SHRINKAGE_RULES`. A hard or soft one has a threshold, in sigmas of the noise."""

    name: str
    threshold: float | None = None

    @classmethod
    def named(cls, method: str, threshold: float | None) -> "Rule":
        """Checks a caller's choice, and supplies the default threshold."""
        require_choice("`method`", method, SHRINKAGE_RULES)
        if method not in _defaults.DENOISE_THRESHOLDS:
            if threshold is not None:
                raise S2dwError("`threshold` goes with `method='hard'` or `method='soft'`")
            return cls(method)
        if threshold is None:
            return cls(method, _defaults.DENOISE_THRESHOLDS[method])
        return cls(method, require_number("`threshold`", threshold, strict=False))

    def apply(
        self, array: np.ndarray, samples: Samples, sigma: float, local_noise: Level = 1.0
    ) -> GeneralisedGaussian | None:
        """Shrinks an `array` whose noise is `sigma` times `local_noise`.

        Returns the prior that it fitted to the array's `samples`, if the rule has one.
        """
        if self.threshold is not None:
            function = hard if self.name == "hard" else soft
            threshold(array, function, self.threshold * sigma * local_noise)
            return None
        prior = fit_prior(samples, sigma * local_noise)
        estimator = prior.posterior_mode if self.name == "map" else prior.posterior_mean
        if np.ndim(local_noise) == 0:
            in_batches(array, partial(estimator, sigma=sigma * float(local_noise)))
            return prior
        steps = np.round(NOISE_STEPS * np.log(local_noise))
        for step in np.unique(steps):
            values = np.ascontiguousarray(array[:, steps == step])
            in_batches(values, partial(estimator, sigma=sigma * np.exp(step / NOISE_STEPS)))
            array[:, steps == step] = values
        return prior


def in_batches(array: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> None:
    """Replaces the real numbers of a contiguous array by a function of them."""
    flat = array.view(float).reshape(-1)
    for start in range(0, len(flat), BATCH):
        batch = slice(start, start + BATCH)
        flat[batch] = function(flat[batch])


def hard(values: np.ndarray, level: Level) -> np.ndarray:
    return np.where(np.abs(values) > level, values, 0)


def soft(values: np.ndarray, level: Level) -> np.ndarray:
    return values - values.clip(-level, level)


def threshold(array: np.ndarray, function: Callable[..., np.ndarray], level: Level) -> None:
    """Applies `hard` or `soft` in place."""
    if np.ndim(level) == 0:
        in_batches(array, partial(function, level=level))
        return
    parts = [array.real, array.imag] if np.iscomplexobj(array) else [array]
    for part in parts:
        part[...] = function(part, level)


def fit_prior(samples: Samples, sigma: Level) -> GeneralisedGaussian:
    """Fits noisy samples. Gaussian noise adds to the variance, and to no higher cumulant."""
    total_variance, kurtosis = samples.variance_and_kurtosis()
    if isinstance(sigma, np.ndarray):
        sigmas = replace(samples, values=np.broadcast_to(sigma, samples.values.shape))
        noise_variance, kurtosis_of_sigmas = sigmas.variance_and_kurtosis()
        # Uneven noise has a kurtosis of its own.
        noise_share = noise_variance / (total_variance or 1)
        kurtosis -= 3 * (kurtosis_of_sigmas - 1) * noise_share**2
    else:
        noise_variance = sigma**2

    variance = total_variance - noise_variance
    if variance <= 0 and kurtosis > 3:
        # The few large coefficients of a sparse signal still show in the kurtosis.
        variance = FAINT_VARIANCE * noise_variance
    if variance <= 0:
        return GeneralisedGaussian(scale=0, shape=GAUSSIAN)
    excess_kurtosis = (kurtosis - 3) * (total_variance / variance) ** 2
    return GeneralisedGaussian.from_moments(variance, 3 + excess_kurtosis)
