"""A band of wavelengths or of degrees l, and its response."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from s2dw_mpi.apps.common.wavelengths import degree_of
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import split_quantity, unit_factor
from s2dw_mpi.wavelets import wavenumber

# Two ends, as a text with a comma between them or as a pair. An end that is empty or None is open.
Ends: TypeAlias = str | Sequence[Any]
EDGE_OCTAVES = 0.5  # From a half to one or to zero: a factor of sqrt(2).


@dataclass(frozen=True)
class Band:
    """The scales between two edges, at each of which the response is a half.

    Attributes:
        low: The edge at the large scales, or 0 if the band is open there.
        high: The edge at the small scales, or infinity.
        is_in_l: Whether the edges are degrees l. Otherwise they are wavenumbers on the unit sphere.
        uses_radius: Whether an edge was given as a length.
    """

    low: float
    high: float
    is_in_l: bool
    uses_radius: bool = False

    @classmethod
    def of(cls, wavelengths: Ends | None, l_range: Ends | None, radius_km: float) -> "Band":
        """The band that one of the two keywords describes. With neither, it holds every scale."""
        if wavelengths is not None and l_range is not None:
            raise S2dwError(
                "`wavelengths` and `l_range` are two ways to give a band; give only one"
            )
        if wavelengths is not None:
            return _from_wavelengths(wavelengths, radius_km)
        if l_range is not None:
            return _from_degrees(l_range)
        return cls(0, math.inf, is_in_l=True)

    @property
    def l_range(self) -> tuple[float, float]:
        """The edges as degrees, which need not be integers."""
        if self.is_in_l:
            return self.low, self.high
        return degree_of(self.low), degree_of(self.high)

    @property
    def longest_edge(self) -> float:
        """The longest wavelength at which the response is a half, in radians, or else 0."""
        lowest, highest = self.l_range
        return 2 * np.pi / float(wavenumber(lowest or highest))

    def response(self, l: np.ndarray) -> np.ndarray:
        """The factor for each degree. The edges of a narrow band are steeper, so that they meet."""
        with np.errstate(divide="ignore"):
            octaves = np.log2(l if self.is_in_l else wavenumber(l))
        width = math.log2(self.high / self.low) if self.low else math.inf
        edge_width = min(EDGE_OCTAVES, width / 2)
        response = np.ones(np.shape(l))
        if self.low:
            response *= _step((octaves - math.log2(self.low)) / edge_width)
        if self.high < math.inf:
            response *= _step((math.log2(self.high) - octaves) / edge_width)
        return response


def _step(x: np.ndarray) -> np.ndarray:
    """Rises as half a period of a sine, from 0 at x = -1 to 1 at x = 1."""
    return (1 + np.sin(np.pi / 2 * x.clip(-1, 1))) / 2


def _from_wavelengths(wavelengths: Ends, radius_km: float) -> Band:
    example = "1900km,7600km or 10deg,40deg"
    ends = _split_ends("`wavelengths`", wavelengths, example)
    units = [unit for _, unit in ends if unit]
    if not units:
        raise S2dwError(f"`wavelengths` has no unit; give one, as in {example}")
    radians = []
    for number, unit in ends:
        radians.append(number * _radians_in(unit or units[0], radius_km))
    shortest, longest = _in_order("`wavelengths`", radians)
    return Band(
        low=2 * np.pi / longest,
        high=2 * np.pi / shortest if shortest else math.inf,
        is_in_l=False,
        uses_radius=any(unit_factor(unit, "km") for unit in units),
    )


def _from_degrees(l_range: Ends) -> Band:
    ends = _split_ends("`l_range`", l_range, "5,20")
    if any(unit for _, unit in ends):
        raise S2dwError("`l_range` takes bare numbers; for lengths or angles, pass `wavelengths`")
    low, high = _in_order("`l_range`", [number for number, _ in ends])
    return Band(low, high, is_in_l=True)


def _split_ends(name: str, ends: Ends, example: str) -> list[tuple[float, str]]:
    """The number and the unit of each end. An open first end is 0, and a last one infinite."""
    items = ends.split(",") if isinstance(ends, str) else ends
    if not np.iterable(items) or len(items) != 2:
        raise S2dwError(
            f"{name} is {ends!r}; expected two ends, as in {example}, of which one may be left "
            "empty for a band that is open there"
        )
    quantities = []
    for item, open_end in zip(items, (0.0, math.inf), strict=True):
        is_open = item is None or not str(item).strip()
        quantities.append((open_end, "") if is_open else split_quantity(name, item))
    return quantities


def _radians_in(unit: str, radius_km: float) -> float:
    kilometres = unit_factor(unit, "km")
    radians = kilometres / radius_km if kilometres else unit_factor(unit, "rad")
    if radians is None:
        raise S2dwError(f"`wavelengths` is in {unit!r}; expected a unit such as km, deg or arcmin")
    return radians


def _in_order(name: str, ends: list[float]) -> tuple[float, float]:
    first, last = sorted(ends)
    if first < 0:
        raise S2dwError(f"{name} has a negative end")
    if math.isclose(first, last):
        raise S2dwError(f"the two ends of {name} are equal, so the band is empty")
    if first == 0 and last == math.inf:
        raise S2dwError(f"{name} is open at both ends, which would keep everything")
    return first, last
