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
    band_limit = wavelets.depth_band_limit(depth)
    is_real = not np.iscomplexobj(planes)
    rows = target.rows(team.rank, team.size)
    result = np.zeros((len(planes), *target._local_shape(rows)), planes.dtype)

    def interpolate(values: np.ndarray, spin: int) -> np.ndarray:
        parts = 2 if np.iscomplexobj(values) else 1
        alm = MapPlan(grid, band_limit, team, threads, parts, spin).fit(values).alm
        return MapPlan(target, band_limit, team, threads, parts, spin).values(alm)

    for n in sampled_orders(wavelets).tolist():
        # In real coefficients, order -n is the conjugate of order n, and is counted with it.
        if abs(n) >= band_limit or (is_real and n < 0):
            continue
        multiplicity = 1 if n == 0 else 2
        phases = np.exp(1j * n * wavelets.chi)
        spin_map = np.einsum("p,p...->...", phases.conj() / len(phases), planes)
        if is_real and n == 0:
            spin_map = spin_map.real
        spin_map = interpolate(spin_map, spin=-n)
        for plane, phase in zip(result, phases, strict=True):
            if is_real:
                plane += (phase * spin_map).real * multiplicity
            else:
                plane += phase * spin_map
    return result
