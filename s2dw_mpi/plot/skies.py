"""Pictures of maps and of wavelet coefficients."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.io import PathLike
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid, Signal, SkyMap, as_signal
from s2dw_mpi.transform import Coefficients, map_of
from s2dw_mpi.transform.stored import StoredCoefficients
from s2dw_mpi.wavelets import FilterBank, design

from .figures import (
    MOST_PANELS,
    chosen_depths,
    colour_scale,
    depth_label,
    depths_with_signal,
    new_figure,
    plain_text,
)
from .mollweide import draw_mollweide, east_is_left, is_celestial, raster_grid
from .thumbnails import from_coefficients, from_file, from_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAP_RINGS = 360  # of a map's raster: half a degree, which is about a pixel of the picture
SHEET_RINGS = 200  # of each panel of a sheet of coefficients
# The width and height of a map with its own colour bar, and of one that shares a bar.
MAP_INCHES = (6, 3)
SMALL_MAP_INCHES = (3.4, 1.9)
# The most that a sheet shows unless it is asked for more.
USUAL_DEPTHS = 14
USUAL_ORIENTATIONS = 8


def _as_map(signal: Signal) -> SkyMap:
    sky_or_alm = as_signal(signal)
    if isinstance(sky_or_alm, SkyMap):
        return sky_or_alm
    grid = Grid.for_band_limit("equiangular", max(sky_or_alm.band_limit, MAP_RINGS))
    return map_of(sky_or_alm, grid)


def _real(values: np.ndarray) -> np.ndarray:
    return np.abs(values) if np.iscomplexobj(values) else values


def maps(
    skies: Mapping[str, Signal] | Signal,
    *,
    east: str | None = None,
    columns: int = 2,
    shared_scale: bool = False,
) -> "Figure | None":
    """Draws maps in Mollweide projection. A complex map shows its modulus.

    Args:
        skies: A signal in any form that `as_signal` takes, or several under their titles.
        east: "left" or "right". By default it is left if the frame is an astronomical one.
        columns: How many maps stand side by side.
        shared_scale: Draws them small, on one colour scale that is symmetric about zero.

    Returns:
        The figure on the root, and None on any other rank. Gaps are grey.

    Raises:
        S2dwError: If there is no map, `east` or `columns` is not valid, or matplotlib is not
            installed.

    Example:
        >>> grid = Grid.healpix(4)
        >>> figure = maps({"height": np.cos(grid.theta)})
        >>> figure.axes[0].get_title()
        'height'
    """
    signals = skies if isinstance(skies, Mapping) else {"": skies}
    count = require_integer("the number of maps", len(signals), 1)
    columns = require_integer("`columns`", min(columns, count), 1)
    rows = math.ceil(count / columns)
    sky_maps = {title: _as_map(signal) for title, signal in signals.items()}
    # Every rank helps to make the rasters, and only the root gets them.
    grid = raster_grid(SHEET_RINGS if shared_scale else MAP_RINGS)
    rasters = {title: from_map(sky, grid) for title, sky in sky_maps.items()}
    width, height = SMALL_MAP_INCHES if shared_scale else MAP_INCHES
    figure = new_figure(width * columns, height * rows)
    shared_colours = _signed_scale(rasters.values()) if shared_scale else None
    for index, (title, sky) in enumerate(sky_maps.items()):
        left = east_is_left(sky.metadata, east)  # before any rank returns, since it checks `east`
        raster = rasters[title]
        if raster is None:
            return None
        values = _real(raster)
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(plain_text(title), fontsize=9 if shared_scale else "large")
        image = draw_mollweide(
            axes,
            values,
            left=left,
            celestial=is_celestial(sky.metadata),
            colours=shared_colours or colour_scale(values),
        )
        units = plain_text(sky.metadata.get("units", ""))
        if not shared_scale:
            figure.colorbar(image, ax=axes, shrink=0.7, label=units)
    if shared_scale:
        figure.colorbar(image, ax=figure.axes, aspect=10 * rows, shrink=0.8, pad=0.02, label=units)
    return figure


def _signed_scale(rasters: Iterable[np.ndarray | None]) -> dict[str, Any]:
    """One colour scale that holds each map's own. Only the root has rasters."""
    drawn = [_real(raster) for raster in rasters if raster is not None]
    tops = [colour_scale(values)["vmax"] for values in drawn if np.nan_to_num(values).any()]
    top = max(tops, default=1)
    return {"cmap": "RdBu_r", "vmin": -top, "vmax": top}


def coefficients(
    source: Coefficients | PathLike,
    depths: Iterable[int] | None = None,
    *,
    orientations: Iterable[int] | None = None,
    east: str | None = None,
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

    Returns:
        The figure on the root, and None on the other ranks.

    Raises:
        S2dwError: If the file cannot be read, or a depth or an orientation does not exist.
    """
    if isinstance(source, Coefficients):
        description = source._description
        raster_of = partial(from_coefficients, source)
    else:
        stored = StoredCoefficients(Team(), source, verify=False)
        description = stored.description
        raster_of = partial(from_file, stored)
    bank = description.wavelets
    every_few = math.ceil(len(bank.depths) / USUAL_DEPTHS)
    rows = chosen_depths(bank, depths, depths_with_signal(bank)[::every_few])
    columns = _chosen_orientations(len(bank.chi), orientations, len(rows))
    left = east_is_left(description.metadata, east)
    rasters = [raster_of(depth, raster_grid(SHEET_RINGS)) for depth in rows]

    parts: dict[str, Callable[[np.ndarray], np.ndarray]] = {"": _real}
    if description.modes:
        first_mode, second_mode = description.modes
        parts = {f"{first_mode}, ": np.real, f"{second_mode}, ": np.imag}
    figure = new_figure(3.8 * len(columns) + 1.2, 2.15 * len(rows) * len(parts))
    sheet = figure.subplots(len(rows) * len(parts), len(columns), squeeze=False)
    celestial = is_celestial(description.metadata)
    for depth, raster, panels in zip(rows, rasters, np.split(sheet, len(rows)), strict=True):
        if raster is None:
            return None
        planes = np.array([part(raster[columns]) for part in parts.values()])
        colours = colour_scale(planes)
        for (row, column), axes in np.ndenumerate(panels):
            plane = planes[row, column]
            mesh = draw_mollweide(axes, plane, left=left, celestial=celestial, colours=colours)
            axes.set_title(list(parts)[row] + _title(bank, depth, columns[column]), fontsize=9)
        bar = figure.colorbar(mesh, ax=panels, shrink=0.8, aspect=10 * len(parts), pad=0.01)
        bar.set_label(plain_text(description.metadata.get("units", "")))
    return figure


def _chosen_orientations(count: int, orientations: Iterable[int] | None, rows: int) -> list[int]:
    if orientations is None:
        orientations = range(0, count, math.ceil(count / USUAL_ORIENTATIONS))
    chosen = list(orientations)
    exist = bool(chosen) and set(chosen) <= set(range(count))
    if not exist or rows * len(chosen) > MOST_PANELS:
        raise S2dwError(
            f"choose orientations from 0 to {count - 1}, and at most {MOST_PANELS} panels"
        )
    return chosen


def _title(bank: FilterBank, depth: int, orientation: int) -> str:
    degrees = design.support(bank, depth)
    span = rf"$\ell$ {degrees.start} to {degrees.stop - 1}" if degrees else ""
    angle = f"{np.degrees(bank.chi[orientation]):.4g}\N{DEGREE SIGN}"
    return rf"{depth_label(bank, depth)}, {span}, $\chi$ = {angle}"
