"""Scaling functions, and the kernels that are their differences (the paper's section 4.2).

Number the scaling functions so that K_j^2 = Phi_j^2 - Phi_{j+1}^2: Phi_0 is one below the band
limit, and Phi_{J+1} is what the wavelets leave. Each is computed together with 1 - Phi^2, because
the root of a difference of numbers near one would lose half its digits.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache

import ducc0
import numpy as np

from s2dw_mpi.errors import S2dwError, require_table

from .split import TOLERANCE

Edge = tuple[np.ndarray, np.ndarray]  # Phi^2 and 1 - Phi^2
ScalingFunction = Callable[[np.ndarray], np.ndarray]
KERNELS = ("paper", "s2dw", "needlet", "spline")

# In s = atanh(t) the bump is analytic in a strip, and underflows beyond this reach.
_PANELS = np.linspace(-3.7, 3.7, 149)


def snap(x: float, tolerance: float | None = None) -> float:
    """The integer that x is in exact arithmetic, if there is one."""
    near = abs(x - round(x)) <= (1e-12 * x if tolerance is None else tolerance)
    return float(round(x)) if near else x


def knot(band_limit: float, alpha: float, depth: int) -> float:
    """alpha^-j B, where the kernel of depth j peaks."""
    return snap(band_limit * alpha**-depth)


def deepest(band_limit: int, alpha: float) -> int:
    """The largest J: log_alpha(B), rounded up."""
    depth = max(1, math.ceil(math.log(band_limit) / math.log(alpha)) - 1)
    return depth if knot(band_limit, alpha, depth) <= 1 else depth + 1


def transition(kernel: str, anchor: float, alpha: float, index: int) -> tuple[float, float]:
    """The interval over which Phi_index falls from one to zero, for index >= 1."""
    high = knot(anchor, alpha, index - 1)
    if kernel == "s2dw":
        high = math.ceil(snap(high, 1e-5))
        return math.floor(snap(high / alpha, 1e-5)), high
    return (0 if kernel == "spline" else knot(anchor, alpha, index)), high


def bump(t: np.ndarray) -> np.ndarray:
    """The paper's continuous kernel, exp(-1 / (1 - t^2))."""
    inside = np.abs(t) < 1
    return np.where(inside, np.exp(-1 / np.where(inside, 1 - t * t, 1)), 0)


@cache
def _rule() -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    return (1 + np.cos(ducc0.misc.GL_thetas(12))) / 2, ducc0.misc.GL_weights(12, 1) / (4 * np.pi)


def _integrals(a: np.ndarray, b: np.ndarray, ratio: float, power: int) -> np.ndarray:
    """The integrals of bump(t)^power dt / k from s = a to b, with k linear from `ratio` to 1."""
    nodes, weights = _rule()
    grow = np.exp(2 * (a[:, None] + (b - a)[:, None] * nodes))
    cosh2 = (grow + 2 + 1 / grow) / 4
    k = (ratio + grow) / (1 + grow)
    return (b - a) * (np.exp(-power * cosh2) / (cosh2 * k) * weights).sum(axis=1)


@lru_cache(maxsize=8)
def _tails(ratio: float, power: int) -> Edge:
    """The integrals above and below each panel edge."""
    panels = _integrals(_PANELS[:-1], _PANELS[1:], ratio, power).astype(np.longdouble)
    above, below = np.append(panels[::-1].cumsum()[::-1], 0), np.append(0, panels.cumsum())
    return above.astype(float), below.astype(float)


def smooth_edge(k: np.ndarray, low: float, high: float, ratio: float, power: int) -> Edge:
    """Phi^2 for low < k < high, as the bump's integral above k. Only the smaller tail is summed."""
    above, below = _tails(ratio, power)
    s = np.clip(np.log((k - low) / (high - k)) / 2, _PANELS[0], _PANELS[-1])
    panel = np.clip(np.searchsorted(_PANELS, s) - 1, 0, len(_PANELS) - 2)
    upper = above[panel + 1] < below[panel]
    part = np.abs(_integrals(s, _PANELS[panel + upper], ratio, power))
    tail = (part + np.where(upper, above[panel + 1], below[panel])) / above[0]
    return np.where(upper, tail, 1 - tail), np.where(upper, 1 - tail, tail)


def _spline_edge(x: np.ndarray) -> Edge:
    """Phi^2 = 3/2 B_3(2x), with B_3 the cubic B-spline."""
    rise = np.where(x < 0.5, 6 * x * x * (1 - x), 1 - 2 * (1 - x) ** 3)
    return np.where(x < 0.5, 1 - rise, 2 * (1 - x) ** 3), rise


def _edges(kernel: str, band_limit: int, anchor: float, alpha: float, count: int) -> Iterator[Edge]:
    for index in range(1, count + 1):
        low, high = transition(kernel, anchor, alpha, index)
        size = min(max(1, math.ceil(high)), band_limit)
        fall, rise = np.ones(size), np.zeros(size)
        first = math.floor(low) + 1
        k = np.arange(first, len(fall), dtype=float)
        if kernel == "spline":
            fall[first:], rise[first:] = _spline_edge(k / high)
        elif len(k):
            # Standard needlets integrate the bump itself, with no weight in k.
            shape = {"needlet": (1, 1), "s2dw": (low / high, 2)}.get(kernel, (1 / alpha, 2))
            fall[first:], rise[first:] = smooth_edge(k, low, high, *shape)
        yield fall, rise


def _custom_edges(
    function: ScalingFunction, band_limit: int, alpha: float, count: int
) -> Iterator[Edge]:
    for index in range(count):
        high = knot(band_limit, alpha, index)
        x = np.arange(max(1, math.ceil(high))) / high if high else np.zeros(1)
        fall = require_table("the scaling function", function(x), float) ** 2
        if fall.shape != x.shape:
            raise S2dwError("the scaling function must return one value for each value it is given")
        yield fall, 1 - fall


def kernel_tables(
    kernel: str | ScalingFunction, band_limit: int, alpha: float, max_depth: int, anchor: float = 0
) -> tuple[np.ndarray, tuple[int, ...], np.ndarray]:
    """K_j(l), the band limits B_j, and the Phi^2 that is left. K_0 peaks at `anchor`, or at B."""
    if isinstance(kernel, str):
        edges = _edges(kernel, band_limit, anchor or band_limit, alpha, max_depth + 1)
    else:
        edges = _custom_edges(kernel, band_limit, alpha, max_depth + 1)
    kernels, limits = np.zeros((max_depth + 1, band_limit)), []
    fall, rise = np.ones(band_limit), np.zeros(band_limit)
    for depth, (next_fall, next_rise) in enumerate(edges):
        square, shared = fall.copy(), len(next_fall)
        square[:shared] = np.where(
            fall[:shared] < 0.5, fall[:shared] - next_fall, next_rise - rise[:shared]
        )
        if square.min() < -TOLERANCE:
            raise S2dwError(
                f"the wavelets are not admissible at l = {square.argmin()}: the scaling function "
                f"must fall from 1 to 0, but leaves K^2 = {square.min():.3g} at depth {depth}"
            )
        kernels[depth, : len(square)] = np.sqrt(square.clip(0))
        limits.append(len(square))
        fall, rise = next_fall, next_rise
    return kernels, tuple(limits), fall
