"""The Mollweide projection of a raster: a small equiangular copy of a map, made for drawing.

The sphere fills an ellipse of half-axes 2 and 1. A point is at x = 2 (longitude / pi) cos(a) and
y = sin(a), where the auxiliary angle a solves 2a + sin(2a) = pi sin(latitude).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import require_choice
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.frames import frame_of, sky_frame

from .colours import Scale
from .labels import DEGREE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MERIDIANS = (-120, -60, 0, 60, 120)
PARALLELS = (-60, -30, 0, 30, 60)
LABEL_POINTS = 7


def raster_grid(rings: int) -> Grid:
    """Square cells, in rings from the north, and with the first column's edge at -180 degrees."""
    half_a_cell = np.pi / (2 * rings)
    return Grid("equiangular", rings, 2 * rings, phi0=half_a_cell - np.pi)


@dataclass(frozen=True)
class View:
    """How a sphere is seen.

    Attributes:
        left: Whether east is on the left.
        celestial: Whether angles are labelled as on the sky, and not as on the Earth.
    """

    left: bool
    celestial: bool

    @classmethod
    def of(cls, metadata: Mapping[str, Any], east: str | None = None) -> "View":
        """The sky is seen from inside, so by default its east is on the left."""
        celestial = sky_frame(frame_of(metadata)) is not None
        if east is None:
            return cls(left=celestial, celestial=celestial)
        side = require_choice("`east`", east, ("left", "right"))
        return cls(left=side == "left", celestial=celestial)


def draw_mollweide(
    axes: "Axes", raster: np.ndarray, view: View, scale: Scale, *, in_sheet: bool = False
) -> None:
    """Draws a raster, with its outline and graticule.

    Args:
        axes: Where to draw.
        raster: Real values on a `raster_grid`, with NaN in the gaps.
        view: How the sphere is seen.
        scale: The colours.
        in_sheet: Whether the axes are one of a grid with the same view. Only its first column then
            names the latitudes, and only its last row the longitudes.
    """
    from matplotlib.patches import Ellipse

    pixels = _project(scale.wrapped(raster), left=view.left)
    # Smoothing would widen the gaps, blur a binary map, and turn angles of 1 and 179 into 90.
    image = axes.imshow(pixels, extent=(-2, 2, -1, 1), interpolation="none", **scale.keywords)
    outline = Ellipse((0, 0), 4, 2, fill=False, edgecolor="black", linewidth=0.6, clip_on=False)
    axes.add_patch(outline)
    image.set_clip_path(outline)
    _draw_graticule(axes)
    place = axes.get_subplotspec()
    assert place
    if not in_sheet or place.is_last_row():
        _name_meridians(axes, view)
    if not in_sheet or place.is_first_col():
        _name_parallels(axes, view)
    axes.set_axis_off()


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


def _draw_graticule(axes: "Axes") -> None:
    line: dict[str, Any] = {"color": "black", "linewidth": 0.3, "alpha": 0.35}
    for longitude in MERIDIANS:
        x, y = position(longitude, np.linspace(-90, 90, 91), left=False)
        axes.plot(x, y, scalex=False, scaley=False, **line)
    for latitude in PARALLELS:
        left_edge, y = position(-180, latitude, left=False)
        axes.plot([left_edge, -left_edge], [y, y], scalex=False, scaley=False, **line)


def _name_meridians(axes: "Axes", view: View) -> None:
    """Each is named below the map, under the place where it crosses the equator."""
    for longitude in MERIDIANS:
        x_at_equator, _ = position(longitude, 0, left=view.left)
        label = _longitude_label(longitude, celestial=view.celestial)
        axes.text(x_at_equator, -1.04, label, ha="center", va="top", fontsize=LABEL_POINTS)


def _name_parallels(axes: "Axes", view: View) -> None:
    for latitude in PARALLELS:
        left_edge, y = position(-180, latitude, left=False)
        margin = 0.04 + 0.12 * abs(y)  # wider towards the poles, where the outline slopes
        label = _latitude_label(latitude, celestial=view.celestial)
        x = left_edge - margin
        axes.text(x, 1.04 * y, label, ha="right", va="center", fontsize=LABEL_POINTS)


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
