"""The generalised Gaussian prior, and estimates under it (the paper's sections 6.4 and 6.5)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # its subpackages load on first use
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_number

SHAPES = (0.05, 2.0)  # from a kurtosis of 6e12 to the Gaussian's 3
_TABLE_STEP = 0.02  # in asinh(y / 8) times 8


def _log_kurtosis(shape: float) -> float:
    return math.lgamma(5 / shape) + math.lgamma(1 / shape) - 2 * math.lgamma(3 / shape)


@dataclass(frozen=True)
class GeneralisedGaussian:
    """The probability density that is proportional to exp(-|x / scale|^shape).

    Attributes:
        scale: Its width, u_j in the paper.
        shape: h_j in the paper, from 0.05 (very sparse) to 2 (Gaussian).
    """

    scale: float
    shape: float

    def __post_init__(self) -> None:
        require_number("the prior's scale", self.scale, strict=False)
        if not SHAPES[0] <= self.shape <= SHAPES[1]:
            raise S2dwError(
                f"the prior's shape must be from {SHAPES[0]} to {SHAPES[1]}, not {self.shape}"
            )

    @classmethod
    def from_moments(cls, variance: float, kurtosis: float) -> "GeneralisedGaussian":
        """Returns the one with this `variance` and `kurtosis`. Up to 3, that is the Gaussian."""
        target = min(math.log(max(kurtosis, 3)), _log_kurtosis(SHAPES[0]))
        shape = SHAPES[1]
        if target > _log_kurtosis(shape):
            shape = scipy.optimize.brentq(lambda h: _log_kurtosis(h) - target, *SHAPES)
        return cls(math.sqrt(max(variance, 0) / cls(1, shape).variance), shape)

    @property
    def variance(self) -> float:
        """The variance of x."""
        return self.scale**2 * math.exp(math.lgamma(3 / self.shape) - math.lgamma(1 / self.shape))

    @property
    def kurtosis(self) -> float:
        """The kurtosis of x, which is 3 for the Gaussian."""
        return math.exp(_log_kurtosis(self.shape))

    def posterior_mode(self, observed: ArrayLike, sigma: float) -> np.ndarray:
        """Returns the most probable x, for each observation.

        Args:
            observed: Values of x plus Gaussian noise.
            sigma: The standard deviation of that noise.
        """
        y = np.asarray(observed, float)
        if not (sigma and self.scale):
            return y * bool(self.scale)
        strength, h = (sigma / self.scale) ** self.shape, self.shape
        size, result = np.abs(y) / sigma, np.zeros(y.shape)
        above = size > _zero_up_to(strength, h)
        result[above] = _stationary(size[above], strength, h)
        return np.copysign(sigma * result, y)

    def posterior_mean(self, observed: ArrayLike, sigma: float) -> np.ndarray:
        """Returns the estimate of x with the least mean square error, for each observation.

        Args:
            observed: Values of x plus Gaussian noise.
            sigma: The standard deviation of that noise.
        """
        y = np.asarray(observed, float)
        if not (sigma and self.scale and y.size):
            return y * bool(self.scale)
        if self.shape == 2:
            return y * (self.variance / (self.variance + sigma**2))
        # A table of the factor mean / y, evenly spaced where it bends and then geometrically.
        position = np.arcsinh(np.abs(y) / (8 * sigma)) * (8 / _TABLE_STEP)
        length = 256 * (1 + int(position.max() + 1) // 256)
        table = _mean_table((sigma / self.scale) ** self.shape, self.shape, length)
        index = position.astype(np.intp)
        position -= index
        factor = table[0].take(index)
        for row in table[1:]:
            factor *= position
            factor += row.take(index)
        return y * factor


# Below, x and y are in units of sigma, and the posterior is exp(-(y - x)^2 / 2 - strength |x|^h).


def _zero_up_to(strength: float, h: float) -> float:
    """The y at which a mode away from zero first beats the one at zero."""
    if h >= 1:
        return strength if h == 1 else 0
    x = (2 * strength * (1 - h)) ** (1 / (2 - h))
    return x + strength * h * x ** (h - 1)


def _stationary(y: np.ndarray, strength: float, h: float) -> np.ndarray:
    """The largest root of x + strength h x^(h-1) = y, which is convex in ln(x) for any h."""
    t = np.log(y)
    if h > 1:
        t = np.minimum(t, np.maximum((t - math.log(strength * h)) / (h - 1), -700))
    active = np.flatnonzero(t > -700)
    for _ in range(200):
        x, pull = np.exp(t[active]), strength * h * np.exp((h - 1) * t[active])
        step = (x + pull - y[active]) / (x + (h - 1) * pull)
        t[active] -= step
        active = active[(step > 1e-13) & (t[active] > -700)]
        if not len(active):
            break
    return np.exp(t)


def _mean_factor(y: np.ndarray, strength: float, h: float) -> np.ndarray:
    """E[x | y] / y for y > 0, by panels that follow both the cusp at zero and the outer mode."""
    has_mode = y > _zero_up_to(strength, h) if h >= 1 else y > _first_mode(strength, h)
    mode = y.copy()
    mode[has_mode] = _stationary(y[has_mode], strength, h)
    width = 1 / np.sqrt(1 + strength * h * max(h - 1, 0) * np.maximum(mode, 1e-100) ** (h - 2))
    around = mode[:, None] + width[:, None] * np.linspace(-10, 10, 9)

    # Below `inner` the likelihood is flat, and the prior's mass is known in closed form.
    inner = 1e-5 * min(1, strength ** (-1 / h) * (1 / h) ** (1 / h)) / max(1, y.max()) ** 0.5
    ladder = np.append(
        np.geomspace(inner, 1, math.ceil(-math.log(inner) * max(h, 0.7))), [2, 4, 6, 9, 12, 16]
    )
    edges = np.sort(np.concatenate([np.tile(ladder, (len(y), 1)), around.clip(inner)], axis=1))
    nodes, rule = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[..., None] / 2
    x = (edges[:, :-1, None] + half * (1 + nodes)).reshape(len(y), -1)
    weights = (half * rule).reshape(len(y), -1)

    exponent = -((y[:, None] - x) ** 2) / 2 - strength * x**h
    core = scipy.special.gammainc(1 / h, strength * inner**h) + 1e-300
    at_zero = math.log(core) + math.lgamma(1 + 1 / h) - math.log(strength) / h - y * y / 2
    top = np.maximum(exponent.max(axis=1), at_zero)
    density, odd = weights * np.exp(exponent - top[:, None]), -np.expm1(-2 * x * y[:, None])
    mass = (density * (2 - odd)).sum(axis=1) + 2 * np.exp(at_zero - top)
    return (density * x * odd).sum(axis=1) / (mass * y)


def _first_mode(strength: float, h: float) -> float:
    """For h < 1, the y from which the posterior has a second mode, with a little to spare."""
    x = (strength * h * (1 - h)) ** (1 / (2 - h))
    return 1.001 * (x + strength * h * x ** (h - 1))


@lru_cache(maxsize=512)
def _mean_table(strength: float, h: float, length: int) -> np.ndarray:
    """Cubic pieces of the factor, [power, interval]."""
    steps = np.arange(length + 1)
    y = np.maximum(8 * np.sinh(steps * _TABLE_STEP / 8), 1e-6)
    return scipy.interpolate.CubicSpline(steps, _mean_factor(y, strength, h)).c
