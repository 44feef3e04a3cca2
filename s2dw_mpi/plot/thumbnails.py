"""Small copies of maps and depths for drawing, whole on the root, at a cost free of B."""

import numpy as np

from s2dw_mpi.core.regrid import regrid
from s2dw_mpi.io.coefficients.files import CoefficientReader
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.routing import gather_rows, nearest_in_ring, nearest_rings, resample_nearest
from s2dw_mpi.transform import Coefficients
from s2dw_mpi.transform.export import as_shown
from s2dw_mpi.wavelets import FilterBank


def from_map(sky: SkyMap, target: Grid) -> np.ndarray | None:
    values = sky.values if sky.observed is None else np.where(sky.observed, sky.values, np.nan)
    whole = gather_rows(
        sky._team, target, resample_nearest(sky._team, sky.grid, values, target)[None], False
    )
    return None if whole is None else whole[0]


def _is_coarse(wavelets: FilterBank, depth: int, grid: Grid, target: Grid) -> bool:
    """Such a depth is interpolated, as its few samples would look like tiles."""
    return wavelets.depth_band_limit(depth) <= target.band_limit and grid.rings <= 2 * target.rings


def _shrink(
    team: Team, description: Description, depth: int, planes: np.ndarray, target: Grid
) -> np.ndarray | None:
    wavelets, grid, metadata = description.wavelets, description.grid(depth), description.metadata
    is_smooth = metadata.get("content") != "mask" and not metadata.get("masked")
    planes = as_shown(description, planes)
    if is_smooth and _is_coarse(wavelets, depth, grid, target):
        local = regrid(team, wavelets, depth, planes, grid, target)
    else:
        local = np.array([resample_nearest(team, grid, plane, target) for plane in planes])
    return gather_rows(team, target, local, everywhere=False)


def from_coefficients(coefficients: Coefficients, depth: int, target: Grid) -> np.ndarray | None:
    return _shrink(
        coefficients._team, coefficients._description, depth, coefficients[depth], target
    )


def from_file(reader: CoefficientReader, depth: int, target: Grid) -> np.ndarray | None:
    """For a reader on one rank. Of a fine depth, only one ring for each of the target's is read."""
    description = reader.description
    grid = description.grid(depth)
    if _is_coarse(description.wavelets, depth, grid, target):
        return _shrink(reader.team, description, depth, reader.read(depth), target)
    rings = nearest_rings(grid, target.theta).tolist()
    rows = [nearest_in_ring(grid, t, reader.read_ring(depth, t), target.phi) for t in rings]
    return as_shown(description, np.stack(rows, axis=1))
