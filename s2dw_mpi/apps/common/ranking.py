"""P-values from the rank of a sky among simulations. They are exact if all are alike."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

# A statistic's tail is the highest one in TAIL_DIVISOR of its values, and at least SHORTEST_TAIL.
TAIL_DIVISOR = 8
SHORTEST_TAIL = 5
# The mean excess of a Gaussian's highest eighth over its threshold, in standard deviations.
GAUSSIAN_TAIL_SCALE = 0.5


def rank_p_value(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The share of skies, this one included, that score at least as high as it."""
    return (1 + (null >= observed).sum(axis=0)) / (1 + len(null))


def surprises(pooled: np.ndarray, least: ArrayLike) -> np.ndarray:
    """About -ln p for each value [sky, statistic], from an exponential tail fitted to each column.

    Ranks alone would not do: with many statistics, most skies come first in one of them. A tail's
    scale is at `least` that much, for a statistic such as a count that is nearly always the same.
    """
    threshold, scale = _fitted_tails(pooled, least)
    return np.asarray((pooled - threshold) / scale)


def _fitted_tails(pooled: np.ndarray, least: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Where each column's tail begins, and its scale, which is infinite if all values are alike."""
    tail_length = max(SHORTEST_TAIL, len(pooled) // TAIL_DIVISOR)
    tail_length = min(tail_length, len(pooled) - 1)
    ordered = np.sort(pooled, axis=0)
    threshold = ordered[-tail_length - 1]

    # The highest counts as if it were the second highest, so that an outlier does not hide itself.
    excesses = ordered[-tail_length:-1] - threshold
    highest_excess = ordered[-2] - threshold
    scale = (excesses.sum(axis=0) + highest_excess) / max(tail_length - 1, 1)

    # So few values give a noisy scale, which is therefore kept above that of a Gaussian's tail.
    scale = np.maximum(scale, GAUSSIAN_TAIL_SCALE * ordered[:-1].std(axis=0))
    scale = np.maximum(scale, least)
    return threshold, np.where(scale > 0, scale, np.inf)


def global_p_value(observed: np.ndarray, null: np.ndarray, least: ArrayLike) -> float:
    """That of the most surprising statistic, allowing for all that were looked at."""
    scores = surprises(np.vstack([observed, null]), least).max(axis=1)
    return float(rank_p_value(scores[0], scores[1:]))


def weighted_surprises(
    pooled: np.ndarray, least: ArrayLike, families: np.ndarray, shares: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Scores each sky by its most surprising family of statistics.

    A family gets its share of the false alarms however many statistics it has, so a few plain ones
    are not drowned by hundreds of others.

    Args:
        pooled: The values at [sky, statistic], of which high ones surprise.
        least: As for `surprises`.
        families: For each statistic, its family's index in the `shares`.
        shares: Of the false alarms, for each family.

    Returns:
        The score of each sky, and the statistic that gave it.
    """
    of_statistics = surprises(pooled, least)
    present = np.unique(families)
    is_member = families == present[:, None]
    by_family = np.where(is_member, of_statistics[:, None], -np.inf)  # [sky, family, statistic]
    highest = by_family.max(axis=2)
    threshold, scale = _fitted_tails(highest, 0)
    # A tail of -ln p should have the scale 1. The fitted one is noisy, so their geometric mean is
    # taken, which in trials with 19 to 199 skies had the power of the better of the two.
    of_families = (highest - threshold) / np.sqrt(scale) + np.log(np.take(shares, present))
    strongest = by_family[np.arange(len(pooled)), of_families.argmax(axis=1)]
    return of_families.max(axis=1), strongest.argmax(axis=1)
