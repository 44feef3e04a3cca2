"""A shortcut: the fields of order n as derivatives of one scalar field, their potential.

With c = cot(theta) and w = m / sin(theta), each order follows from the one below it:

    d^l_m,n+1 = -(d/dtheta + w - n c) d^l_mn / sqrt((l - n)(l + n + 1))

So one sum with n = 0, whose filter has been divided by those roots, gives the sum of order n. That
is F0 + i F1, where F0 and F1 are the two real fields of `channels.py`. The terms with even powers
of w give F0, and the others give i F1. The derivatives are only factors of ik in the Fourier series
in theta, so they cost an FFT each and no Wigner sum.

The field of order 0 can come from the potential of order 2 as well. With x = l (l + 1), its filter
is sqrt(x (x - 2)) times the potential's. At high l that is a x + b to within rounding, and -x is
the Laplacian, d^2/dtheta^2 + c d/dtheta - w^2. Only the lower l then need a sum for what is left.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .channels import Channel, DepthChannels

LEAST_BAND_LIMIT = 700  # below this, the extra FFTs cost more than the sums that they save

# Derivatives magnify rounding. These limits keep the shortcut about as exact as the plain sums.
HIGHEST_ORDER = 4  # of a derivative
LEAST_M_PER_ORDER = 32  # blocks with m below this times the highest n take the plain sums
MOST_RANGE = 300  # of a depth's (highest l / lowest l)^n, by which its potential's filter varies

# The relative error allowed to the line a x + b is this times the band limit. That is about half of
# the rounding error of the sums, which grows with the band limit too.
FIT_ERROR_PER_DEGREE = 5e-17

Operator = dict[tuple[int, int, int], float]  # the coefficient of w^p c^q (d/dtheta)^d at (d, p, q)


@dataclass(frozen=True)
class Potential:
    """A scalar field from which some fields of a depth are derived.

    Attributes:
        order: The highest derivative that is taken of it.
        profile: Its filter is the depth's K_j(l) times this, and is zero beyond its end.
        fields: For each field that it adds to, by index, the operator that is applied to it, and
            the parity of the powers of w that count.
    """

    order: int
    profile: np.ndarray
    fields: dict[int, tuple[Operator, int]]


def potentials_of(depth: DepthChannels, band_limit: int) -> list[Potential]:
    """The potentials of a depth, or none if the shortcut would not pay, or would not be exact."""
    if band_limit < LEAST_BAND_LIMIT or not _is_derivable(depth, band_limit):
        return []
    l = np.arange(band_limit, dtype=float).clip(depth.start)  # the filters vanish below the start
    channels = {channel.order: channel for channel in depth.channels}
    potentials = {order: _potential(depth, channel, l) for order, channel in channels.items()}
    if 0 in potentials and 2 in potentials:
        # Most of the field of order 0 comes from the potential of order 2, by the Laplacian.
        order_zero = potentials.pop(0)
        a, b, missed_share = _linear_fit(l)
        ratio = channels[0].profile[-1] / channels[2].profile[-1]
        operator = _linear_in_x(ratio * a, ratio * b)
        laplacian_fields = dict.fromkeys(order_zero.fields, (operator, 0))
        potentials[2] = replace(potentials[2], fields=potentials[2].fields | laplacian_fields)

        # At low l that misses a share of the field's filter, which keeps a potential of its own.
        stop = len(missed_share)
        if stop > depth.start:
            potentials[0] = replace(order_zero, profile=order_zero.profile[:stop] * missed_share)
    return list(potentials.values())


def _is_derivable(depth: DepthChannels, band_limit: int) -> bool:
    """Whether derivatives of potentials give the depth's fields to within rounding."""
    if not depth.channels or not 0 < depth.order <= HIGHEST_ORDER:
        return False
    orders = {channel.order for channel in depth.channels}
    if len(orders) < len(depth.channels):
        return False
    if depth.start <= depth.order or (band_limit / depth.start) ** depth.order > MOST_RANGE:
        return False
    return all(_is_constant_from(channel.profile, depth.start) for channel in depth.channels)


def _is_constant_from(profile: np.ndarray, start: int) -> bool:
    return bool((profile[start:] == profile[-1]).all())


def _potential(depth: DepthChannels, channel: Channel, l: np.ndarray) -> Potential:
    """The potential that gives the fields of one channel."""
    n = channel.order
    squared_roots = math.prod(((l - i) * (l + i + 1) for i in range(n)), start=np.ones_like(l))
    fields = {
        index: (_raising(n), parity)
        for index, (field_channel, parity) in enumerate(depth.fields)
        if field_channel is channel
    }
    return Potential(n, channel.profile[-1] / np.sqrt(squared_roots), fields)


@cache
def _raising(order: int) -> Operator:
    """The operator that takes d^l_m0 to d^l_mn, but for the roots.

    It applies -(d/dtheta + w - (n - 1) c) to each term of the operator for n - 1, by the product
    rule, with c' = -(1 + c^2) and w' = -c w.
    """
    if order == 0:
        return {(0, 0, 0): 1.0}
    result: Operator = defaultdict(float)
    for (d, p, q), coefficient in _raising(order - 1).items():
        # The derivative acts on the potential.
        result[d + 1, p, q] -= coefficient
        # The term is multiplied by -w.
        result[d, p + 1, q] -= coefficient
        # A factor c comes from (n - 1) c, from the derivative of w^p, and from the c^2 in c'.
        result[d, p, q + 1] += (order - 1 + p + q) * coefficient
        # The 1 in c' gives the rest of the derivative of c^q.
        if q > 0:
            result[d, p, q - 1] += q * coefficient
    return {powers: coefficient for powers, coefficient in result.items() if coefficient}


def _linear_in_x(a: float, b: float) -> Operator:
    """The operator that multiplies degree l by a x + b: b minus a times the Laplacian."""
    return {(2, 0, 0): -a, (1, 0, 1): -a, (0, 2, 0): a, (0, 0, 0): b}


def _linear_fit(l: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Fits a x + b to sqrt(x (x - 2)), over as many of the highest l as rounding allows.

    The root is x - 1 - 1 / (2 x) to high order. Between x0 and x1, the best line for 1 / (2 x) is
    parallel to its chord, and is off by (1 / sqrt(x0) - 1 / sqrt(x1))^2 / 4.

    Returns:
        a, b, and the share that the line misses, (root - line) / root, at each l below its range.
    """
    x = l * (l + 1)
    errors = (x**-0.5 - x[-1] ** -0.5) ** 2 / 4  # of the fit from each l up to the last
    is_exact = errors / x <= FIT_ERROR_PER_DEGREE * len(l)
    first = int(is_exact.argmax())
    # The line slope x + offset stands for the root minus (x - 1).
    slope = 1 / (2 * x[first] * x[-1])
    offset = errors[first] - 1 / (2 * x[first]) - 1 / (2 * x[-1])
    root = np.sqrt(x * (x - 2))
    excess = -1 / (root + x - 1)  # root - (x - 1), written so that it does not cancel
    missed_share = (excess - slope * x - offset) / root
    return 1 + slope, offset - 1, missed_share[:first]
