"""The Mollweide projection of a raster: a small equiangular copy of a map, made for drawing.

The sphere fills an ellipse of half-axes 2 and 1. A point is at x = 2 (longitude / pi) cos(a) and
y = sin(a), where the auxiliary angle a solves 2a + sin(2a) = pi sin(latitude).
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import require_choice
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.frames import frame_of, sky_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

MERIDIANS = (-120, -60, 0, 60, 120)
PARALLELS = (-60, -30, 0, 30, 60)
DEGREE = "\N{DEGREE SIGN}"
GAP_GREY = "0.55"


def raster_grid(rings: int) -> Grid:
    """Square cells, in rings from the north, and with the first column's edge at -180 degrees."""
    half_a_cell = np.pi / (2 * rings)
    return Grid("equiangular", rings, 2 * rings, phi0=half_a_cell - np.pi)


def is_celestial(metadata: Mapping[str, Any]) -> bool:
    return sky_frame(frame_of(metadata)) is not None


def east_is_left(metadata: Mapping[str, Any], east: str | None) -> bool:
    """The sky is seen from inside, so by default its east is on the left."""
    if east is None:
        return is_celestial(metadata)
    return require_choice("`east`", east, ("left", "right")) == "left"


def draw_mollweide(
    axes: "Axes", raster: np.ndarray, *, left: bool, celestial: bool, colours: dict[str, Any]
) -> "AxesImage":
    """Draws a raster, with its outline and graticule.

    Args:
        axes: Where to draw.
        raster: Real values on a `raster_grid`. NaN is drawn grey.
        left: Whether east is on the left.
        celestial: Whether angles are labelled as on the sky, and not as on the Earth.
        colours: The keywords of a `colour_scale`.

    Returns:
        The image, for a colour bar.
    """
    from matplotlib.patches import Ellipse

    pixels = _project(raster, left=left)
    image = axes.imshow(pixels, extent=(-2, 2, -1, 1), interpolation_stage="data", **colours)
    image.set_cmap(image.get_cmap().with_extremes(bad=GAP_GREY))
    outline = Ellipse((0, 0), 4, 2, fill=False, linewidth=0.6, clip_on=False)
    axes.add_patch(outline)
    image.set_clip_path(outline)
    _draw_graticule(axes, left=left, celestial=celestial)
    axes.set_axis_off()
    return image


def _project(raster: np.ndarray, *, left: bool) -> np.ndarray:
    """Looks up each pixel of the image, which is far faster than matplotlib's projected mesh."""
    rings, longitudes = raster.shape
    y = 1 - (np.arange(2 * rings) + 0.5) / rings
    x = (np.arange(4 * rings) + 0.5) / rings - 2
    eastwards = -x if left else x
    auxiliary = np.arcsin(y)[:, None]
    colatitude = np.arccos((2 * auxiliary + np.sin(2 * auxiliary)) / np.pi)
    ring = colatitude / np.pi * rings
    column = (0.5 + eastwards / (4 * np.cos(auxiliary))) * longitudes
    column = column.clip(0, longitudes - 1)  # the image's corners lie outside the ellipse
    return raster[ring.astype(int), column.astype(int)]


def position(longitude: float, latitude: ArrayLike, *, left: bool) -> tuple[Any, Any]:
    """The x and y of points on a meridian, from their angles in degrees."""
    # The equation for the auxiliary angle has no closed form, so a table of it is inverted.
    table = np.linspace(-np.pi / 2, np.pi / 2, 1001)
    auxiliary = np.interp(
        np.pi * np.sin(np.radians(latitude)), 2 * table + np.sin(2 * table), table
    )
    half_turns = (longitude + 180) % 360 / 180 - 1
    eastwards = 2 * half_turns * np.cos(auxiliary)
    x = -eastwards if left else eastwards
    return x, np.sin(auxiliary)


def _draw_graticule(axes: "Axes", *, left: bool, celestial: bool) -> None:
    """Each longitude is named below the map, under the place where it crosses the equator."""
    line: dict[str, Any] = {"color": "black", "linewidth": 0.3, "alpha": 0.35}
    for longitude in MERIDIANS:
        x, y = position(longitude, np.linspace(-90, 90, 91), left=left)
        axes.plot(x, y, scalex=False, scaley=False, **line)
        x_at_equator, _ = position(longitude, 0, left=left)
        label = _longitude_label(longitude, celestial=celestial)
        axes.text(x_at_equator, -1.03, label, ha="center", va="top", fontsize=6)
    for latitude in PARALLELS:
        left_edge, y = position(-180, latitude, left=False)
        axes.plot([left_edge, -left_edge], [y, y], scalex=False, scaley=False, **line)
        margin = 0.04 + 0.12 * abs(y)  # wider towards the poles, where the outline slopes
        label = _latitude_label(latitude, celestial=celestial)
        axes.text(left_edge - margin, 1.04 * y, label, ha="right", va="center", fontsize=6)


def _longitude_label(longitude: int, *, celestial: bool) -> str:
    if celestial or longitude == 0:
        return f"{longitude % 360}{DEGREE}"
    side = "E" if longitude > 0 else "W"
    return f"{abs(longitude)}{DEGREE}{side}"


def _latitude_label(latitude: int, *, celestial: bool) -> str:
    if celestial or latitude == 0:
        return f"{latitude}{DEGREE}".replace("-", "\N{MINUS SIGN}")
    side = "N" if latitude > 0 else "S"
    return f"{abs(latitude)}{DEGREE}{side}"
