"""Small copies of maps and depths for drawing, whole on the root, at a cost free of B.

They hold NaN where a signal has gaps, or a wavelet mask has rejected the sample.
"""

import numpy as np

from s2dw_mpi.core.regrid import regrid
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.coefficient_masks import CoefficientMasks
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.routing import gather_rows, nearest_in_ring, nearest_rings
from s2dw_mpi.sphere.skymap import invalid
from s2dw_mpi.transform import Coefficients
from s2dw_mpi.transform.export import as_shown, nearest_planes
from s2dw_mpi.transform.stored import StoredCoefficients


def from_map(sky: SkyMap, target: Grid) -> np.ndarray | None:
    values = sky.values if sky.observed is None else np.where(sky.observed, sky.values, np.nan)
    local = nearest_planes(sky._team, values[None], sky.grid, target)
    whole = gather_rows(sky._team, target, local, everywhere=False)
    if whole is None:
        return None
    return np.where(invalid(whole[0]), np.nan, whole[0])


def from_coefficients(coefficients: Coefficients, depth: int, target: Grid) -> np.ndarray | None:
    description = coefficients._description
    planes = coefficients[depth]
    return _shrink(coefficients._team, description, coefficients._masks, depth, planes, target)


def from_file(stored: StoredCoefficients, depth: int, target: Grid) -> np.ndarray | None:
    """For a file on one rank. Of a fine depth, only one ring for each of the target's is read."""
    description = stored.description
    if _is_coarse(description, depth, target) or not stored.can_read_rings(depth):
        return _shrink(stored.team, description, stored.masks, depth, stored.read(depth), target)
    grid = description.grid(depth)
    rows = []
    for index in nearest_rings(grid, target.theta).tolist():
        ring = stored.read_ring(depth, index)
        shown = as_shown(description, ring.values, ring.kept)
        rows.append(nearest_in_ring(grid, index, shown, target.phi))
    return _without_gaps(np.stack(rows, axis=1), stored.masks, target)


def _is_coarse(description: Description, depth: int, target: Grid) -> bool:
    """Such a depth is interpolated, as its few samples would look like tiles."""
    fits_target = description.wavelets.depth_band_limit(depth) <= target.band_limit
    return fits_target and description.grid(depth).rings <= 2 * target.rings


def _shrink(
    team: Team,
    description: Description,
    masks: CoefficientMasks,
    depth: int,
    planes: np.ndarray,
    target: Grid,
) -> np.ndarray | None:
    grid = description.grid(depth)
    kept = masks.samples.of(depth) if masks.samples else None
    planes = as_shown(description, planes, kept)
    is_smooth = kept is None and description.metadata.get("content") != "mask"
    if is_smooth and _is_coarse(description, depth, target):
        local = regrid(team, description.wavelets, depth, planes, grid, target)
    else:
        local = nearest_planes(team, planes, grid, target)
    return gather_rows(team, target, _without_gaps(local, masks, target), everywhere=False)


def _without_gaps(planes: np.ndarray, masks: CoefficientMasks, grid: Grid) -> np.ndarray:
    if masks.sky is None:
        return planes
    return np.where(masks.sky.kept_on(grid), planes, np.nan * planes)
