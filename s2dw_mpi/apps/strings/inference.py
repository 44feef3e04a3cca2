"""From a sky's statistics and a model's simulations to p-values and a tension."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, stats

from s2dw_mpi.errors import S2dwError

from .measurement import STATISTICS
from .model import StringModel

# The variances repeat the fitted tension, which sets the scale of the denoised map.
_TESTED = [i for i, name in enumerate(STATISTICS) if "variance" not in name]
# More features would cost more, in the error of their simulated covariance, than they tell.
_REFINING = [STATISTICS.index("gradient_kurtosis_1")]
LEVELS = (0.68, 0.95)


def rank_p_value(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The share of skies, this one included, that score at least as high as it."""
    return (1 + (null >= observed).sum(axis=0)) / (1 + len(null))


def combined_p_value(observed: np.ndarray, null: np.ndarray) -> float:
    """Of the most surprising statistic. The sky is ranked as one more simulation, so it is exact.

    The fitted tension has half of the weight, and the tests of shape share the rest.
    """
    pooled = np.vstack([observed, null])[:, _TESTED]
    ranks = stats.rankdata(-pooled, "max", axis=0)
    handicaps = np.where(np.array(_TESTED) == 0, 1, len(_TESTED) - 1)
    scores = (ranks * handicaps).min(axis=1) + ranks.sum(axis=1) / (ranks.size + 1)  # breaks ties
    return float(rank_p_value(-scores[0], -scores[1:]))


@dataclass(frozen=True)
class Estimate:
    tension: float
    intervals: dict[float, tuple[float, float]]
    extrapolated: bool


def _features(statistics: np.ndarray, unit: float) -> np.ndarray:
    """Nearly Gaussian, with a spread that changes slowly with the tension."""
    return np.concatenate(
        [np.arcsinh(statistics[..., :1] / (30 * unit)), np.log(statistics[..., _REFINING])], axis=-1
    )


def refine(model: StringModel, observed: np.ndarray) -> Estimate:
    """The tension whose simulations best match the fit and the kurtosis, and those that could.

    At each trial tension, the simulations give the mean and covariance of the features, and so the
    best linear estimate of the squared tension and its error. An interval holds the trials that
    this estimate does not reject.
    """
    unit, top, count = model.sensitivity**2, model.tensions[-1], len(model.curves)
    if observed[0] > (0.7 * top) ** 2:
        return _extrapolate(model, observed[0])
    knots = np.arcsinh(model.tensions**2 / (30 * unit))
    curves = interpolate.PchipInterpolator(knots, _features(model.curves, unit), axis=1)
    trials = np.arcsinh(np.append(0, np.geomspace(unit / 100, top**2, 4000)) / (30 * unit))
    simulated, slope = curves(trials), curves(trials, 1).mean(axis=0)
    mean = simulated.mean(axis=0)
    covariance = np.einsum("sti,stj->tij", simulated - mean, simulated - mean) / (count - 1)
    weights = np.einsum("tij,tj->ti", np.linalg.pinv(covariance), slope)
    # The mean, and the weights, come from a few simulations: both widen the error.
    free = count - mean.shape[1]
    inflation = (1 + 1 / count) * (count - 1) * (count - 2) / (free * (free - 1))
    z = (weights * (_features(observed, unit) - mean)).sum(axis=1)
    z /= np.sqrt((weights * slope).sum(axis=1) * inflation)

    tensions = np.sqrt(30 * unit * np.sinh(trials))
    # Far from the fit, a linear estimate means nothing, so crossings are sought from it outwards.
    start = int(np.searchsorted(tensions, np.sqrt(max(observed[0], 0))))
    best = _crossing(z, start, 0)
    cuts = {level: stats.t.ppf((1 + level) / 2, free) for level in LEVELS}
    intervals = {
        level: (float(tensions[_crossing(z, best, cut)]), float(tensions[_crossing(z, best, -cut)]))
        for level, cut in cuts.items()
    }
    return Estimate(float(tensions[best]), intervals, extrapolated=False)


def _crossing(z: np.ndarray, start: int, level: float) -> int:
    """Where z, which falls with the trial tension, first passes the level on the way from start."""
    if z[start] > level:
        beyond = np.flatnonzero(z[start:] <= level)
        return start + int(beyond[0]) if len(beyond) else len(z) - 1
    before = np.flatnonzero(z[:start] > level)
    return int(before[-1]) if len(before) else 0


def _extrapolate(model: StringModel, squared: float) -> Estimate:
    """Where strings dominate, the fit and its error both scale with the tension."""
    logs, count = np.log(model.curves[:, -1, 0].clip(1e-300)) / 2, len(model.curves)
    if logs.std() > 0.25:
        raise S2dwError(
            f"this sky's tension, about {np.sqrt(squared):.2g}, is beyond those of the model; "
            "train it with larger --tensions"
        )
    tension = float(np.sqrt(squared) * model.tensions[-1] / np.exp(logs.mean()))
    error = logs.std(ddof=1) * np.sqrt(1 + 1 / count)
    widths = {level: np.exp(error * stats.t.ppf((1 + level) / 2, count - 1)) for level in LEVELS}
    intervals = {level: (float(tension / w), float(tension * w)) for level, w in widths.items()}
    return Estimate(tension, intervals, extrapolated=True)
