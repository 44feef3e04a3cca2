"""A map's statistics against the bands of simulations."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def bands(statistics: Sequence[Mapping[str, Any]]) -> "Figure":
    """Draws the `statistics` of `apps.significance` by depth, with a panel for each kind."""
    names = list(dict.fromkeys(row["statistic"] for row in statistics))
    figure = new_figure(13, 5.6)
    for index, name in enumerate(names, 1):
        rows = [row for row in statistics if row["statistic"] == name]
        table = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        depths = np.unique(table["depth"])
        each = len(rows) // len(depths)
        x = table["depth"] + 0.8 * ((np.arange(len(rows)) % each + 0.5) / each - 0.5)
        axes = figure.add_subplot(2, 4, index)
        # The statistics of different depths differ too much in size to share an axis as they are.
        centre, unit = table["null_median"], np.ptp(table["null_95"], axis=1) / 3.92
        unit = np.maximum(unit, 1) if name.endswith("peaks") else np.where(unit, unit, 1)
        for level, colour in ((95, "#d4e3f0"), (68, "#94b8d8")):
            low, high = (table[f"null_{level}"].T - centre) / unit
            axes.bar(
                x, high - low, 0.8 / each, low, color=colour, label=f"{level}% of the simulations"
            )
        axes.plot(
            x, (table["value"] - centre) / unit, "o", color="#b2182b", markersize=4, label="the map"
        )
        axes.use_sticky_edges = False
        axes.set(
            title=name.replace("_", " "), xlabel="depth", xticks=depths[:: 1 + len(depths) // 10]
        )
        axes.set_ylabel("deviations from the median" * (index % 4 == 1))
    key = figure.add_subplot(2, 4, 8)
    key.set_axis_off()
    key.legend(*axes.get_legend_handles_labels(), loc="center", frameon=False)
    return figure
