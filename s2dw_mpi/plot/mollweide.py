"""The Mollweide projection of a raster."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from s2dw_mpi.errors import require_choice
from s2dw_mpi.sphere import Grid

_CELESTIAL = (
    "g",
    "c",
    "q",
    "e",
    "gal",
    "cel",
    "galactic",
    "celestial",
    "equatorial",
    "ecliptic",
    "icrs",
)
MERIDIANS, PARALLELS = (-120, -60, 0, 60, 120), (-60, -30, 0, 30, 60)
DEGREE = "\N{DEGREE SIGN}"


def is_celestial(metadata: Mapping[str, Any]) -> bool:
    return str(metadata.get("frame", "")).lower() in _CELESTIAL


def east_is_left(metadata: Mapping[str, Any], east: str | None) -> bool:
    return (
        is_celestial(metadata)
        if east is None
        else require_choice("east", east, ("left", "right")) == "left"
    )


def position(longitude: Any, latitude: Any, left: bool) -> tuple[Any, Any]:
    """Where a point, in degrees, lies in the ellipse of half-axes 2 and 1."""
    angles = np.linspace(-np.pi / 2, np.pi / 2, 1001)
    angle = np.interp(np.pi * np.sin(np.radians(latitude)), 2 * angles + np.sin(2 * angles), angles)
    return (-2 if left else 2) * ((longitude + 180) % 360 / 180 - 1) * np.cos(angle), np.sin(angle)


def draw_mollweide(
    axes: Any, raster: np.ndarray, left: bool, celestial: bool, colours: dict[str, Any]
) -> Any:
    """The raster has rings from the north and longitudes from -180 degrees.

    Looking each pixel up in it is far faster than matplotlib's projection of a mesh.
    """
    from matplotlib.patches import Ellipse

    rings, longitudes = raster.shape
    angle = np.arcsin(1 - (np.arange(2 * rings) + 0.5) / rings)[:, None]
    x = (np.arange(4 * rings) + 0.5) / rings - 2
    ring = np.arccos((2 * angle + np.sin(2 * angle)) / np.pi) / np.pi * rings
    column = (0.5 + (-x if left else x) / (4 * np.cos(angle))) * longitudes
    pixels = raster[ring.astype(int), column.clip(0, longitudes - 1).astype(int)]
    image = axes.imshow(pixels, extent=(-2, 2, -1, 1), interpolation_stage="data", **colours)
    image.set_cmap(image.get_cmap().with_extremes(bad="0.55"))
    image.set_clip_path(
        axes.add_patch(Ellipse((0, 0), 4, 2, fill=False, linewidth=0.6, clip_on=False))
    )
    _draw_graticule(axes, left, celestial)
    axes.set_axis_off()
    return image


def _draw_graticule(axes: Any, left: bool, celestial: bool) -> None:
    """Each longitude is named below the map, under the place where it crosses the equator."""
    line = {"color": "black", "linewidth": 0.3, "alpha": 0.35, "scalex": False, "scaley": False}
    for longitude in MERIDIANS:
        axes.plot(*position(longitude, np.linspace(-90, 90, 91), left), **line)
        side = "" if celestial or not longitude else "EW"[longitude < 0]
        label = f"{longitude % 360 if celestial else abs(longitude)}{DEGREE}{side}"
        axes.text(position(longitude, 0, left)[0], -1.03, label, ha="center", va="top", fontsize=6)
    for latitude in PARALLELS:
        x, y = position(-180, latitude, False)
        axes.plot([x, -x], [y, y], **line)
        side = "" if celestial or not latitude else "NS"[latitude < 0]
        number = f"{latitude if celestial else abs(latitude)}".replace("-", "\N{MINUS SIGN}")
        place = x - 0.04 - 0.12 * abs(y), 1.04 * y
        axes.text(*place, f"{number}{DEGREE}{side}", ha="right", va="center", fontsize=6)


def raster_grid(rings: int) -> Grid:
    return Grid("equiangular", rings, 2 * rings, phi0=np.pi / (2 * rings) - np.pi)
