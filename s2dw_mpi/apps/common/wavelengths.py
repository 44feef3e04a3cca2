"""Wavelengths on a sphere, and the degrees l that they stand for.

A harmonic of degree l has the wavenumber sqrt(l (l + 1)) on the unit sphere, which is Jeans's
relation. Its wavelength is 2 pi R over that.
"""

import math
import re

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import unit_factor

EARTH_RADIUS = 6371.0  # km, the mean
# A bare radius above this many km is taken for one in metres. The Sun's is 695,700 km, and the
# Moon's 1,737,400 m.
LARGEST_BARE_RADIUS = 1e6

_QUANTITY = re.compile(r"(?P<number>[-+]?(inf|(\d+\.?\d*|\.\d+)(e[-+]?\d+)?))\s*(?P<unit>.*)", re.I)
_OTHER_SPELLINGS = {"°": "deg", "degrees": "deg", "radians": "rad"}


def wavenumber(l: ArrayLike) -> np.ndarray:
    """Of degree l on the unit sphere."""
    degrees = np.asarray(l, float)
    return np.sqrt(degrees * (degrees + 1))


def degree_of(wavenumber: float) -> float:
    """The inverse of `wavenumber`, which need not be an integer."""
    return math.hypot(wavenumber, 0.5) - 0.5


def split_quantity(name: str, quantity: object) -> tuple[float, str]:
    """The number and the unit, which may be empty, of a text such as "1900km"."""
    match = _QUANTITY.fullmatch(str(quantity).strip())
    if match is None:
        raise S2dwError(f"{name} has {quantity!r}, which is no number, with or without a unit")
    unit = match["unit"].lower() if match["unit"].lower() == "km" else match["unit"]
    return float(match["number"]), _OTHER_SPELLINGS.get(unit, unit)


def radius_in_km(radius: float | str | None) -> float:
    """From a number of km, or a text with its unit. By default it is the Earth's."""
    if radius is None:
        return EARTH_RADIUS
    number, unit = split_quantity("`radius`", radius)
    require_number("`radius`", number)
    if not unit and number > LARGEST_BARE_RADIUS:
        raise S2dwError(
            f"`radius` is {number:.0f} km, which is larger than the Sun; give its unit, as in "
            f"{number:.0f}m"
        )
    factor = unit_factor(unit or "km", "km")
    if factor is None:
        raise S2dwError(f"`radius` is in {unit!r}; expected a length, such as 3389.5km")
    return number * factor


def extent_of(field: Field) -> float:
    """The side, in radians, of a square with the area of the data. Without gaps it is infinite."""
    if field.mask is None:
        return math.inf
    area = float(Ranks(field.comm).sum(field.areas.sum()))
    is_most_of_the_sphere = area > 2 * np.pi
    return math.inf if is_most_of_the_sphere else math.sqrt(area)
