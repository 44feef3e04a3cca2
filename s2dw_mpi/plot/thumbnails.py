"""Small copies of maps and depths for drawing, whole on the root, at a cost free of B."""

import numpy as np

from s2dw_mpi.core.regrid import regrid
from s2dw_mpi.io.coefficients.files import CoefficientReader
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.routing import gather_rows, nearest_in_ring, nearest_rings, resample_nearest
from s2dw_mpi.transform import Coefficients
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
    team: Team,
    wavelets: FilterBank,
    depth: int,
    planes: np.ndarray,
    grid: Grid,
    target: Grid,
    exact: bool,
) -> np.ndarray | None:
    if not exact and _is_coarse(wavelets, depth, grid, target):
        local = regrid(team, wavelets, depth, planes, grid, target)
    else:
        local = np.array([resample_nearest(team, grid, plane, target) for plane in planes])
    return gather_rows(team, target, local, everywhere=False)


def from_coefficients(coefficients: Coefficients, depth: int, target: Grid) -> np.ndarray | None:
    is_mask = coefficients.metadata.get("content") == "mask"
    arguments = coefficients.wavelets, depth, coefficients[depth], coefficients.grid(depth)
    return _shrink(coefficients._team, *arguments, target, is_mask)


def from_file(reader: CoefficientReader, depth: int, target: Grid) -> np.ndarray | None:
    """For a reader on one rank. Of a fine depth, only one ring for each of the target's is read."""
    description = reader.description
    wavelets, grid = description.wavelets, description.grid(depth)
    if _is_coarse(wavelets, depth, grid, target):
        is_mask = description.metadata.get("content") == "mask"
        return _shrink(reader.team, wavelets, depth, reader.read(depth), grid, target, is_mask)
    rings = nearest_rings(grid, target.theta).tolist()
    rows = [nearest_in_ring(grid, t, reader.read_ring(depth, t), target.phi) for t in rings]
    return np.stack(rows, axis=1)
