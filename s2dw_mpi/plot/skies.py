"""Pictures of maps."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.errors import AssumptionWarning, require_integer
from s2dw_mpi.io.signals.objects.from_xarray import each_map_of, variable_names
from s2dw_mpi.io.signals.vectors import ONE_COMPONENT
from s2dw_mpi.observed import Field
from s2dw_mpi.observed.sky_masks import masked_map
from s2dw_mpi.sphere import Grid, Signal, SkyMap, as_signal
from s2dw_mpi.sphere.units import conversion, is_stated
from s2dw_mpi.sphere.values import is_vector
from s2dw_mpi.transform import map_of

from .colours import Colours, Scale
from .figures import new_figure
from .keys import OWN_BAR, add_key
from .labels import title_text
from .mollweide import View, draw_mollweide, raster_grid
from .thumbnails import from_map

if TYPE_CHECKING:
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class PanelSize:
    """The room that a map takes with its labels, in inches, and how finely it is drawn."""

    width: float
    height: float
    title_width: float
    title_points: float
    rings: int


# Half a degree is about a pixel of a large map, and a degree of a small one.
LARGE = PanelSize(width=6.2, height=3.15, title_width=4.8, title_points=12, rings=360)
SMALL = PanelSize(width=3.7, height=2.2, title_width=3.2, title_points=9, rings=200)


@dataclass(frozen=True)
class _Panel:
    """A map that is ready to be drawn. Its `quantity` says what is shown of a complex one."""

    title: str
    raster: np.ndarray
    metadata: Mapping[str, Any]
    view: View
    quantity: str


def maps(
    skies: Mapping[str, Signal | Field] | Signal | Field,
    *,
    mask: Signal = None,
    east: str | None = None,
    columns: int = 2,
    shared_scale: bool = False,
    title: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: "str | Colormap | None" = None,
) -> "Figure | None":
    """Draws maps in Mollweide projection.

    A complex map shows its modulus. Orientations and phases get a cyclic colour map, and a map of
    zeros and ones gets two colours. Gaps are grey, unless the colour map has that grey.

    Args:
        skies: A `Field` or a signal in any form that `as_signal` takes, or several under their
            titles. Of a Dataset, each variable that is a map is drawn.
        mask: A map that is above one half where there are data. It adds to the gaps of every map.
        east: "left" or "right". By default it is left if the frame is an astronomical one.
        columns: How many maps stand side by side.
        shared_scale: Draws them small, on one colour scale that is symmetric about zero, in the
            first units that are stated.
        title: The figure's, as plain text.
        vmin: The low end of the colour range, in the map's units. By default the range holds all
            but the most extreme values.
        vmax: The high end. For a signed map, either limit alone gives a range symmetric about zero.
        cmap: A colour map of matplotlib's, or its name.

    Returns:
        The figure on the root, and None on any other rank.

    Raises:
        S2dwError: If there is no map, an argument is not valid, the units cannot share a scale, the
            mask does not suit a map, or matplotlib is not installed.

    Example:
        >>> grid = Grid.healpix(4)
        >>> figure = maps({"height": np.cos(grid.theta)}, vmax=0.5)
        >>> figure.axes[0].get_title(), figure.axes[0].images[0].get_clim()
        ('height', (-0.5, 0.5))
    """
    colours = Colours(vmin, vmax, cmap)
    if variable_names(skies):
        skies = each_map_of(skies)
    if not isinstance(skies, Mapping):
        # The title of a lone map is centred over the map, and not over the map and its bar.
        skies = {title or "": skies}
        title = None
    count = require_integer("the number of maps", len(skies), 1)
    columns = min(require_integer("`columns`", columns, 1), count)
    rows = math.ceil(count / columns)
    size = SMALL if shared_scale else LARGE
    sky_maps = {name: _as_map(signal) for name, signal in skies.items()}
    if mask is not None:
        sky_maps = {name: masked_map(sky, mask) for name, sky in sky_maps.items()}
    shared_units = _first_units(sky_maps.values()) if shared_scale else None
    # Every rank helps to make the panels, and only the root gets them.
    panels_or_none = [_panel(name, sky, size, east, shared_units) for name, sky in sky_maps.items()]
    panels = [panel for panel in panels_or_none if panel]
    if len(panels) < count:
        return None

    if shared_scale:
        scales = [colours.symmetric([panel.raster for panel in panels])] * count
        colours.warn_of_unsuitable_range(scales, shared_units)
    else:
        scales = [colours.for_map(panel.raster, panel.metadata) for panel in panels]
        for units, in_units in _scales_by_units(panels, scales).items():
            colours.warn_of_unsuitable_range(in_units, units)
    colours.warn_of_unused_range(scales)
    figure = new_figure(size.width * columns, size.height * rows, title)
    for number, (panel, scale) in enumerate(zip(panels, scales, strict=True), 1):
        axes = figure.add_subplot(rows, columns, number)
        text = title_text(panel.title, size.title_width, size.title_points)
        axes.set_title(text, fontsize=size.title_points)
        draw_mollweide(axes, panel.raster, panel.view, scale)
        if not shared_scale:
            add_key([axes], scale, panel.quantity, panel.metadata.get("units"), **OWN_BAR)
    if shared_scale:
        add_key(figure.axes, scales[0], units=shared_units, aspect=12 * rows, shrink=0.8, pad=0.02)
    return figure


def modulus_name(sky: SkyMap) -> str:
    """What a colour bar calls the modulus of a complex map."""
    return "magnitude" if is_vector(sky.spin, sky.metadata) else "modulus"


def _as_map(signal: Signal | Field) -> SkyMap:
    with warnings.catch_warnings():
        # One component of a wind is drawn rightly, since a picture does not transform it.
        warnings.filterwarnings("ignore", f".*{ONE_COMPONENT}", AssumptionWarning)
        sky_or_alm = signal.signal if isinstance(signal, Field) else as_signal(signal)
    if isinstance(sky_or_alm, SkyMap):
        return sky_or_alm
    grid = Grid.for_band_limit("equiangular", max(sky_or_alm.band_limit, LARGE.rings))
    return map_of(sky_or_alm, grid)


def _scales_by_units(panels: list[_Panel], scales: list[Scale]) -> dict[object, list[Scale]]:
    by_units: dict[object, list[Scale]] = {}
    for panel, scale in zip(panels, scales, strict=True):
        by_units.setdefault(panel.metadata.get("units"), []).append(scale)
    return by_units


def _first_units(skies: Iterable[SkyMap]) -> str | None:
    all_units = [sky.metadata.get("units") for sky in skies]
    return next(filter(is_stated, all_units), None)


def _panel(
    title: str, sky: SkyMap, size: PanelSize, east: str | None, units: str | None
) -> _Panel | None:
    """The panel of a map, in any `units` that are given. It is None on all ranks but the root."""
    view = View.of(sky.metadata, east)
    factor = conversion(sky.metadata.get("units"), units, f"the map {title!r}")
    raster = from_map(sky, raster_grid(size.rings))
    if raster is None:
        return None
    if sky.parts == 1:
        return _Panel(title, factor * raster, sky.metadata, view, quantity="")
    return _Panel(title, factor * np.abs(raster), sky.metadata, view, modulus_name(sky))
