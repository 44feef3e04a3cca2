"""A shortcut: the fields of order n as derivatives of one scalar field, their potential.

With c = cot(theta) and u = m / sin(theta), each order follows from the one below it:

    d^l_m,n+1 = -(d/dtheta + u - n c) d^l_mn / sqrt((l - n)(l + n + 1))

So one sum with n = 0, whose filter has been divided by those roots, gives both fields of order n.
A is the part that is even in u, and iB is the odd part. The derivatives are only factors of ik in
the Fourier series in theta, so they cost an FFT each and no Wigner sum.

The field of order 0 can come from the potential of order 2 as well. With x = l (l + 1), its filter
is sqrt(x (x - 2)) times the potential's. At high l that is a x + b to within rounding, and -x is
the Laplacian, d^2/dtheta^2 + c d/dtheta - u^2. Only the lower l then need a sum for what is left.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from s2dw_mpi.sphere import Grid

from .channels import DepthChannels

LEAST_BAND_LIMIT = 700  # below this, the extra FFTs cost more than the sums that they save
HIGHEST_ORDER = 4
# What magnifies rounding: a low m, a wide range of l, and a high power of either.
LEAST_M_PER_ORDER = 32
MOST_RANGE = 300
FIT_ERROR = 5e-17  # times B, which is about half of the rounding error of the sums

Operator = dict[tuple[int, int, int], float]  # the factor of (d/dtheta)^d u^p c^q, at (d, p, q)


@dataclass(frozen=True)
class Potential:
    """Its filter is the depth's times `profile`, and ends with it.

    It adds to each of `fields` by an operator."""

    order: int
    profile: np.ndarray
    fields: dict[int, tuple[Operator, int]]  # with the parity in u of the terms that count


@cache
def raising(order: int) -> Operator:
    """Takes d^l_m0 to d^l_mn, but for the roots. It uses c' = -(1 + c^2) and u' = -c u."""
    if not order:
        return {(0, 0, 0): 1.0}
    result: Operator = defaultdict(float)
    for (d, p, q), factor in raising(order - 1).items():
        result[d + 1, p, q] -= factor
        result[d, p + 1, q] -= factor
        result[d, p, q + 1] += (order - 1 + p + q) * factor
        result[d, p, max(q - 1, 0)] += q * factor
    return {powers: factor for powers, factor in result.items() if factor}


def potentials_of(depth: DepthChannels, size: int) -> list[Potential]:
    """None of them if the shortcut would not pay, or would not be exact."""
    channels = {channel.order: channel for channel in depth.channels}
    if (
        size < LEAST_BAND_LIMIT
        or not channels
        or not 0 < depth.order <= HIGHEST_ORDER
        or len(channels) < len(depth.channels)
        or depth.start <= depth.order
        or (size / depth.start) ** depth.order > MOST_RANGE
        or any(np.ptp(c.profile[min(depth.start, len(c.profile) - 1) :]) for c in depth.channels)
    ):
        return []
    l = np.arange(size, dtype=float).clip(depth.start)
    found = {}
    for n, channel in channels.items():
        roots = np.sqrt(math.prod((l - i) * (l + i + 1) for i in range(n)) * np.ones(size))
        fields = {i: (raising(n), odd) for i, (c, odd) in enumerate(depth.fields) if c is channel}
        found[n] = Potential(n, channel.profile[-1] / roots, fields)
    if 0 in found and 2 in found:
        scalar, ratio = found.pop(0), channels[0].profile[-1] / channels[2].profile[-1]
        a, b, left = _linear_fit(l)
        laplacian = {(2, 0, 0): -a, (1, 0, 1): -a, (0, 2, 0): a, (0, 0, 0): b}
        operator = {powers: ratio * factor for powers, factor in laplacian.items()}
        found[2].fields.update(dict.fromkeys(scalar.fields, (operator, 0)))
        if len(left) > depth.start:
            found[0] = replace(scalar, profile=scalar.profile[: len(left)] * left)
    return list(found.values())


def _linear_fit(l: np.ndarray) -> tuple[float, float, np.ndarray]:
    """a x + b for sqrt(x (x - 2)), and the share of it that is left at each l too low for that.

    The root is x - 1 - 1 / 2x to high order. Between x0 and x1, the best line for 1 / 2x is
    parallel to its chord, and is off by (x0^-1/2 - x1^-1/2)^2 / 4.
    """
    x = l * (l + 1)
    errors = (x**-0.5 - x[-1] ** -0.5) ** 2 / 4
    first = int((errors / x <= FIT_ERROR * len(l)).argmax())
    slope, root = 1 / (2 * x[first] * x[-1]), np.sqrt(x * (x - 2))
    offset = errors[first] - 1 / (2 * x[first]) - 1 / (2 * x[-1])
    left = (-1 / (root + x - 1) - slope * x - offset) / root
    return 1 + slope, offset - 1, left[:first]


class Derivation:
    """The terms and factors with which `kernels.combine` goes from derivatives to fields, or back.

    `potentials` are listed under the first rows of their sums, and `series` are their derivatives.
    """

    def __init__(
        self, potentials: dict[int, Potential], grid: Grid, fields: int, signals: int
    ) -> None:
        sines = grid._ring_sines.clip(1e-20)  # no order that is used lives on a pole
        cotangents = np.cos(grid._ring_theta).astype(float) / sines
        sums: dict[tuple[int, int, int, int], np.ndarray] = defaultdict(
            lambda: np.zeros(len(sines))
        )
        self.series: list[tuple[int, int, int, int]] = []
        for row, potential in potentials.items():
            for field, (operator, odd) in potential.fields.items():
                for (d, p, q), factor in operator.items():
                    if p % 2 == odd:
                        sums[field, len(self.series) + d, p, odd] += (
                            factor * cotangents**q / sines**p
                        )
            # The d-th derivative has the factor (ik)^d, and the symmetry of order d.
            self.series += [(row, d, d, d) for d in range(potential.order + 1)]
        shifts = np.arange(signals)[:, None, None] * [fields, len(self.series), 0, 0]
        terms = (np.array(list(sums)) + shifts).reshape(-1, 4)
        factors = np.tile(np.transpose(list(sums.values())), signals)
        # B is -i times the odd part, so its adjoint has +i.
        self.forward = _sorted(terms, factors * (1 - 2 * terms[:, 3]))
        self.backward = _sorted(terms[:, [1, 0, 2, 3]], factors)


def _sorted(terms: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = terms[:, 0].argsort(kind="stable")
    return np.ascontiguousarray(terms[order]), np.ascontiguousarray(factors[:, order])
