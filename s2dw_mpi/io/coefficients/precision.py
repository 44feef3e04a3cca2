"""The precision in which a file stores its depths. In memory they are always in double precision.

The type of the stored numbers is the only record of it. The scaling part and the filters are small,
and stay in double precision.
"""

from collections.abc import Iterable

import numpy as np

from s2dw_mpi._choices import PRECISIONS
from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere.description import Description

from .lines import Lines

LARGEST_SINGLE = float(np.finfo(np.float32).max)
SMALLEST_SINGLE = float(np.finfo(np.float32).smallest_normal)  # A smaller number loses digits.
ROUNDS_TO_ZERO = float(np.finfo(np.float32).smallest_subnormal) / 2  # So does any that is smaller.
VALUES_AT_ONCE = 2**15  # So many stay in the cache while they are checked.


def require_precision(precision: str) -> str:
    return require_choice("`precision`", precision, PRECISIONS)


def stored_type(description: Description, precision: str) -> np.dtype:
    if precision == "double":
        return description.dtype
    return np.dtype(np.complex64 if description.dtype.kind == "c" else np.float32)


def precision_of(extents: Iterable[Extent | Lines]) -> str:
    """The precision of a file, from the extents of its depths."""
    for extent in extents:
        if isinstance(extent, Extent) and np.dtype(extent.dtype).name in ("float32", "complex64"):
            return "single"
    return "double"


def stored_bytes(description: Description, depth: int, precision: str) -> int:
    """The bytes that a depth takes in a file."""
    in_memory = description.depth_bytes(depth)
    return in_memory if precision == "double" else in_memory // 2


def file_bytes(description: Description, precision: str) -> int:
    """The bytes of all the depths in a file, and of the tables beside them."""
    depths = description.wavelets.depths
    tables = description.bytes - sum(map(description.depth_bytes, depths))
    return tables + sum(stored_bytes(description, depth, precision) for depth in depths)


def check_single_range(team: Team, name: str, depth: int, local: np.ndarray) -> None:
    """Refuses a depth that single precision cannot hold to 6e-8 of its largest value.

    If it can, but some values are so much smaller that they become zero, there is a warning.
    """
    largest, loses_values = team.max(np.array(_range_of(local), float))
    remedy = "rescale the signal, or pass `precision='double'`"
    if largest > LARGEST_SINGLE:
        raise S2dwError(
            f"{name} cannot be written: depth {depth} reaches {largest:.3g}, and single precision "
            f"ends at {LARGEST_SINGLE:.3g}; {remedy}"
        )
    if 0 < largest < SMALLEST_SINGLE:
        raise S2dwError(
            f"{name} cannot be written: depth {depth} reaches only {largest:.3g}, and single "
            f"precision begins at {SMALLEST_SINGLE:.3g}; {remedy}"
        )
    if loses_values:
        team.warn(
            f"{name} has zeros for the values of depth {depth} that are below "
            f"{ROUNDS_TO_ZERO:.1g}, though the largest is {largest:.3g}; to keep them, {remedy}"
        )


def _range_of(local: np.ndarray) -> tuple[float, bool]:
    """The largest finite magnitude of any real or imaginary part, and whether any becomes zero."""
    values = local.reshape(-1).view(float)
    largest = 0.0
    loses_values = False
    for start in range(0, len(values), VALUES_AT_ONCE):
        sizes = np.abs(values[start : start + VALUES_AT_ONCE])
        largest_here = sizes.max()
        if not np.isfinite(largest_here):  # An edit put NaN or infinity there, which is kept.
            largest_here = sizes[np.isfinite(sizes)].max(initial=0)
        largest = max(largest, float(largest_here))
        loses_values |= bool(sizes[sizes <= ROUNDS_TO_ZERO].any())
    return largest, loses_values
