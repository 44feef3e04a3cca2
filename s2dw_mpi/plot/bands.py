"""A map's statistics against the bands of simulations, and a map of its spots."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.sphere import SkyMap

from .colours import Colours
from .figures import new_figure
from .keys import OWN_BAR, add_key
from .labels import DEGREE
from .mollweide import View, draw_mollweide, position, raster_grid
from .skies import modulus_name
from .thumbnails import from_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure, SubFigure

Row = Mapping[str, Any]
PANEL_COLUMNS = 4  # the legend takes the place after the last panel
WIDTH = 14.0  # of the figure, in inches
PANEL_HEIGHT = 2.8
MAP_HEIGHT = 4.2
CIRCLE_POINTS = 13  # the width of a spot's circle
LABEL_DISTANCE = 0.04  # from a spot to its label, as a share of the map's width
MAP_RINGS = 240
MOST_TICKS = 7  # for which a panel has room to give the degree and the angle
DEPTH_WIDTH = 0.8  # that one depth's bars take together, where depths are 1 apart
SIGMAS_IN_95_PERCENT = 3.92  # the width of a Gaussian's central 95%
BAND_COLOURS = {95: "#d4e3f0", 68: "#94b8d8"}  # the wider is drawn first
MARKERS: dict[str | None, dict[str, Any]] = {
    None: {"color": "#b2182b", "marker": "o", "label": "the map"},
    "E": {"color": "#b2182b", "marker": "o", "label": "E"},
    "B": {"color": "#1b7837", "marker": "^", "label": "B"},
    "real": {"color": "black", "marker": "s", "label": "Q"},
    "imaginary": {"color": "#e08214", "marker": "D", "label": "U"},
}
DEVIATION_LABEL = "(value \N{MINUS SIGN} median) / \N{GREEK SMALL LETTER SIGMA}"
# Names that are slanted do not touch, however many a panel has.
SLANTED: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
PIXEL_TITLES = {"pixel": "pixels", "detail": "above the band limit"}


def bands(
    statistics: Sequence[Row],
    *,
    pixel_statistics: Sequence[Row] = (),
    spots: Sequence[Row] = (),
    sky: SkyMap | None = None,
    title: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: "str | Colormap | None" = None,
) -> "Figure":
    """Draws a map's statistics by depth, against the bands that hold 68% and 95% of simulations.

    Args:
        statistics: The attribute of that name in the result of `apps.significance`.
        pixel_statistics: Likewise.
        spots: Likewise. They are drawn on a map, and listed.
        sky: The whole map on this rank, to draw under the spots. With spin, it shows its modulus.
        title: The figure's, as plain text.
        vmin: The low end of that map's colour range, once its mean has been taken off.
        vmax: The high end. Either limit alone gives a range symmetric about zero.
        cmap: A colour map of matplotlib's, or its name.

    Returns:
        A figure with a panel for each kind of statistic.

    Raises:
        S2dwError: If the range or the colour map is not valid, or matplotlib is not installed.
    """
    colours = Colours(vmin, vmax, cmap)
    by_name = _grouped(statistics, lambda row: row["statistic"])
    by_kind = _grouped(pixel_statistics, lambda row: row["statistic"].partition("_")[0])
    panel_rows = math.ceil((len(by_name) + len(by_kind) + 1) / PANEL_COLUMNS)
    heights = [PANEL_HEIGHT * panel_rows]
    if spots or sky is not None:
        heights.append(MAP_HEIGHT)
    figure = new_figure(WIDTH, sum(heights), title)
    sheets = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]

    panels = iter(sheets[0].subplots(panel_rows, PANEL_COLUMNS).flat)
    for name, rows in by_name.items():
        _draw_depths(next(panels), name, rows)
    for kind, rows in by_kind.items():
        _draw_pixels(next(panels), PIXEL_TITLES[kind], rows)
    for axes in figure.axes[: len(by_name) + len(by_kind) : PANEL_COLUMNS]:
        axes.set_ylabel(DEVIATION_LABEL)
    _draw_legend(next(panels), figure.axes)
    for spare in panels:
        spare.remove()
    if len(sheets) > 1:
        _draw_spots(sheets[1], spots, sky, colours)
    return figure


def _grouped(rows: Sequence[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def _draw_depths(axes: "Axes", name: str, rows: Sequence[Row]) -> None:
    by_depth = dict(sorted(_grouped(rows, lambda row: row["depth"]).items()))
    _draw_groups(axes, by_depth, lambda row: row.get("mode"))
    ticks = list(by_depth)[:: math.ceil(len(by_depth) / MOST_TICKS)]
    labels = ["\n".join([str(depth), *_scale(by_depth[depth][0])]) for depth in ticks]
    axes.set_xticks(ticks, labels, fontsize=8)
    has_scale = "l" in rows[0]  # the rows of an earlier release do not
    axes.set_title(name.replace("_", " "))
    axes.set_xlabel(r"depth, $\ell$ and angle" if has_scale else "depth")


def _draw_pixels(axes: "Axes", title: str, rows: Sequence[Row]) -> None:
    by_name = _grouped(rows, lambda row: row["statistic"].partition("_")[2])
    has_spin = any(row["part"] == "imaginary" for row in rows)
    groups = dict(enumerate(by_name.values()))
    _draw_groups(axes, groups, lambda row: row["part"] if has_spin else None)
    axes.set_xticks(list(groups), list(by_name), fontsize=8, **SLANTED)
    axes.set_title(title)


def _draw_groups(
    axes: "Axes", groups: Mapping[int, Sequence[Row]], marker_of: Callable[[Row], str | None]
) -> None:
    """The rows of a group stand side by side, about the place on the x axis that is its key."""
    rows = [row for group in groups.values() for row in group]
    bar_width = DEPTH_WIDTH / max(map(len, groups.values()))
    places = [
        centre + bar_width * (np.arange(len(group)) - (len(group) - 1) / 2)
        for centre, group in groups.items()
    ]
    x = np.concatenate(places)
    table = {key: np.array([row[key] for row in rows]) for key in rows[0]}

    # The statistics of different depths differ too much in size to share an axis as they are.
    median = table["null_median"]
    sigma = _null_sigma(rows[0]["statistic"], table["null_95"])
    for level, colour in BAND_COLOURS.items():
        low, high = (table[f"null_{level}"].T - median) / sigma
        axes.bar(x, high - low, bar_width, low, color=colour, label=f"{level}% of the simulations")
    deviations = (table["value"] - median) / sigma
    for marker in dict.fromkeys(map(marker_of, rows)):
        chosen = [marker_of(row) == marker for row in rows]
        axes.plot(x[chosen], deviations[chosen], linestyle="", markersize=4, **MARKERS[marker])
    axes.use_sticky_edges = False


def _draw_legend(axes: "Axes", panels: Sequence["Axes"]) -> None:
    handles = {}
    for panel in panels:
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            handles[label] = handle
    axes.set_axis_off()
    axes.legend(handles.values(), handles, loc="center", frameon=False)


def _draw_spots(
    sheet: "SubFigure", spots: Sequence[Row], sky: SkyMap | None, colours: Colours
) -> None:
    axes, listing = sheet.subplots(1, 2, width_ratios=(3, 2))
    view = View.of({} if sky is None else sky.metadata)
    if sky is None:
        blank = np.zeros(raster_grid(MAP_RINGS).shape)
        draw_mollweide(axes, blank, view, Colours().binary())
    else:
        _draw_sky(axes, sky, view, colours)

    lines = ["    sigmas    lon   lat  depth    l  angle      p"]
    lines += [_spot_line(rank, spot) for rank, spot in enumerate(spots, 1)]
    places = [position(spot["longitude"], spot["latitude"], left=view.left) for spot in spots]
    _mark_spots(axes, places)
    listing.set_axis_off()
    if spots:
        listing.text(0.05, 0.5, "\n".join(lines), family="monospace", va="center", linespacing=1.6)


def _draw_sky(axes: "Axes", sky: SkyMap, view: View, colours: Colours) -> None:
    grid = raster_grid(MAP_RINGS)
    raster = from_map(sky, grid)
    assert raster is not None
    if sky.parts == 2:
        quantity = modulus_name(sky)
        values = np.abs(raster)
        scale = colours.from_zero(values)
    else:
        quantity = "map \N{MINUS SIGN} mean"  # A large mean would leave it all one colour.
        areas = np.sin(grid.theta)[:, None] * np.isfinite(raster)
        values = raster - np.nansum(areas * raster) / areas.sum()
        scale = colours.symmetric([values])
    colours.warn_of_unsuitable_range([scale], sky.metadata.get("units"))
    draw_mollweide(axes, values, view, scale)
    add_key([axes], scale, quantity, sky.metadata.get("units"), **OWN_BAR)


def _mark_spots(axes: "Axes", places: Sequence[tuple[float, float]]) -> None:
    """Circles each place, and joins it by a line to its rank, on the side that has most room."""
    turns = np.linspace(0, 2 * math.pi, 12, endpoint=False)
    width = np.ptp(axes.get_xlim())
    pole_height = width / 4  # beyond it are the labels of longitude
    offsets = LABEL_DISTANCE * width * np.column_stack([np.cos(turns), np.sin(turns)])
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
    line = {"arrowstyle": "-", "linewidth": 0.8, "shrinkA": 0, "shrinkB": CIRCLE_POINTS / 2}
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8, "bbox": box}
    circle: dict[str, Any] = {"markersize": CIRCLE_POINTS, "fillstyle": "none", "color": "black"}
    labels: list[tuple[float, float]] = []
    for index, place in enumerate(places):
        axes.plot(*place, "o", clip_on=False, **circle)
        obstacles = np.reshape([*places[:index], *places[index + 1 :], *labels], (-1, 2))
        candidates = place + offsets
        candidates = candidates[np.abs(candidates[:, 1]) < pole_height]
        gaps = np.linalg.norm(candidates[:, None] - obstacles, axis=2)
        x, y = candidates[gaps.min(axis=1, initial=np.inf).argmax()]
        labels.append((x, y))
        axes.annotate(str(index + 1), place, (x, y), arrowprops=line, **style)


def _spot_line(rank: int, spot: Row) -> str:
    degree, angle = _scale(spot) or ("", "")
    depth = f"{spot.get('mode') or ''} {spot['depth']}"
    return (
        f"{rank:2} {spot['sigmas']:+7.2f} {spot['longitude']:6.1f} {spot['latitude']:5.1f} "
        f"{depth:>6} {degree:>4} {angle:>6} {spot['p_value']:6.3f}"
    )


def _scale(row: Row) -> list[str]:
    """The degree and the angle of a row's depth, as text."""
    if "l" not in row:
        return []
    angle = f"{row['angle']:.0f}" if row["angle"] >= 10 else f"{row['angle']:.2g}"
    return [f"{row['l']:.0f}", f"{angle}{DEGREE}"]


def _null_sigma(name: str, intervals: np.ndarray) -> np.ndarray:
    """The simulations' scatter, from their 95% intervals. It is never zero."""
    sigma = np.ptp(intervals, axis=1) / SIGMAS_IN_95_PERCENT
    if name.endswith("peaks"):  # these are counts, which change by no less than 1
        return np.maximum(sigma, 1)
    return np.where(sigma == 0, 1, sigma)
