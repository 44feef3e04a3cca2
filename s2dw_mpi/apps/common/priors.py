"""The generalised Gaussian prior, and estimates under it (the paper's sections 6.4 and 6.5)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # its subpackages load on first use
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_number

from . import posteriors

# The range of shapes, whose kurtosis runs from 6e12 down to 3.
SPARSEST = 0.05
GAUSSIAN = 2.0


def _log_kurtosis(shape: float) -> float:
    return math.lgamma(5 / shape) + math.lgamma(1 / shape) - 2 * math.lgamma(3 / shape)


@dataclass(frozen=True)
class GeneralisedGaussian:
    """The probability density that is proportional to exp(-|x / scale|^shape).

    Attributes:
        scale: Its width, u_j in the paper.
        shape: h_j in the paper, from 0.05 (very sparse) to 2 (Gaussian).

    Raises:
        S2dwError: If the scale is negative, or the shape is outside that range.
    """

    scale: float
    shape: float

    def __post_init__(self) -> None:
        require_number("the prior's scale", self.scale, strict=False)
        if not SPARSEST <= self.shape <= GAUSSIAN:
            raise S2dwError(
                f"the prior's shape must be from {SPARSEST} to {GAUSSIAN}, not {self.shape}"
            )

    @classmethod
    def from_moments(cls, variance: float, kurtosis: float) -> "GeneralisedGaussian":
        """Returns the one with this `variance` and `kurtosis`. Up to 3, that is the Gaussian."""
        target = min(math.log(max(kurtosis, 3)), _log_kurtosis(SPARSEST))
        shape = GAUSSIAN
        if target > _log_kurtosis(GAUSSIAN):
            shape = scipy.optimize.brentq(lambda h: _log_kurtosis(h) - target, SPARSEST, GAUSSIAN)
        variance_at_unit_scale = cls(1, shape).variance
        return cls(math.sqrt(max(variance, 0) / variance_at_unit_scale), shape)

    @property
    def variance(self) -> float:
        """The variance of x."""
        return self.scale**2 * math.exp(math.lgamma(3 / self.shape) - math.lgamma(1 / self.shape))

    @property
    def kurtosis(self) -> float:
        """The kurtosis of x, which is 3 for the Gaussian."""
        return math.exp(_log_kurtosis(self.shape))

    def posterior_mode(self, observed: ArrayLike, sigma: float) -> np.ndarray:
        """Finds the most probable x.

        Args:
            observed: Values of x plus Gaussian noise.
            sigma: The standard deviation of that noise.

        Returns:
            An estimate for each observation.
        """
        y = np.asarray(observed, float)
        if not self.scale:
            return np.zeros_like(y)
        if not sigma:
            return y.copy()
        modes = posteriors.mode(np.abs(y) / sigma, self._strength(sigma), self.shape)
        return np.copysign(sigma * modes, y)

    def posterior_mean(self, observed: ArrayLike, sigma: float) -> np.ndarray:
        """Finds the estimate of x that has the least mean square error.

        Args:
            observed: Values of x plus Gaussian noise.
            sigma: The standard deviation of that noise.

        Returns:
            An estimate for each observation.
        """
        y = np.asarray(observed, float)
        if not self.scale:
            return np.zeros_like(y)
        if not sigma or not y.size:
            return y.copy()
        if self.shape == GAUSSIAN:
            return y * (self.variance / (self.variance + sigma**2))
        return y * posteriors.mean_factor(np.abs(y) / sigma, self._strength(sigma), self.shape)

    def _strength(self, sigma: float) -> float:
        """The factor of |x|^shape in the prior's exponent, with x in units of `sigma`."""
        return float((sigma / self.scale) ** self.shape)
