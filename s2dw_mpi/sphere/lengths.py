"""Lengths and arcs as text, and the radius of the planet that a signal lies on."""

import re
from numbers import Real
from typing import Any

from s2dw_mpi.errors import S2dwError, require_number

from .units import unit_factor

EARTH_RADIUS = 6371.0  # km, the mean
RADIUS = "radius_km"  # the key in metadata of the radius that a model states
# A bare radius above this many km may be one in metres. Jupiter's is 71,492 km, and Vesta's
# 263,000 m.
LARGEST_BARE_RADIUS = 1e5

_QUANTITY = re.compile(r"(?P<number>[-+]?(inf|(\d+\.?\d*|\.\d+)(e[-+]?\d+)?))\s*(?P<unit>.*)", re.I)
_OTHER_SPELLINGS = {"°": "deg", "degrees": "deg", "radians": "rad"}


def split_quantity(name: str, quantity: object) -> tuple[float, str]:
    """Returns the number and the unit, which may be empty, of a `quantity` such as "1900km".

    Raises:
        S2dwError: If it does not begin with a number. The message calls it by its `name`.
    """
    match = _QUANTITY.fullmatch(str(quantity).strip())
    if match is None:
        raise S2dwError(f"{name} has {quantity!r}, which is no number, with or without a unit")
    unit = match["unit"].lower() if match["unit"].lower() == "km" else match["unit"]
    return float(match["number"]), _OTHER_SPELLINGS.get(unit, unit)


def radius_in_km(radius: Any = None) -> float:
    """Finds the radius of a planet.

    Args:
        radius: A number of km, or a text with its unit. Or a signal or an open file, or a list of
            them, of which the first that states a radius counts, as a gravity model does.

    Returns:
        The radius in km. If nothing states one, it is the Earth's 6371 km.

    Raises:
        S2dwError: If it is no positive length, or a bare number that seems to be in metres.
    """
    signals = radius if isinstance(radius, list) else [radius]
    if not all(signal is None or hasattr(signal, "metadata") for signal in signals):
        return _parsed_radius(radius)
    for signal in signals:
        if signal is not None and RADIUS in signal.metadata:
            return float(signal.metadata[RADIUS])
    return EARTH_RADIUS


def radius_metadata(metres: object) -> dict[str, float]:
    """The entry for the radius that a model states. There is none for 1, the unit sphere's."""
    if isinstance(metres, Real) and 1 < float(metres) < float("inf"):
        return {RADIUS: float(metres) / 1000}
    return {}


def _parsed_radius(radius: object) -> float:
    number, unit = split_quantity("`radius`", radius)
    require_number("`radius`", number)
    if not unit and number > LARGEST_BARE_RADIUS:
        raise S2dwError(
            f"`radius` is {number:.0f} km, which is larger than any planet; give its unit, as in "
            f"{number:.0f}m or {number:.0f}km"
        )
    factor = unit_factor(unit or "km", "km")
    if factor is None:
        raise S2dwError(f"`radius` is in {unit!r}; expected a length, such as 3389.5km")
    return number * factor
