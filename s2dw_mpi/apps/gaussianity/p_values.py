"""Turns the statistics of a map and of its simulations into p-values."""

from typing import Any

import numpy as np

from s2dw_mpi.apps.common.ranking import global_p_value, rank_p_value

Row = dict[str, Any]
PERCENTILES: Row = {"null_median": 50, "null_68": [16, 84], "null_95": [2.5, 97.5]}


class NullDistribution:
    """The statistics of the simulations, against which those of a map are ranked.

    A minimum is surprising only if it is low, and a maximum or an alignment only if it is high.
    The other statistics are surprising on both sides.

    Args:
        labels: What each statistic is.
        simulated: Their values, at [simulation, statistic].
    """

    def __init__(self, labels: list[Row], simulated: np.ndarray) -> None:
        self._labels = labels
        self._simulated = simulated
        self._names = np.array([label["statistic"] for label in labels])
        self._depths = np.array([label["depth"] for label in labels])
        self._has_upper_tail = self._names != "minimum"
        self._has_lower_tail = ~np.isin(self._names, ("maximum", "alignment"))

    def global_p_value(self, observed: np.ndarray) -> float:
        """That of the most surprising of the `observed` statistics, allowing for all of them."""
        # A count of peaks cannot change by less than one, however alike the simulations are.
        steps = np.where(np.char.endswith(self._names, "peaks"), 1.0, 0.0)
        least_scales = np.abs(self._as_upper_tails(steps))
        simulated = self._as_upper_tails(self._simulated)
        return global_p_value(self._as_upper_tails(observed), simulated, least_scales)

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
        """The `spots` with their p-values, most significant first."""
        rows = [spot | {"p_value": self._p_value_of_spot(spot)} for spot in spots]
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

    def _p_value_of_spot(self, spot: Row) -> float:
        """The chance of a spot as strong, hot or cold, anywhere at its depth."""
        is_extreme = np.isin(self._names, ("maximum", "minimum"))
        extremes = self._simulated[:, is_extreme & (self._depths == spot["depth"])]
        return float(rank_p_value(abs(spot["sigmas"]), np.abs(extremes).max(axis=1)))
