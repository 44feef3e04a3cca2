"""The degree of a wavenumber, and the longest wavelength that a field's data span."""

import math

import numpy as np

from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks


def degree_of(wavenumber: float) -> float:
    """The inverse of `wavenumber`, which need not be an integer."""
    return math.hypot(wavenumber, 0.5) - 0.5


def extent_of(field: Field) -> float:
    """The side, in radians, of a square with the area of the data. Without gaps it is infinite."""
    if not field.has_gaps:
        return math.inf
    area = float(Ranks(field.comm).sum(field.areas.sum()))
    is_most_of_the_sphere = area > 2 * np.pi
    return math.inf if is_most_of_the_sphere else math.sqrt(area)
