"""A map's statistics against the bands of simulations."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .figures import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The panels fill a sheet of 2 by 4, and the legend takes the last place.
PANEL_ROWS = 2
PANEL_COLUMNS = 4
DEPTH_WIDTH = 0.8  # that one depth's bars take together, where depths are 1 apart
SIGMAS_IN_95_PERCENT = 3.92  # the width of a Gaussian's central 95%
BAND_COLOURS = {95: "#d4e3f0", 68: "#94b8d8"}  # the wider is drawn first
MAP_COLOUR = "#b2182b"


def bands(statistics: Sequence[Mapping[str, Any]]) -> "Figure":
    """Draws a map's statistics by depth, against the bands that hold 68% and 95% of simulations.

    Args:
        statistics: The attribute of that name in the result of `apps.significance`.

    Returns:
        A figure with a panel for each kind of statistic.

    Raises:
        S2dwError: If matplotlib is not installed.
    """
    names = dict.fromkeys(row["statistic"] for row in statistics)
    figure = new_figure(13, 5.6)
    for index, name in enumerate(names):
        axes = figure.add_subplot(PANEL_ROWS, PANEL_COLUMNS, index + 1)
        _draw_panel(axes, name, [row for row in statistics if row["statistic"] == name])
        if index % PANEL_COLUMNS == 0:
            axes.set_ylabel("deviations from the median")
    legend = figure.add_subplot(PANEL_ROWS, PANEL_COLUMNS, PANEL_ROWS * PANEL_COLUMNS)
    legend.set_axis_off()
    legend.legend(*axes.get_legend_handles_labels(), loc="center", frameon=False)
    return figure


def _draw_panel(axes: "Axes", name: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Each depth has several rows, for its orientations and parts, which stand side by side."""
    table = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    depths = np.unique(table["depth"])
    bars_per_depth = len(rows) // len(depths)
    place_in_depth = np.arange(len(rows)) % bars_per_depth
    x = table["depth"] + DEPTH_WIDTH * ((place_in_depth + 0.5) / bars_per_depth - 0.5)
    bar_width = DEPTH_WIDTH / bars_per_depth

    # The statistics of different depths differ too much in size to share an axis as they are.
    median = table["null_median"]
    sigma = _null_sigma(name, table["null_95"])
    for level, colour in BAND_COLOURS.items():
        low, high = (table[f"null_{level}"].T - median) / sigma
        axes.bar(x, high - low, bar_width, low, color=colour, label=f"{level}% of the simulations")
    deviations = (table["value"] - median) / sigma
    axes.plot(x, deviations, "o", color=MAP_COLOUR, markersize=4, label="the map")

    axes.use_sticky_edges = False
    tick_step = 1 + len(depths) // 10
    axes.set(title=name.replace("_", " "), xlabel="depth", xticks=depths[::tick_step])


def _null_sigma(name: str, intervals: np.ndarray) -> np.ndarray:
    """The simulations' scatter, from their 95% intervals. It is never zero."""
    sigma = np.ptp(intervals, axis=1) / SIGMAS_IN_95_PERCENT
    if name.endswith("peaks"):  # these are counts, which change by no less than 1
        return np.maximum(sigma, 1)
    return np.where(sigma == 0, 1, sigma)
