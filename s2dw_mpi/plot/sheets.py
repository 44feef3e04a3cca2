"""Sheets of wavelet coefficients, with a row for each depth and a column for each orientation."""

import math
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import PathLike
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.transform import Coefficients
from s2dw_mpi.transform.stored import StoredCoefficients
from s2dw_mpi.wavelets import FilterBank, design

from .colours import Colours, Scale
from .figures import MOST_PANELS, chosen_depths, depths_with_signal, new_figure
from .keys import add_key
from .labels import DEGREE, depth_label
from .mollweide import View, draw_mollweide, raster_grid
from .thumbnails import from_coefficients, from_file

if TYPE_CHECKING:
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


def coefficients(
    source: Coefficients | PathLike,
    depths: Iterable[int] | None = None,
    *,
    orientations: Iterable[int] | None = None,
    east: str | None = None,
    title: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: "str | Colormap | None" = None,
) -> "Figure | None":
    """Draws a sheet of coefficients, with a row for each depth and a column for each orientation.

    A signal with spin has a row for E and one for B, on one scale, and a vector a divergent and a
    rotational row. Other complex coefficients show their modulus. The signal's gaps, and what a
    wavelet mask has rejected, are grey.

    Args:
        source: `Coefficients`, or a file. Only the rings that are drawn are read from a file, so
            its checksums are not verified.
        depths: Those to draw. By default, up to 14.
        orientations: Those to draw, by number from 0. By default, up to 8.
        east: "left" or "right". By default it is left if the frame is an astronomical one.
        title: The figure's, as plain text.
        vmin: The low end of every depth's colour range. By default each depth has its own range.
        vmax: The high end. For signed values, either limit alone gives a symmetric range.
        cmap: A colour map of matplotlib's, or its name.

    Returns:
        The figure on the root, and None on the other ranks.

    Raises:
        S2dwError: If the file cannot be read, a depth or an orientation does not exist, or the
            range or the colour map is not valid.
    """
    colours = Colours(vmin, vmax, cmap)
    if isinstance(source, Coefficients):
        description = source._description
        raster_of = partial(from_coefficients, source)
    else:
        stored = StoredCoefficients(Team(), source, verify=False)
        description = stored.description
        raster_of = partial(from_file, stored)
    bank = description.wavelets
    depth_stride = math.ceil(len(bank.depths) / USUAL_DEPTHS)
    drawn_depths = chosen_depths(bank, depths, depths_with_signal(bank)[::depth_stride])
    drawn_orientations = _chosen_orientations(len(bank.chi), orientations, len(drawn_depths))
    view = View.of(description.metadata, east)
    # Every rank helps to make the rasters, and only the root gets them.
    rasters = [raster_of(depth, raster_grid(RINGS)) for depth in drawn_depths]
    planes_by_depth = [
        _planes(description, raster[drawn_orientations]) for raster in rasters if raster is not None
    ]
    if not planes_by_depth:
        return None
    scales = [_scale(colours, description, planes) for planes in planes_by_depth]
    colours.warn_of_unused_range(scales)

    # A depth has a row for each mode, such as E and B, or one row if there are no modes.
    mode_labels = [f"{mode}, " for mode in description.modes] or [""]
    rows = len(drawn_depths) * len(mode_labels)
    columns = len(drawn_orientations)
    width = PANEL_WIDTH * columns + MARGIN_WIDTH
    figure = new_figure(width, PANEL_HEIGHT * rows + MARGIN_HEIGHT, title)
    panels_by_depth = np.split(figure.subplots(rows, columns, squeeze=False), len(drawn_depths))
    quantity = "modulus" if _shows_modulus(description) else ""
    units = description.metadata.get("units")
    bar_shape = {"shrink": 0.9, "aspect": 12 * len(mode_labels), "pad": 0.04 / columns}
    for depth, planes, scale, panels in zip(
        drawn_depths, planes_by_depth, scales, panels_by_depth, strict=True
    ):
        for (mode, column), axes in np.ndenumerate(panels):
            draw_mollweide(axes, planes[mode, column], view, scale, in_sheet=True)
            label = mode_labels[mode] + _title(bank, depth, drawn_orientations[column])
            axes.set_title(label, fontsize=TITLE_POINTS)
        add_key(list(panels.flat), scale, quantity, units, **bar_shape)
    return figure


def _shows_modulus(description: Description) -> bool:
    return description.dtype == complex and not description.modes


def _planes(description: Description, raster: np.ndarray) -> np.ndarray:
    """The real values that are drawn of a depth, by mode and by orientation."""
    if description.modes:
        return np.array([raster.real, raster.imag])
    return np.array([np.abs(raster) if _shows_modulus(description) else raster])


def _scale(colours: Colours, description: Description, planes: np.ndarray) -> Scale:
    if description.metadata.get("content") == "mask":
        return colours.binary()
    if _shows_modulus(description):
        return colours.from_zero(planes)
    return colours.symmetric([planes])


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
    if degrees:
        facts.append(f"\N{SCRIPT SMALL L} = {degrees.start} to {degrees.stop - 1}")
    if len(bank.chi) > 1:
        facts.append(f"χ = {np.degrees(bank.chi[orientation]):.4g}{DEGREE}")
    return ", ".join(facts)
