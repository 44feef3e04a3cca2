"""P-values from the rank of a sky among simulations. They are exact if all are alike."""

import numpy as np
from numpy.typing import ArrayLike


def rank_p_value(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The share of skies, this one included, that score at least as high as it."""
    return (1 + (null >= observed).sum(axis=0)) / (1 + len(null))


def surprises(pooled: np.ndarray, least: ArrayLike) -> np.ndarray:
    """About -ln p for each value [sky, statistic], from an exponential tail fitted to each column.

    Ranks alone would not do: with many statistics, most skies come first in one of them. A tail's
    scale is at `least` that much, for a statistic such as a count that is nearly always the same.
    """
    count = min(max(5, len(pooled) // 8), len(pooled) - 1)
    ordered = np.sort(pooled, axis=0)
    top = ordered[-count - 1 :]
    # The highest is left out of the scale, so that an outlier does not hide itself.
    scale = ((top[1:-1] - top[0]).sum(axis=0) + top[-2] - top[0]) / max(count - 1, 1)
    # So few values give a noisy scale, which is therefore kept above that of a Gaussian's tail.
    scale = np.maximum(np.maximum(scale, 0.5 * ordered[:-1].std(axis=0)), least)
    return np.asarray((pooled - top[0]) / np.where(scale > 0, scale, np.inf))


def global_p_value(observed: np.ndarray, null: np.ndarray, least: ArrayLike) -> float:
    """That of the most surprising statistic, allowing for all that were looked at."""
    scores = surprises(np.vstack([observed, null]), least).max(axis=1)
    return float(rank_p_value(scores[0], scores[1:]))
