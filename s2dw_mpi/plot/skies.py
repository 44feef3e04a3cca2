"""Pictures of maps and of wavelet coefficients."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.io import PathLike
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid, Signal, SkyMap, as_signal
from s2dw_mpi.transform import Coefficients, map_of
from s2dw_mpi.transform.export import has_modes
from s2dw_mpi.transform.stored import StoredCoefficients
from s2dw_mpi.wavelets import design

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


def _as_map(signal: Signal) -> SkyMap:
    sky_or_alm = as_signal(signal)
    if isinstance(sky_or_alm, SkyMap):
        return sky_or_alm
    grid = Grid.for_band_limit("equiangular", max(sky_or_alm.band_limit, MAP_RINGS))
    return map_of(sky_or_alm, grid)


def _real(values: np.ndarray) -> np.ndarray:
    return np.abs(values) if np.iscomplexobj(values) else values


def maps(
    skies: Mapping[str, Signal] | Signal, *, east: str | None = None, columns: int = 2
) -> "Figure | None":
    """Draws maps in Mollweide projection. A complex map shows its modulus.

    Args:
        skies: A signal in any form that `as_signal` takes, or several under their titles.
        east: "left" or "right". By default it is left if the frame is an astronomical one.
        columns: How many maps stand side by side.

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
    rasters = {title: from_map(sky, raster_grid(MAP_RINGS)) for title, sky in sky_maps.items()}
    figure = new_figure(6 * columns, 3 * rows)
    for index, (title, sky) in enumerate(sky_maps.items()):
        left = east_is_left(sky.metadata, east)  # before any rank returns, since it checks `east`
        raster = rasters[title]
        if raster is None:
            return None
        values = _real(raster)
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(plain_text(title))
        image = draw_mollweide(
            axes,
            values,
            left=left,
            celestial=is_celestial(sky.metadata),
            colours=colour_scale(values),
        )
        units = plain_text(sky.metadata.get("units", ""))
        figure.colorbar(image, ax=axes, shrink=0.7, label=units)
    return figure


def coefficients(
    source: Coefficients | PathLike,
    depths: Iterable[int] | None = None,
    *,
    orientations: Iterable[int] | None = None,
    east: str | None = None,
) -> "Figure | None":
    """Draws a sheet of coefficients, with a row for each depth and a column for each orientation.

    A signal with spin has a row for E and one for B, on one scale. Other complex coefficients show
    their modulus. What a mask has rejected is grey.

    Args:
        source: `Coefficients`, or a file. Only the rings that are drawn are read from a file, so
            its checksums are not verified.
        depths: Those to draw. By default, up to 14.
        orientations: Those to draw, by number from 0. By default, up to 8.
        east: "left" or "right". By default it is left if the frame is an astronomical one.
    """
    opened = (
        source
        if isinstance(source, Coefficients)
        else StoredCoefficients(Team(), source, verify=False)
    )
    description = opened._description if isinstance(opened, Coefficients) else opened.description
    bank, grid = description.wavelets, raster_grid(200)
    rows = chosen_depths(
        bank, depths, depths_with_signal(bank)[:: math.ceil(len(bank.depths) / 14)]
    )
    count = len(bank.chi)
    columns = list(range(0, count, math.ceil(count / 8)) if orientations is None else orientations)
    if (
        not columns
        or not set(columns) <= set(range(count))
        or len(rows) * len(columns) > MOST_PANELS
    ):
        raise S2dwError(
            f"choose orientations from 0 to {count - 1}, and at most {MOST_PANELS} panels"
        )
    left = east_is_left(description.metadata, east)
    rasters = [
        from_coefficients(opened, j, grid)
        if isinstance(opened, Coefficients)
        else from_file(opened, j, grid)
        for j in rows
    ]

    parts = {"E, ": np.real, "B, ": np.imag} if has_modes(description) else {"": _real}
    figure = new_figure(3.8 * len(columns) + 1.2, 2.15 * len(rows) * len(parts))
    sheet = figure.subplots(len(rows) * len(parts), len(columns), squeeze=False)
    for depth, raster, block in zip(rows, rasters, np.split(sheet, len(rows)), strict=True):
        if raster is None:
            return None
        planes = np.array([part(raster[columns]) for part in parts.values()])
        degrees, colours = design.support(bank, depth), colour_scale(planes)
        span = rf"$\ell$ {degrees.start} to {degrees.stop - 1}" * bool(degrees)
        for (row, column), axes in np.ndenumerate(block):
            mesh = draw_mollweide(
                axes,
                planes[row, column],
                left=left,
                celestial=is_celestial(description.metadata),
                colours=colours,
            )
            angle = f"{np.degrees(bank.chi[columns[column]]):.4g}\N{DEGREE SIGN}"
            title = rf"{list(parts)[row]}{depth_label(bank, depth)}, {span}, $\chi$ = {angle}"
            axes.set_title(title, fontsize=9)
        bar = figure.colorbar(mesh, ax=block, shrink=0.8, aspect=10 * len(parts), pad=0.01)
        bar.set_label(plain_text(description.metadata.get("units", "")))
    return figure
