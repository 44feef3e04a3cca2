"""Where each a_lm lies in healpy's order, and which rank holds it.

That order lists m = 0 for every l, then m = 1 from l = 1, and so on. Negative m are not stored.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from s2dw_mpi.parallel.workload import BLOCK, block_count


def alm_size(band_limit: int) -> int:
    return band_limit * (band_limit + 1) // 2


def band_limit_of(size: int) -> int | None:
    """The B that has so many a_lm, or None if there is no such B."""
    band_limit = math.isqrt(2 * size)
    return band_limit if size and alm_size(band_limit) == size else None


def order_start(band_limit: int, m: Any) -> Any:
    """The index of (l = m, m)."""
    return m * (2 * band_limit + 1 - m) // 2


@lru_cache(maxsize=16)
def order_edges(band_limit: int, size: int) -> np.ndarray:
    """Rank r holds the orders from edges[r] to edges[r + 1]: whole blocks, in near equal shares."""
    block_starts = np.minimum(BLOCK * np.arange(block_count(band_limit) + 1), band_limit)
    equal_shares = alm_size(band_limit) * np.arange(size + 1) / size
    return block_starts[np.searchsorted(order_start(band_limit, block_starts), equal_shares)]


def part_factors(parts: int, spin: int) -> tuple[complex, ...]:
    """A signal is the sum of its real parts times these: f = re + i im, or -(E + i B)."""
    if parts == 1:
        return (1,)
    return (-1, -1j) if spin else (1, 1j)
