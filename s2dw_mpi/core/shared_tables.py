"""Tables that depend only on a grid and some sizes, which all the plans of a process share.

At small band limits, making them takes a large part of the time of a new plan. At large ones it
does not, and they are not kept, since they and their grids would hold on to memory.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from s2dw_mpi.sphere import Grid

Table = TypeVar("Table")

MOST_RINGS = 512  # of a grid whose tables are shared
MOST_TABLES = 256  # There are three for each depth, so this serves several plans.


def shared_table(make: Callable[..., Table], grid: Grid, *sizes: int) -> Table:
    """`make(grid, *sizes)`, or an earlier result of that. The caller must not change it."""
    if grid.rings > MOST_RINGS:
        return make(grid, *sizes)
    table: Table = _kept_table(make, grid, *sizes)
    return table


def forget_tables() -> None:
    """Makes the next plan start from nothing, as the first of a process does."""
    _kept_table.cache_clear()


@lru_cache(maxsize=MOST_TABLES)
def _kept_table(make: Callable[..., Any], grid: Grid, *sizes: int) -> Any:
    return make(grid, *sizes)
