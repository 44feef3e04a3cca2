"""Which orders m matter on which rings. Near the poles, the high ones are below rounding."""

import math

import numpy as np

from s2dw_mpi.parallel.workload import BLOCK
from s2dw_mpi.sphere import Grid

SMOOTH_ORDER = 8.7  # times sqrt(B): the m at which exp(-m^2 / 2B) is below rounding


def smooth_order(band_limit: int, order: int) -> float:
    """From this m, d^l_mn vanishes so fast at the poles that |sin(theta)| leaves no kink in it.

    The first frequency that the rings would alias is then of size exp(-m^2 / 2l).
    """
    return order + SMOOTH_ORDER * math.sqrt(band_limit)


def orders_alive(sines: np.ndarray, band_limit: int, order: int) -> np.ndarray:
    """Past l sin(theta) and a fringe, d^l_mn is below rounding."""
    return band_limit * sines + 12 * np.cbrt(band_limit * sines) + order + 8


def orders_needed(grid: Grid, band_limit: int, order: int) -> np.ndarray:
    """How many m are kept on each ring. The low ones always are: their quadrature mixes rings."""
    alive = orders_alive(grid._ring_sines, band_limit, order)
    kept = np.maximum(alive, smooth_order(band_limit, order) + BLOCK)
    return np.minimum(kept, band_limit).astype(np.intp)


def live_rings(kept: np.ndarray, count: int) -> np.ndarray:
    """For each block, the first ring that keeps it, and the end of them. `kept` has one peak."""
    peak, blocks = int(kept.argmax()), np.arange(count)
    first = kept[:peak].searchsorted(blocks, "right")
    return np.stack([first, len(kept) - kept[:peak:-1].searchsorted(blocks, "right")], axis=1)


def mean_length(band_limit: int, order: int) -> int:
    """Of a ring's spectrum: `orders_needed`, averaged over evenly spaced rings."""
    return 2 * min(band_limit, round(2 / math.pi * band_limit + 9 * band_limit ** (1 / 3) + order))
