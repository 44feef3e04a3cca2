"""The band of degrees that each depth holds, and the wavelength that a degree stands for."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import design
from .bank import FilterBank, wigner_norms

_ROUNDING = 1e-12  # Shares that differ by less than this are taken as equal.


def wavenumber(l: ArrayLike) -> np.ndarray:
    """Returns sqrt(l (l + 1)). By Jeans's relation, degree `l` has 2 pi R over that wavelength."""
    degrees = np.asarray(l, float)
    return np.sqrt(degrees * (degrees + 1))


@dataclass(frozen=True)
class Depth:
    """A depth that holds some degree. See `depths_of`.

    Attributes:
        label: j.
        shares: The share of each degree's power that falls to it, up to its highest degree.
        l_peak: The degree of which it has the largest share.
    """

    label: int
    shares: np.ndarray
    l_peak: int

    @property
    def l_range(self) -> tuple[int, int]:
        """Its lowest degree and its highest."""
        return int(np.flatnonzero(self.shares)[0]), len(self.shares) - 1

    @property
    def wavelength(self) -> float:
        """Of its peak, in radians."""
        return 2 * np.pi / float(wavenumber(max(self.l_peak, 1)))


def depths_of(wavelets: FilterBank) -> list[Depth]:
    """Returns the band of each depth of the `wavelets` that holds any degree.

    With the scaling part, the shares of an exact family add up to one.
    """
    shares = wigner_norms(wavelets.band_limit) * wavelets.weights * design.power(wavelets)
    return [
        Depth(label, np.trim_zeros(row, "b"), _peak(wavelets, row))
        for label, row in zip(wavelets.depths, shares, strict=True)
        if row.any()
    ]


def _peak(wavelets: FilterBank, shares: np.ndarray) -> int:
    """A smooth kernel is flat to rounding about its peak, so its table alone cannot place that.

    A family of dilations peaks at B / alpha^j, or at alpha^j if it is S2LET's. Any other flat top
    is given its middle.
    """
    top = np.flatnonzero(shares >= (1 - _ROUNDING) * shares.max())
    peak = math.sqrt(top[0] * top[-1])
    alpha = float(wavelets.attributes.get("alpha", 1))
    if alpha > 1 and peak > 0:
        anchor = 1 if wavelets.attributes.get("family") == "s2let" else wavelets.band_limit
        dilations = round(math.log(peak / anchor, alpha))
        peak = anchor * alpha**dilations
    return int(top[np.abs(top - peak).argmin()])
