"""Signals on the sphere, and the grids that they are sampled on."""

from .alm import DistributedAlm
from .frames import require_one_frame
from .grids import Grid
from .lengths import radius_in_km, split_quantity
from .signals import Signal, as_signal
from .skymap import SkyMap
from .units import unit_factor

__all__ = [
    "DistributedAlm",
    "Grid",
    "Signal",
    "SkyMap",
    "as_signal",
    "radius_in_km",
    "require_one_frame",
    "split_quantity",
    "unit_factor",
]
