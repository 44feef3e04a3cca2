"""Recognises a map of orientations or phases, whose values wrap round."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.sphere.units import degrees_per_unit, is_stated
from s2dw_mpi.sphere.values import ANGLE_PERIOD

PERIODS = (180, 360)  # in degrees: of an orientation, and of a direction or a phase
# These three are shares of the period.
ROUNDING = 1e-6  # by which an angle in single precision may pass the end of its range
LEAST_JUMP = 0.9  # between neighbours, where an angle wraps round
END_WIDTH = 0.01
# An even spread of angles has 1% of its values in each end, and a map that only happens to peak
# near 180 or pi has next to none.
LEAST_SHARE_IN_END = 0.002


@dataclass(frozen=True)
class Cycle:
    """The range over which an angle wraps round, in the map's own units."""

    start: float
    period: float
    degrees_per_unit: float


def cycle_of(raster: np.ndarray, metadata: Mapping[str, Any]) -> Cycle | None:
    """The cycle of a map of angles, or None for any other map.

    The maps of `dominant_orientation` state their period. Any other has to be seen to wrap round,
    since an angle such as a slope or a magnetic inclination does not.
    """
    values = raster[np.isfinite(raster)]
    units = metadata.get("units")
    size = degrees_per_unit(units)
    if not values.size or (is_stated(units) and not size):
        return None
    stated_period = metadata.get(ANGLE_PERIOD)
    if size and stated_period in PERIODS:
        cycles = _cycles_that_hold(values, [stated_period], [size])
        return cycles[0] if cycles else None

    sizes = [size] if size else [math.degrees(1), 1.0]
    for cycle in _cycles_that_hold(values, list(PERIODS), sizes):
        if _jumps(raster, cycle) and (size or _fills_both_ends(values, cycle)):
            return cycle
    return None


def _cycles_that_hold(values: np.ndarray, periods: list[int], sizes: list[float]) -> list[Cycle]:
    """A cycle starts at zero, or is centred on it."""
    cycles = []
    for size in sizes:
        for degrees in periods:
            period = degrees / size
            for start in (0, -period / 2):
                from_middle = np.abs(values - (start + period / 2))
                if from_middle.max() <= (0.5 + ROUNDING) * period:
                    cycles.append(Cycle(start, period, size))
    return cycles


def _jumps(raster: np.ndarray, cycle: Cycle) -> bool:
    steps = [np.abs(np.diff(raster, axis=axis)) for axis in (0, 1)]
    return any((step > LEAST_JUMP * cycle.period).any() for step in steps)


def _fills_both_ends(values: np.ndarray, cycle: Cycle) -> bool:
    turns = (values - cycle.start) / cycle.period
    shares = (np.mean(turns < END_WIDTH), np.mean(turns > 1 - END_WIDTH))
    return bool(min(shares) > LEAST_SHARE_IN_END)
