"""Which orders m matter on which rings. Near the poles, the high ones are below rounding.

As a function of m, d^l_mn(theta) oscillates up to about l sin(theta) + n, and then falls faster
than exponentially, over a fringe whose width goes as the cube root of l sin(theta). An order is
*alive* on a ring if it lies within that fringe. The stages neither compute nor store the others.
"""

import math

import numpy as np

from s2dw_mpi.parallel.workload import BLOCK, block_count
from s2dw_mpi.sphere import Grid

SMOOTH_ORDER = 8.7  # times sqrt(B), this is the m at which exp(-m^2 / 2B) is below rounding
# The fringe, in cube roots of l sin(theta), across which d^l_mn falls below rounding. Next to a
# pole that asymptotic form fails, so a few more orders are always kept.
FRINGE = 12
POLAR_MARGIN = 8
MEAN_FRINGE = 9  # in cube roots of B: roughly the fringe's mean over evenly spaced rings


def smooth_order(band_limit: int, order: int) -> float:
    """From this m, d^l_mn vanishes so fast at the poles that |sin(theta)| leaves no kink in it.

    The first frequency that the rings would alias is then of size exp(-m^2 / 2l).
    """
    return order + SMOOTH_ORDER * math.sqrt(band_limit)


def orders_alive(sines: np.ndarray, band_limit: int, order: int) -> np.ndarray:
    """For each sin(theta), the m from which d^l_mn is below rounding, for n up to `order`."""
    turning_points = band_limit * sines
    return turning_points + FRINGE * np.cbrt(turning_points) + order + POLAR_MARGIN


def orders_needed(grid: Grid, band_limit: int, order: int) -> np.ndarray:
    """How many m are kept on each ring. The low ones always are: their quadrature mixes rings."""
    alive = orders_alive(grid._ring_sines, band_limit, order)
    kept = np.maximum(alive, smooth_order(band_limit, order) + BLOCK)
    return np.minimum(kept, band_limit).astype(np.intp)


def live_rings(kept_blocks: np.ndarray, block_count: int) -> np.ndarray:
    """For each block, the start and the stop of the range of rings that keep it.

    `kept_blocks` is the number of blocks on each ring. It rises to the equator, and then falls.
    """
    blocks = np.arange(block_count)
    equator = int(kept_blocks.argmax())
    from_north_pole = kept_blocks[:equator]
    from_south_pole = kept_blocks[:equator:-1]
    starts = from_north_pole.searchsorted(blocks, "right")
    stops = len(kept_blocks) - from_south_pole.searchsorted(blocks, "right")
    return np.stack([starts, stops], axis=1)


def kept_blocks_and_rings(grid: Grid, band_limit: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """How many blocks each ring keeps, and `live_rings` of them."""
    kept_blocks = block_count(orders_needed(grid, band_limit, order))
    return kept_blocks, live_rings(kept_blocks, block_count(band_limit))


def mean_length(band_limit: int, order: int) -> int:
    """An estimate of the doubles in a ring's spectrum: twice the mean of `orders_needed`."""
    mean_sine = 2 / math.pi
    orders = mean_sine * band_limit + MEAN_FRINGE * band_limit ** (1 / 3) + order
    return 2 * min(band_limit, round(orders))
