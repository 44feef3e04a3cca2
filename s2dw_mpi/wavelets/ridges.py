"""Curvelets and ridgelets: wavelets that are long in one direction and narrow in the other."""

import math
from dataclasses import replace

import numpy as np

from s2dw_mpi.errors import require_number

from .bank import FilterBank
from .discrete import Wavelets, require_depth
from .limits import require_band_limit, require_room
from .split import BYTES_PER_SPLIT_VALUE, orders

CUT = 3.5  # The orders of a curvelet beyond this times sqrt(l) hold under 1e-6 of its energy.


def _as_family(wavelets: Wavelets, family: str) -> FilterBank:
    """The same tables under another name, so that they are not taken for the paper's wavelets."""
    attributes = {"family": family, "alpha": wavelets.alpha}
    return replace(FilterBank._from_bank(wavelets), attributes=attributes)


def curvelets(band_limit: int, alpha: float = 2.0, max_depth: int | None = None) -> FilterBank:
    """Makes curvelets (Chan et al. 2017), whose width goes as the square of their length.

    They are steerable and exact, with about 3.5 sqrt(B) orientations.

    Args:
        band_limit: B. Signals hold the degrees l below it.
        alpha: The dilation from one depth to the next, which is above 1.
        max_depth: J, the coarsest depth. By default it is the largest.

    Returns:
        The family, with depth 0 the finest.

    Raises:
        S2dwError: If an argument is out of range, or if the tables would not fit in memory.

    Example:
        >>> from s2dw_mpi.wavelets import curvelets
        >>> len(curvelets(64).chi)
        29
    """
    band_limit = require_band_limit(band_limit)
    # The split takes long to make at large B, so the other arguments are checked before it.
    require_depth(band_limit, require_number("`alpha`", alpha, 1), max_depth)
    split = _curvelet_split(band_limit)
    azimuthal = (split.shape[1] + 1) // 2
    return _as_family(Wavelets(band_limit, azimuthal, alpha, max_depth, split=split), "curvelets")


def _curvelet_split(band_limit: int) -> np.ndarray:
    """The harmonics n = +-l, turned from the equator to the pole.

    They hold the even orders, with |S_ln|^2 in proportion to l!^2 / ((l + n)! (l - n)!).
    """
    l = np.arange(band_limit)[:, None]
    highest_order = 2 * (np.minimum(l, CUT * np.sqrt(l) + 1) // 2).astype(int)
    n = np.abs(orders(highest_order.max() + 1))
    require_room(f"curvelets for B = {band_limit}", BYTES_PER_SPLIT_VALUE * band_limit * len(n))

    log_factorial = np.array([math.lgamma(k + 1) for k in range(2 * band_limit)])
    powers = np.exp(2 * log_factorial[l] - log_factorial[l + n] - log_factorial[np.abs(l - n)])
    powers[(n > highest_order) | (n % 2 == 1)] = 0
    return np.sqrt(powers / powers.sum(axis=1, keepdims=True))


def ridgelets(band_limit: int, alpha: float = 2.0, max_depth: int | None = None) -> FilterBank:
    """Makes ridgelets (McEwen & Price 2019): needlets of the integrals along great circles.

    A coefficient belongs to the circle whose pole is its place. Those integrals hold no odd degree,
    so the scaling part keeps all of them, and synthesis is exact.

    Args:
        band_limit: B. Signals hold the degrees l below it.
        alpha: The dilation from one depth to the next, which is above 1.
        max_depth: J, the coarsest depth. By default it is the largest.

    Returns:
        The family, with depth 0 the finest. It has one orientation.

    Raises:
        S2dwError: If an argument is out of range.

    Example:
        >>> from s2dw_mpi.wavelets import ridgelets
        >>> ridgelets(8).scaling.tolist()
        [1.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0]
    """
    needlets = _as_family(Wavelets(band_limit, 1, alpha, max_depth), "ridgelets")
    size = needlets.band_limit
    is_odd = np.arange(size) % 2 == 1
    radon = _funk_radon_factors(size)
    needlet_scaling = np.pad(needlets.scaling, (0, size - len(needlets.scaling)))
    return replace(
        needlets,
        kernels=needlets.kernels * radon,
        weights=needlets.weights / np.where(is_odd, 1, radon**2),
        scaling=np.where(is_odd, 1.0, needlet_scaling),
    )


def _funk_radon_factors(band_limit: int) -> np.ndarray:
    """2 pi P_l(0), by which integrating along great circles multiplies each degree."""
    even = np.arange(2, band_limit, 2)
    ratios = (1 - even) / even.astype(np.longdouble)  # P_l(0) / P_{l-2}(0)
    factors = np.zeros(band_limit)
    factors[::2] = 2 * np.pi * np.append(1, np.cumprod(ratios))
    return factors
