"""Carries a sky mask into wavelet space."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import S2dwError, require_number
from ..io.description import Description
from ..parallel.team import Team
from ..sphere import Grid, SkyMap
from ..sphere.routing import resample_nearest
from ..transform import Coefficients, Transform
from ..transform.maps import MapTransform, highest_band_limit

THRESHOLD = 0.1


def as_map(team: Team, mask: SkyMap | ArrayLike) -> SkyMap:
    sky = mask if isinstance(mask, SkyMap) else SkyMap.from_array(mask, comm=team.comm)
    if np.iscomplexobj(sky.values):
        raise S2dwError("a mask must be a real map: 1 where the sky is kept, and 0 where it is not")
    return sky


def kept_on(mask: SkyMap, grid: Grid) -> np.ndarray:
    """This rank's rows of the grid: True where the nearest sample of the mask is above one half."""
    kept = mask.values > 0.5
    return kept if grid == mask.grid else resample_nearest(mask._team, mask.grid, kept, grid)


def each_depth_kept(
    transform: Transform, mask: SkyMap, threshold: float = THRESHOLD
) -> Iterator[tuple[int, np.ndarray]]:
    """For each depth, which of this rank's samples are clear of the mask."""
    team, wavelets = transform._team, transform.wavelets
    require_number("the threshold", threshold)
    fitted = min(wavelets.band_limit, highest_band_limit(mask.grid))
    # Of the hole and not of the sky, so that an empty mask gives zero and not rounding noise.
    plan = MapTransform(mask.grid, fitted, team, transform._engine.threads)
    hole = plan.quadrature(1.0 * (mask.values <= 0.5), overwrite=True).resized(wavelets.band_limit)
    for depth, leak in transform._each_depth(hole, wavelets.depths):
        size = np.abs(leak)
        peak = team.max(size.max(initial=0))
        yield depth, (size <= threshold * peak) & kept_on(mask, transform.grid(depth))


def wavelet_mask(
    transform: Transform, mask: SkyMap | ArrayLike, *, threshold: float = THRESHOLD
) -> Coefficients:
    """Coefficients that are 1 where a sample is clear of a sky mask, and 0 where it is not.

    A sample is rejected if it lies in the mask, or if the mask's own coefficient there is above
    `threshold` times the depth's peak. A bare array is a HEALPix map in RING order.
    """
    description = replace(transform._base, metadata={"content": "mask"})
    kept = each_depth_kept(transform, as_map(transform._team, mask), threshold)
    arrays = {depth: local.astype(description.dtype) for depth, local in kept}
    scaling = np.zeros(description.scaling_shape, complex)
    return Coefficients(description, transform._team, arrays, scaling)


def require_same_samples(data: Description, mask: Description) -> None:
    depths = data.wavelets.depths
    if mask.wavelets != data.wavelets or any(mask.grid(j) != data.grid(j) for j in depths):
        raise S2dwError(
            f"the mask is for {mask.wavelets!r} on the {mask.grid_name} grid, and the coefficients "
            f"are {data.wavelets!r} on the {data.grid_name} grid; make the mask with "
            "the same options"
        )


def apply_mask(coefficients: Coefficients, mask: Coefficients) -> None:
    """Multiplies each depth by the mask, in place. The scaling part is left as it is."""
    require_same_samples(coefficients._description, mask._description)
    for values, factors in zip(coefficients, mask, strict=True):
        values *= factors.real
