"""Curvelets and ridgelets: wavelets that are long in one direction and narrow in the other."""

import math
from dataclasses import replace

import numpy as np

from .bank import FilterBank, require_band_limits
from .discrete import Wavelets
from .split import orders

CUT = 3.5  # times sqrt(l): the orders of a curvelet beyond this hold under 1e-6 of its energy


def _renamed(wavelets: Wavelets, family: str) -> FilterBank:
    return replace(
        FilterBank._from_bank(wavelets), attributes={"family": family, "alpha": wavelets.alpha}
    )


def curvelets(band_limit: int, alpha: float = 2.0, max_depth: int | None = None) -> FilterBank:
    """Makes curvelets (Chan et al. 2017), whose width goes as the square of their length.

    They are steerable and exact, with about 3.5 sqrt(B) orientations.

    Args:
        band_limit: B. Signals hold the degrees l below it.
        alpha: The dilation from one depth to the next, which is above 1.
        max_depth: J, the coarsest depth. By default it is the largest.
    """
    size, _ = require_band_limits(band_limit, 1)
    l = np.arange(size)[:, None]
    highest = 2 * (np.minimum(l, CUT * np.sqrt(l) + 1) // 2).astype(int)
    n = np.abs(orders(highest.max() + 1))
    # The harmonics n = +-l, turned from the equator to the pole, are the roots of binomials.
    factorials = np.array([math.lgamma(k + 1) for k in range(2 * size)])  # their logarithms
    logs = 2 * factorials[l] - factorials[l + n] - factorials[np.abs(l - n)]
    powers = np.exp(np.where((n <= highest) & (n % 2 == 0), logs, -math.inf))
    split = np.sqrt(powers / powers.sum(axis=1, keepdims=True))
    return _renamed(
        Wavelets(size, int(highest.max()) + 1, alpha, max_depth, split=split), "curvelets"
    )


def ridgelets(band_limit: int, alpha: float = 2.0, max_depth: int | None = None) -> FilterBank:
    """Makes ridgelets (McEwen & Price 2019): needlets of the integrals along great circles.

    A coefficient belongs to the circle whose pole is its place. Those integrals hold no odd degree,
    so the scaling part keeps all of them, and synthesis is exact.

    Args:
        band_limit: B. Signals hold the degrees l below it.
        alpha: The dilation from one depth to the next, which is above 1.
        max_depth: J, the coarsest depth. By default it is the largest.
    """
    needlets = _renamed(
        Wavelets(require_band_limits(band_limit, 1)[0], 1, alpha, max_depth), "ridgelets"
    )
    l = np.arange(needlets.band_limit)
    # The Funk-Radon transform multiplies each degree by 2 pi P_l(0).
    radon, even = np.zeros(len(l)), l[2::2]
    radon[::2] = 2 * np.pi * np.append(1, np.cumprod((1 - even) / even.astype(np.longdouble)))
    scaling = np.where(l % 2, 1.0, np.pad(needlets.scaling, (0, len(l) - len(needlets.scaling))))
    return replace(
        needlets,
        kernels=needlets.kernels * radon,
        weights=needlets.weights / np.where(l % 2, 1, radon**2),
        scaling=scaling,
    )
