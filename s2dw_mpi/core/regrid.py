"""Exact interpolation of one depth to another grid. Each order n in chi is a map of spin -n."""

import numpy as np

from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid
from s2dw_mpi.wavelets import FilterBank

from .map_plan import MapPlan
from .steering import sampled_orders


def regrid(
    team: Team,
    wavelets: FilterBank,
    depth: int,
    planes: np.ndarray,
    grid: Grid,
    target: Grid,
    threads: int = 1,
) -> np.ndarray:
    """This rank's rings of a depth on another grid, by exact interpolation below its band limit."""
    band_limit, real = wavelets.depth_band_limit(depth), not np.iscomplexobj(planes)
    rows = target.rows(team.rank, team.size)
    result = np.zeros((len(planes), *target._local_shape(rows)), planes.dtype)
    for n in sampled_orders(wavelets).tolist():
        if abs(n) >= band_limit or (real and n < 0):
            continue
        turns = np.exp(1j * n * wavelets.chi)
        part = np.einsum("p,p...->...", turns.conj() / len(turns), planes)
        kind = (band_limit, team, threads, 1 if real and not n else 2, -n)
        alm = MapPlan(grid, *kind).fit(part.real if real and not n else part).alm
        values = MapPlan(target, *kind).values(alm)
        for plane, turn in zip(result, turns, strict=True):
            plane += (turn * values).real * (2 if n else 1) if real else turn * values
    return result
