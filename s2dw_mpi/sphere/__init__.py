"""Signals on the sphere, and the grids that they are sampled on."""

from .alm import DistributedAlm
from .grids import Grid
from .signals import Signal, as_signal
from .skymap import SkyMap

__all__ = ["DistributedAlm", "Grid", "Signal", "SkyMap", "as_signal"]
