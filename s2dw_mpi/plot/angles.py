"""Recognises a map of orientations or phases, whose values wrap round."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.sphere.units import degrees_per_unit, is_stated
from s2dw_mpi.sphere.values import ANGLE_PERIOD

PERIODS = (180, 360)  # in degrees: of an orientation, and of a direction or a phase
UNIT_SIZES = (math.degrees(1), 1.0)  # in degrees: of a radian, and of a degree
# These three are shares of the period.
ROUNDING = 1e-6  # by which an angle in single precision may pass the end of its range
LEAST_JUMP = 0.9  # between neighbours, where an angle wraps round
END_WIDTH = 0.01  # of each end of the range, where values are counted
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
    unit_size = degrees_per_unit(units)
    has_other_units = is_stated(units) and unit_size is None
    if not values.size or has_other_units:
        return None

    if unit_size is None:
        # Without units the map may be no angle at all, so more evidence is needed.
        for cycle in _cycles_that_hold(values, PERIODS, UNIT_SIZES):
            if _jumps(raster, cycle) and _fills_both_ends(values, cycle):
                return cycle
        return None

    stated_period = metadata.get(ANGLE_PERIOD)
    if stated_period in PERIODS:
        cycles = _cycles_that_hold(values, [stated_period], [unit_size])
    else:
        candidates = _cycles_that_hold(values, PERIODS, [unit_size])
        cycles = [cycle for cycle in candidates if _jumps(raster, cycle)]
    return cycles[0] if cycles else None


def _cycles_that_hold(
    values: np.ndarray, periods: Sequence[int], unit_sizes: Sequence[float]
) -> list[Cycle]:
    """The cycles whose range holds all the values. A cycle starts at zero, or is centred on it."""
    cycles = []
    for unit_size in unit_sizes:
        for degrees in periods:
            period = degrees / unit_size
            for start in (0, -period / 2):
                from_middle = np.abs(values - (start + period / 2))
                if from_middle.max() <= (0.5 + ROUNDING) * period:
                    cycles.append(Cycle(start, period, unit_size))
    return cycles


def _jumps(raster: np.ndarray, cycle: Cycle) -> bool:
    """Whether some two neighbours differ by nearly a period."""
    steps = [np.abs(np.diff(raster, axis=axis)) for axis in (0, 1)]
    return any((step > LEAST_JUMP * cycle.period).any() for step in steps)


def _fills_both_ends(values: np.ndarray, cycle: Cycle) -> bool:
    turns = (values - cycle.start) / cycle.period
    shares = (np.mean(turns < END_WIDTH), np.mean(turns > 1 - END_WIDTH))
    return bool(min(shares) > LEAST_SHARE_IN_END)
