"""Turns the statistics of a map and of its simulations into p-values."""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.apps.common.ranking import rank_p_value, weighted_surprises

from .measures import Row

PERCENTILES: Row = {"null_median": 50, "null_68": [16, 84], "null_95": [2.5, 97.5]}

# The share of the false alarms that each family of statistics gets. So the pixels' skewness and
# kurtosis have at a global p-value of 0.05 about the power that they have alone at 0.025.
PIXEL_MOMENTS, SUMMARIES, SINGLE_PLANES = range(3)
FAMILY_SHARES = (0.5, 0.25, 0.25)
STANDS_OUT = 0.05  # as a p-value


@dataclass(frozen=True)
class Rule:
    """How a statistic is judged.

    Attributes:
        family: Its index in FAMILY_SHARES.
        tails: Which values surprise: "high", "low" or "both".
        step: The least by which it can change, however alike the simulations are.
    """

    family: int
    tails: str
    step: float = 0.0


RULES = {
    "skewness": Rule(SINGLE_PLANES, "both"),
    "kurtosis": Rule(SINGLE_PLANES, "both"),
    "maximum": Rule(SINGLE_PLANES, "high"),
    "minimum": Rule(SINGLE_PLANES, "low"),
    "hot_peaks": Rule(SINGLE_PLANES, "both", step=1.0),
    "cold_peaks": Rule(SINGLE_PLANES, "both", step=1.0),
    "alignment": Rule(SINGLE_PLANES, "high"),
    "pooled_skewness": Rule(SUMMARIES, "both"),
    "pooled_kurtosis": Rule(SUMMARIES, "both"),
    "height": Rule(SUMMARIES, "high"),
    "pixel_skewness": Rule(PIXEL_MOMENTS, "both"),
    "pixel_kurtosis": Rule(PIXEL_MOMENTS, "both"),
    "pixel_maximum": Rule(SUMMARIES, "high"),
    "pixel_minimum": Rule(SUMMARIES, "low"),
    "detail_skewness": Rule(SUMMARIES, "both"),
    "detail_kurtosis": Rule(SUMMARIES, "high"),  # the simulations' ringing can only raise theirs
    "detail_maximum": Rule(SUMMARIES, "high"),
    "detail_minimum": Rule(SUMMARIES, "low"),
    "detail_height": Rule(SUMMARIES, "high"),
}


class NullDistribution:
    """The statistics of the simulations, against which those of a map are ranked.

    Args:
        labels: What each statistic is.
        simulated: Their values, at [simulation, statistic].
    """

    def __init__(self, labels: list[Row], simulated: np.ndarray) -> None:
        self._labels = labels
        self._simulated = simulated
        self._names = np.array([label["statistic"] for label in labels])
        self._rules = [RULES[name] for name in self._names]
        self._has_upper_tail = np.array([rule.tails != "low" for rule in self._rules])
        self._has_lower_tail = np.array([rule.tails != "high" for rule in self._rules])

    def global_p_value(self, observed: np.ndarray) -> tuple[float, int]:
        """That of the most surprising `observed` statistic, allowing for all, and its index."""
        indices = np.arange(len(self._labels))
        of_tails = np.concatenate([indices[self._has_upper_tail], indices[self._has_lower_tail]])
        steps = np.array([rule.step for rule in self._rules])
        families = np.array([rule.family for rule in self._rules])
        tails = self._as_upper_tails(np.vstack([observed, self._simulated]))
        scores, strongest = weighted_surprises(
            tails, steps[of_tails], families[of_tails], FAMILY_SHARES
        )
        return float(rank_p_value(scores[0], scores[1:])), int(of_tails[strongest[0]])

    def rows(self, observed: np.ndarray) -> list[Row]:
        """Each of the `observed` statistics, with its own p-value and the simulations' bands."""
        columns = {"value": observed, "p_value": self._separate_p_values(observed)}
        for name, percentiles in PERCENTILES.items():
            columns[name] = np.percentile(self._simulated, percentiles, axis=0).T
        rows = []
        for index, label in enumerate(self._labels):
            rows.append(label | {name: column[index].tolist() for name, column in columns.items()})
        return rows

    def ranked(self, spots: list[Row]) -> list[Row]:
        """The `spots` with their p-values, most significant first.

        At a depth that has only its height, a spot is most likely ringing unless it stands out.
        """
        rows = []
        for spot in spots:
            heights = self._at_depth_of(spot, "height")
            if heights.size:
                p_value = rank_p_value(spot["height"], heights[:, 0])
                if p_value > max(STANDS_OUT, 1 / (1 + len(heights))):
                    continue
            else:  # the chance of a spot as strong, hot or cold, anywhere at its depth
                extremes = self._at_depth_of(spot, "maximum", "minimum")
                p_value = rank_p_value(abs(spot["sigmas"]), np.abs(extremes).max(axis=1))
            rows.append(spot | {"p_value": float(p_value)})
        return sorted(rows, key=lambda spot: (spot["p_value"], -abs(spot["sigmas"])))

    def _as_upper_tails(self, values: np.ndarray) -> np.ndarray:
        """A column for each tail of each statistic, in which it is high values that surprise."""
        upper = values[..., self._has_upper_tail]
        lower = values[..., self._has_lower_tail]
        return np.concatenate([upper, -lower], axis=-1)

    def _separate_p_values(self, observed: np.ndarray) -> np.ndarray:
        upper = np.where(self._has_upper_tail, rank_p_value(observed, self._simulated), 1)
        lower = np.where(self._has_lower_tail, rank_p_value(-observed, -self._simulated), 1)
        tails = np.where(self._has_upper_tail & self._has_lower_tail, 2, 1)
        return np.minimum(tails * np.minimum(upper, lower), 1)

    def _at_depth_of(self, spot: Row, *names: str) -> np.ndarray:
        """The simulations' statistics of these `names`, in the spot's mode and at its depth."""
        place = (spot["mode"], spot["depth"])
        is_there = np.array([(label["mode"], label["depth"]) == place for label in self._labels])
        return self._simulated[:, is_there & np.isin(self._names, names)]
