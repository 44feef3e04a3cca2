"""The Mollweide projection of a raster."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.errors import require_choice
from s2dw_mpi.sphere import Grid

if TYPE_CHECKING:
    pass

_CELESTIAL = ("g", "c", "q", "e", "galactic", "celestial", "equatorial", "ecliptic", "icrs")


def east_is_left(metadata: Mapping[str, Any], east: str | None) -> bool:
    if east is None:
        return str(metadata.get("frame", "")).lower() in _CELESTIAL
    return require_choice("east", east, ("left", "right")) == "left"


def draw_mollweide(axes: Any, raster: np.ndarray, left: bool, colours: dict[str, Any]) -> Any:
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
    for position, label in zip(
        (-1, 0, 1), ("90\N{DEGREE SIGN}W", "0\N{DEGREE SIGN}", "90\N{DEGREE SIGN}E"), strict=True
    ):
        axes.text(
            -position if left else position,
            0,
            label,
            ha="center",
            va="center",
            fontsize=6,
            alpha=0.7,
        )
    axes.set_axis_off()
    return image


def raster_grid(rings: int) -> Grid:
    return Grid("equiangular", rings, 2 * rings, phi0=np.pi / (2 * rings) - np.pi)
