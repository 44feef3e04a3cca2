"""Sheets of wavelet coefficients, with a row for each depth and a column for each orientation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import PathLike
from s2dw_mpi.observed.sky_masks import masked_map
from s2dw_mpi.parallel import Comm
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Signal, SkyMap
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.transform import Coefficients
from s2dw_mpi.transform.stored import StoredCoefficients
from s2dw_mpi.wavelets import FilterBank, design

from .colours import Colours, Scale
from .figures import MOST_PANELS, chosen_depths, depths_with_signal, new_figure
from .keys import add_key
from .labels import DEGREE, depth_label
from .mollweide import View, draw_mollweide, raster_grid
from .thumbnails import from_coefficients, from_file, from_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

RINGS = 200  # of each panel's raster
# The room for a panel with its title, and for the colour bars and the labels of angles, in inches.
PANEL_WIDTH = 3.6
PANEL_HEIGHT = 2.1
MARGIN_WIDTH = 1.3
MARGIN_HEIGHT = 0.2
TITLE_POINTS = 9  # of each panel's title
# The most that a sheet shows unless it is asked for more.
USUAL_DEPTHS = 14
USUAL_ORIENTATIONS = 8
ROUNDING = (
    1e-12  # of a signal's largest coefficient: the error of a transform, and of a HEALPix fit
)
SURVEY_RINGS = 16  # of a depth that is not drawn, which are enough to tell its order of magnitude


@dataclass(frozen=True)
class _DepthPanels:
    """A depth that is ready to be drawn.

    Attributes:
        planes: Its real values, by mode and by orientation.
        is_zero: Whether it held nothing but rounding error, which has been set to zero.
    """

    depth: int
    planes: np.ndarray
    scale: Scale
    is_zero: bool


def coefficients(
    source: Coefficients | PathLike,
    depths: Iterable[int] | None = None,
    *,
    orientations: Iterable[int] | None = None,
    mask: Signal = None,
    east: str | None = None,
    title: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: "str | Colormap | None" = None,
) -> "Figure | None":
    """Draws a sheet of coefficients, with a row for each depth and a column for each orientation.

    A signal with spin has a row for E and one for B, on one scale, and a vector a divergent and a
    rotational row. Other complex coefficients show their modulus. The signal's gaps, and what a
    wavelet mask has rejected, are grey. A depth that holds only rounding error is drawn as zero.

    Args:
        source: `Coefficients`, or a file. Only the rings that are drawn are read from a file, so
            its checksums are not verified.
        depths: Those to draw. By default, up to 14.
        orientations: Those to draw, by number from 0. By default, up to 8.
        mask: A map that is above one half where there are data. It adds to the gaps of every panel.
        east: "left" or "right". By default it is left if the frame is an astronomical one.
        title: The figure's, as plain text.
        vmin: The low end of every depth's colour range. By default each depth has its own range.
        vmax: The high end. For signed values, either limit alone gives a symmetric range.
        cmap: A colour map of matplotlib's, or its name.

    Returns:
        The figure on the root, and None on the other ranks.

    Raises:
        S2dwError: If the file cannot be read, a depth or an orientation does not exist, or the
            mask, the range or the colour map is not valid.
    """
    colours = Colours(vmin, vmax, cmap)
    if isinstance(source, Coefficients):
        description = source._description
        comm = source.comm
        scaling = source.scaling
        raster_of = partial(from_coefficients, source)
    else:
        stored = StoredCoefficients(Team(), source, verify=False)
        description = stored.description
        comm = None
        scaling = stored.scaling
        raster_of = partial(from_file, stored)
    bank = description.wavelets
    depth_stride = math.ceil(len(bank.depths) / USUAL_DEPTHS)
    usual_depths = depths_with_signal(bank)[::depth_stride]
    drawn_depths = chosen_depths(bank, depths, usual_depths)
    drawn_orientations = _chosen_orientations(len(bank.chi), orientations, len(drawn_depths))
    view = View.of(description.metadata, east)

    # Every rank helps to make the rasters, and only the root gets them.
    gaps = _gaps(mask, description, comm)
    rasters = {depth: raster_of(depth, raster_grid(RINGS)) for depth in drawn_depths}
    other_depths = [depth for depth in usual_depths if depth not in rasters]
    surveys = [raster_of(depth, raster_grid(SURVEY_RINGS)) for depth in other_depths]
    if gaps is None:
        return None
    rounding_error = ROUNDING * max(map(_largest, [scaling, *rasters.values(), *surveys]))
    drawn = []
    for depth in drawn_depths:
        raster = rasters[depth]
        assert raster is not None
        planes = np.where(gaps, np.nan, _planes(description, raster[drawn_orientations]))
        drawn.append(_depth_panels(depth, planes, description, colours, rounding_error))

    colours.warn_of_unused_range(each.scale for each in drawn)
    scales_of_signal = [each.scale for each in drawn if _largest(each.planes)]
    colours.warn_of_unsuitable_range(scales_of_signal, description.metadata.get("units"))
    return _draw_sheet(drawn, drawn_orientations, description, view, title)


def _gaps(mask: Signal, description: Description, comm: Comm) -> np.ndarray | None:
    """Where any mask hides a panel's raster. It is None on all ranks but the root."""
    grid = raster_grid(RINGS)
    blank = SkyMap(grid, comm, metadata=description.metadata)
    raster = from_map(masked_map(blank, mask), grid)
    return None if raster is None else np.isnan(raster)


def _largest(values: np.ndarray | None) -> float:
    if values is None:
        return 0
    return float(np.abs(values).max(initial=0, where=np.isfinite(values)))


def _depth_panels(
    depth: int,
    planes: np.ndarray,
    description: Description,
    colours: Colours,
    rounding_error: float,
) -> _DepthPanels:
    if description.metadata.get("content") == "mask":
        return _DepthPanels(depth, planes, colours.binary(), is_zero=False)
    has_values = bool(np.isfinite(planes).any())
    is_zero = has_values and _largest(planes) <= rounding_error
    if is_zero:
        planes = 0 * planes  # This keeps the gaps.
    if _shows_modulus(description):
        return _DepthPanels(depth, planes, colours.from_zero(planes), is_zero)
    return _DepthPanels(depth, planes, colours.symmetric([planes]), is_zero)


def _draw_sheet(
    drawn: list[_DepthPanels],
    orientations: list[int],
    description: Description,
    view: View,
    title: str | None,
) -> "Figure":
    # A depth has a row for each mode, such as E and B, or one row if there are no modes.
    mode_labels = [f"{mode}, " for mode in description.modes] or [""]
    rows = len(drawn) * len(mode_labels)
    columns = len(orientations)
    width = PANEL_WIDTH * columns + MARGIN_WIDTH
    figure = new_figure(width, PANEL_HEIGHT * rows + MARGIN_HEIGHT, title)
    panels_by_depth = np.split(figure.subplots(rows, columns, squeeze=False), len(drawn))
    quantity = "modulus" if _shows_modulus(description) else ""
    units = description.metadata.get("units")
    bar_shape = {"shrink": 0.9, "aspect": 12 * len(mode_labels), "pad": 0.04 / columns}
    for each, panels in zip(drawn, panels_by_depth, strict=True):
        for (mode, column), axes in np.ndenumerate(panels):
            draw_mollweide(axes, each.planes[mode, column], view, each.scale, in_sheet=True)
            label = _title(description.wavelets, each.depth, orientations[column])
            axes.set_title(mode_labels[mode] + label, fontsize=TITLE_POINTS)
            if each.is_zero:
                _label_as_zero(axes)
        if not each.is_zero:
            add_key(list(panels.flat), each.scale, quantity, units, **bar_shape)
    return figure


def _label_as_zero(axes: "Axes") -> None:
    box = {"boxstyle": "round", "facecolor": "white", "linewidth": 0}
    text = "zero, to within rounding"
    axes.text(0, 0, text, ha="center", va="center", fontsize=TITLE_POINTS, bbox=box)


def _shows_modulus(description: Description) -> bool:
    return description.dtype == complex and not description.modes


def _planes(description: Description, raster: np.ndarray) -> np.ndarray:
    """The real values that are drawn of a depth, by mode and by orientation."""
    if description.modes:
        return np.array([raster.real, raster.imag])
    return np.array([np.abs(raster) if _shows_modulus(description) else raster])


def _chosen_orientations(count: int, orientations: Iterable[int] | None, rows: int) -> list[int]:
    if orientations is None:
        orientations = range(0, count, math.ceil(count / USUAL_ORIENTATIONS))
    chosen = list(orientations)
    all_exist = set(chosen) <= set(range(count))
    if not chosen or not all_exist or rows * len(chosen) > MOST_PANELS:
        raise S2dwError(
            f"choose orientations from 0 to {count - 1}, and at most {MOST_PANELS} panels"
        )
    return chosen


def _title(bank: FilterBank, depth: int, orientation: int) -> str:
    facts = [depth_label(bank, depth)]
    degrees = design.support(bank, depth)
    if len(degrees) == 1:
        facts.append(f"\N{SCRIPT SMALL L} = {degrees.start}")
    elif degrees:
        facts.append(f"\N{SCRIPT SMALL L} = {degrees.start} to {degrees.stop - 1}")
    if len(bank.chi) > 1:
        facts.append(f"χ = {np.degrees(bank.chi[orientation]):.4g}{DEGREE}")
    return ", ".join(facts)
