"""Scaling functions, and the kernels that are their differences (the paper's section 4.2).

The scaling functions are numbered so that K_j^2 = Phi_j^2 - Phi_{j+1}^2. Phi_0 is one below the
band limit, and Phi_{J+1} is what the wavelets leave. Each falls from one to zero over an interval
of wavenumbers k, its *transition*.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import ducc0
import numpy as np

from s2dw_mpi.errors import S2dwError, require_table

from .limits import require_room
from .split import TOLERANCE

ScalingFunction = Callable[[np.ndarray], np.ndarray]

# The bump is integrated over s = atanh(t), in which it is analytic in a strip. Beyond these panels
# it underflows, and on each of them a Gauss-Legendre rule of this many points is exact to rounding.
_PANEL_EDGES = np.linspace(-3.7, 3.7, 149)
_POINTS_PER_PANEL = 12
_S2DW_ROUNDING = 1e-5  # S2DW takes a knot that is this close to an integer for that integer.


class Edge(NamedTuple):
    """One scaling function, as Phi^2 and 1 - Phi^2.

    Both are kept, because the root of a difference of numbers near one would lose half its digits.
    """

    falling: np.ndarray
    rising: np.ndarray


def snap(x: float, tolerance: float | None = None) -> float:
    """The integer that x is in exact arithmetic, if there is one. Otherwise x."""
    if tolerance is None:
        tolerance = 1e-12 * x
    return float(round(x)) if abs(x - round(x)) <= tolerance else x


def knot(band_limit: float, alpha: float, depth: int) -> float:
    """alpha^-j B, where the kernel of depth j peaks."""
    return snap(band_limit * alpha**-depth)


def deepest(band_limit: int, alpha: float) -> int:
    """The largest J: log_alpha(B), rounded up."""
    # The logarithms may round either way, so start one lower and let the knot decide.
    depth = max(1, math.ceil(math.log(band_limit) / math.log(alpha)) - 1)
    return depth if knot(band_limit, alpha, depth) <= 1 else depth + 1


def transition(kernel: str, anchor: float, alpha: float, index: int) -> tuple[float, float]:
    """The interval over which Phi_index falls from one to zero, for index >= 1."""
    high = knot(anchor, alpha, index - 1)
    if kernel == "s2dw":
        high = math.ceil(snap(high, _S2DW_ROUNDING))
        return math.floor(snap(high / alpha, _S2DW_ROUNDING)), high
    if kernel == "spline":
        return 0, high
    return knot(anchor, alpha, index), high


def bump(t: np.ndarray) -> np.ndarray:
    """The paper's continuous kernel: exp(-1 / (1 - t^2)) for |t| < 1, and zero elsewhere."""
    inside = np.abs(t) < 1
    denominator = np.where(inside, 1 - t * t, 1)
    return np.where(inside, np.exp(-1 / denominator), 0)


@cache
def _gauss_legendre() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1)."""
    nodes = (1 + np.cos(ducc0.misc.GL_thetas(_POINTS_PER_PANEL))) / 2
    weights = ducc0.misc.GL_weights(_POINTS_PER_PANEL, 1) / (4 * np.pi)
    return nodes, weights


def _bump_integrals(start: np.ndarray, stop: np.ndarray, ratio: float, power: int) -> np.ndarray:
    """The integrals of bump(t)^power dt / k between values of s = atanh(t).

    k is linear in t, from `ratio` to 1. In s, the bump is exp(-cosh^2 s) and dt is ds / cosh^2 s.
    """
    nodes, weights = _gauss_legendre()
    width = stop - start
    exp_2s = np.exp(2 * (start[:, None] + width[:, None] * nodes))
    cosh_squared = (exp_2s + 2 + 1 / exp_2s) / 4
    k = (ratio + exp_2s) / (1 + exp_2s)
    integrand = np.exp(-power * cosh_squared) / (cosh_squared * k)
    return width * (integrand * weights).sum(axis=1)


@lru_cache(maxsize=8)
def _bump_tails(ratio: float, power: int) -> tuple[np.ndarray, np.ndarray]:
    """The integrals above and below each panel edge."""
    panels = _bump_integrals(_PANEL_EDGES[:-1], _PANEL_EDGES[1:], ratio, power)
    panels = panels.astype(np.longdouble)
    above = np.append(panels[::-1].cumsum()[::-1], 0)
    below = np.append(0, panels.cumsum())
    return above.astype(float), below.astype(float)


def smooth_edge(k: np.ndarray, low: float, high: float, ratio: float, power: int) -> Edge:
    """Phi^2 for low < k < high, as the share of the bump's integral that lies above k.

    The smaller of the two tails is summed, so that it keeps its digits.
    """
    above, below = _bump_tails(ratio, power)
    s = np.clip(np.log((k - low) / (high - k)) / 2, _PANEL_EDGES[0], _PANEL_EDGES[-1])
    panel = np.clip(np.searchsorted(_PANEL_EDGES, s) - 1, 0, len(_PANEL_EDGES) - 2)
    upper_is_smaller = above[panel + 1] < below[panel]

    outer_edge = np.where(upper_is_smaller, _PANEL_EDGES[panel + 1], _PANEL_EDGES[panel])
    within_panel = np.abs(_bump_integrals(s, outer_edge, ratio, power))
    whole_panels = np.where(upper_is_smaller, above[panel + 1], below[panel])
    tail = (within_panel + whole_panels) / above[0]
    return Edge(
        falling=np.where(upper_is_smaller, tail, 1 - tail),
        rising=np.where(upper_is_smaller, 1 - tail, tail),
    )


def _spline_edge(x: np.ndarray) -> Edge:
    """Phi^2 = 3/2 B_3(2x), with B_3 the cubic B-spline."""
    rising = np.where(x < 0.5, 6 * x * x * (1 - x), 1 - 2 * (1 - x) ** 3)
    falling = np.where(x < 0.5, 1 - rising, 2 * (1 - x) ** 3)
    return Edge(falling, rising)


def _edge_in_transition(kernel: str, k: np.ndarray, low: float, high: float, alpha: float) -> Edge:
    if kernel == "spline":
        return _spline_edge(k / high)
    if kernel == "needlet":  # Standard needlets integrate the bump itself, with no weight in k.
        return smooth_edge(k, low, high, ratio=1, power=1)
    ratio = low / high if kernel == "s2dw" else 1 / alpha
    return smooth_edge(k, low, high, ratio, power=2)


def _named_edges(
    kernel: str, band_limit: int, anchor: float, alpha: float, count: int
) -> Iterator[Edge]:
    """Phi_1 to Phi_count of one of `KERNELS`, each up to the degree at which it ends."""
    for index in range(1, count + 1):
        low, high = transition(kernel, anchor, alpha, index)
        size = min(max(1, math.ceil(high)), band_limit)
        edge = Edge(falling=np.ones(size), rising=np.zeros(size))
        first = math.floor(low) + 1
        if first < size:
            k = np.arange(first, size, dtype=float)
            inside = _edge_in_transition(kernel, k, low, high, alpha)
            edge.falling[first:] = inside.falling
            edge.rising[first:] = inside.rising
        yield edge


def _custom_edges(
    function: ScalingFunction, band_limit: int, alpha: float, count: int
) -> Iterator[Edge]:
    """The same for a user's scaling function."""
    for index in range(count):
        high = knot(band_limit, alpha, index)
        x = np.arange(max(1, math.ceil(high))) / high if high else np.zeros(1)
        falling = require_table("the scaling function", function(x), float) ** 2
        if falling.shape != x.shape:
            raise S2dwError("the scaling function must return one value for each value it is given")
        yield Edge(falling, 1 - falling)


def _squared_kernel(wider: Edge, narrower: Edge) -> np.ndarray:
    """The difference of two Phi^2, taken between whichever of their forms is the smaller."""
    square = wider.falling.copy()
    both = slice(len(narrower.falling))
    square[both] = np.where(
        wider.falling[both] < 0.5,
        wider.falling[both] - narrower.falling,
        narrower.rising - wider.rising[both],
    )
    return square


def kernel_tables(
    kernel: str | ScalingFunction, band_limit: int, alpha: float, max_depth: int, anchor: float = 0
) -> tuple[np.ndarray, tuple[int, ...], np.ndarray]:
    """K_j(l), the band limits B_j, and the Phi^2 that is left. K_0 peaks at `anchor`, or at B."""
    count = max_depth + 1
    require_room(f"{count} kernels", 8 * count * band_limit, "raise `alpha`, or lower `band_limit`")
    if isinstance(kernel, str):
        edges = _named_edges(kernel, band_limit, anchor or band_limit, alpha, count)
    else:
        edges = _custom_edges(kernel, band_limit, alpha, count)

    kernels = np.zeros((count, band_limit))
    band_limits = []
    wider = Edge(falling=np.ones(band_limit), rising=np.zeros(band_limit))
    for depth, narrower in enumerate(edges):
        square = _squared_kernel(wider, narrower)
        if square.min() < -TOLERANCE:
            raise S2dwError(
                f"the wavelets are not admissible at l = {square.argmin()}: the scaling function "
                f"must fall from 1 to 0, but leaves K^2 = {square.min():.3g} at depth {depth}"
            )
        kernels[depth, : len(square)] = np.sqrt(square.clip(0))
        band_limits.append(len(square))
        wider = narrower
    return kernels, tuple(band_limits), wider.falling
