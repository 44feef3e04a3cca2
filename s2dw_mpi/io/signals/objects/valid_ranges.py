"""Whether the valid range that a DataArray states still describes its values.

xarray does not apply `valid_range`, and arithmetic leaves it out of date. Most arithmetic drops the
encoding, which gives that away, but `v -= 10` keeps it. Then only the values can tell: a file's
invalid values are a few flags, while changed data take many values outside the range.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.io.containers.datasets import held_variable
from s2dw_mpi.io.signals.labels import without

_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
MOST_FLAGS = 8  # Maps of sea ice have five, for land, coasts, the pole and so on.


@dataclass(frozen=True)
class RangeVerdict:
    """The attributes to read a DataArray with, and what the user is to be told, if anything."""

    attributes: dict[str, Any]
    assumption: str = ""


def judge_valid_range(path: Path, array: Any) -> RangeVerdict:
    is_still_packed = "scale_factor" in array.attrs or "add_offset" in array.attrs
    limits = None if is_still_packed else _unpacked_limits(path, array)
    if limits is None:
        return RangeVerdict(dict(array.attrs))
    without_range = without(array.attrs, _ATTRIBUTES)
    with_range = without_range | {"valid_range": limits}
    is_still_in_file = not array.variable._in_memory and array.chunks is None
    if is_still_in_file:
        return RangeVerdict(with_range)

    low, high = limits
    values = array.values
    outside = values[(values < low) | (values > high)]
    if not outside.size:
        return RangeVerdict(without_range)
    finding = f"has {outside.size} values outside its valid range, {low:g} to {high:g}"
    if "dtype" in array.encoding and len(np.unique(outside)) <= MOST_FLAGS:
        fate = "which are taken as gaps; if they are data, remove that attribute"
        return RangeVerdict(with_range, f"{finding}, {fate}")
    fate = (
        "which are kept since arithmetic leaves that attribute out of date; mask them with its "
        "method where, or remove the attribute"
    )
    return RangeVerdict(without_range, f"{finding}, {fate}")


def _unpacked_limits(path: Path, array: Any) -> np.ndarray | None:
    """The range in the units of the values. A packed file states it in those of its integers."""
    if not set(_ATTRIBUTES) & {str(name).lower() for name in array.attrs}:
        return None
    one_stored_value = np.zeros(1, array.encoding.get("dtype", array.dtype))
    column = held_variable(path, "", one_stored_value, (), array.encoding | array.attrs).vector()
    if column.valid is None:
        return None
    low, high = column.valid
    if column.dtype.kind in "iu":  # Half a step allows for the rounding of unpacked values.
        low -= 0.5
        high += 0.5
    return np.sort(column.scale * np.array([low, high], float) + column.zero)
