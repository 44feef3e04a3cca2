"""The band of degrees that each depth holds, and the coordinates that describe it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.io import NewAxis
from s2dw_mpi.wavelets import FilterBank, design

from .wavelengths import wavenumber

_COORDINATE_ATTRIBUTES = {
    "depth": {"long_name": "wavelet depth j"},
    "l_min": {"long_name": "lowest degree l of the depth"},
    "l_peak": {"long_name": "degree l at which the depth's kernel peaks"},
    "l_max": {"long_name": "highest degree l of the depth"},
    "wavelength": {"long_name": "wavelength at the peak, 2 pi R / sqrt(l (l + 1))", "units": "km"},
}


@dataclass(frozen=True)
class Depth:
    """A depth that holds some degree.

    Attributes:
        label: j.
        shares: The share of each degree's power that falls to it, up to its highest degree.
    """

    label: int
    shares: np.ndarray

    @property
    def l_range(self) -> tuple[int, int]:
        """Its lowest degree and its highest."""
        return int(np.flatnonzero(self.shares)[0]), len(self.shares) - 1

    @property
    def l_peak(self) -> int:
        """The degree of which it has the largest share."""
        return int(self.shares.argmax())

    @property
    def wavelength(self) -> float:
        """Of its peak, in radians."""
        return 2 * np.pi / float(wavenumber(max(self.l_peak, 1)))


def depths_of(wavelets: FilterBank) -> list[Depth]:
    """With the scaling part, the shares of an exact family add up to one."""
    l = np.arange(wavelets.band_limit)
    shares = 8 * np.pi**2 / (2 * l + 1) * wavelets.weights * design.power(wavelets)
    rows = zip(wavelets.depths, shares, strict=True)
    return [Depth(label, np.trim_zeros(row, "b")) for label, row in rows if row.any()]


def depth_axis(depths: Sequence[Depth], radius_km: float) -> NewAxis:
    coordinates: dict[str, Any] = {
        "l_min": [depth.l_range[0] for depth in depths],
        "l_peak": [depth.l_peak for depth in depths],
        "l_max": [depth.l_range[1] for depth in depths],
        "wavelength": [depth.wavelength * radius_km for depth in depths],
    }
    return NewAxis("depth", [depth.label for depth in depths], coordinates, _COORDINATE_ATTRIBUTES)
