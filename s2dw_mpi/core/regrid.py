"""Exact interpolation of one depth to other places. Each order n in chi is a map of spin -n."""

from collections.abc import Callable
from functools import partial

import ducc0
import numpy as np

from s2dw_mpi.parallel.resources import require_memory_on_one_rank
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.wavelets import FilterBank

from .map_plan import MapPlan
from .steering import sampled_orders

NUFFT_ACCURACY = 3e-13  # ducc0's non-uniform transform offers no less than 2e-13.
# Its memory over B^2: the a_lm, their Legendre transform, and a twofold oversampled torus.
NUFFT_BYTES = 256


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
    rows = target.rows(team.rank, team.size)
    result = np.zeros((len(planes), *target._local_shape(rows)), planes.dtype)

    def on_target(alm: DistributedAlm) -> np.ndarray:
        return MapPlan(target, alm.band_limit, team, threads, alm.parts, alm.spin).values(alm)

    _add_orders(result, on_target, team, wavelets, depth, planes, grid, threads)
    return result


def interpolate_to_places(
    team: Team,
    wavelets: FilterBank,
    depth: int,
    planes: np.ndarray,
    grid: Grid,
    places: np.ndarray,
    threads: int = 1,
) -> np.ndarray:
    """A depth as [orientation, place] on every rank. `places` has rows of theta and phi.

    The ranks find the a_lm together. The non-uniform transform needs them whole, so the root runs
    it for all.
    """
    result = np.zeros((len(planes), len(places)), planes.dtype)

    def at_places(alm: DistributedAlm) -> np.ndarray:
        whole = alm.gather()
        return team.on_root(partial(_scattered_synthesis, whole, alm, places, threads))

    _add_orders(result, at_places, team, wavelets, depth, planes, grid, threads)
    return result


def _add_orders(
    result: np.ndarray,
    evaluate: Callable[[DistributedAlm], np.ndarray],
    team: Team,
    wavelets: FilterBank,
    depth: int,
    planes: np.ndarray,
    grid: Grid,
    threads: int,
) -> None:
    """Finds the a_lm of each order n of a depth, and adds their values to each orientation."""
    band_limit = wavelets.depth_band_limit(depth)
    is_real = not np.iscomplexobj(planes)
    for n in sampled_orders(wavelets).tolist():
        # In real coefficients, order -n is the conjugate of order n, and is counted with it.
        if abs(n) >= band_limit or (is_real and n < 0):
            continue
        multiplicity = 1 if n == 0 else 2
        phases = np.exp(1j * n * wavelets.chi)
        spin_map = np.einsum("p,p...->...", phases.conj() / len(phases), planes)
        if is_real and n == 0:
            spin_map = spin_map.real
        parts = 2 if np.iscomplexobj(spin_map) else 1
        alm = MapPlan(grid, band_limit, team, threads, parts, spin=-n).fit(spin_map).alm
        spin_map = evaluate(alm)
        del alm  # This frees them before those of the next order are made.
        for plane, phase in zip(result, phases, strict=True):
            if is_real:
                plane += (phase * spin_map).real * multiplicity
            else:
                plane += phase * spin_map


def _scattered_synthesis(
    whole: np.ndarray | None, kind: DistributedAlm, places: np.ndarray, threads: int
) -> np.ndarray:
    """The values at some places of the `whole` a_lm of a signal of this `kind`."""
    assert whole is not None
    size = NUFFT_BYTES * kind.band_limit**2
    require_memory_on_one_rank("interpolating to positions", size, "choose a coarser `depth`")
    synthesise = partial(
        ducc0.sht.synthesis_general,
        spin=abs(kind.spin),
        lmax=kind.band_limit - 1,
        loc=places,
        epsilon=NUFFT_ACCURACY,
        nthreads=threads,
    )
    if kind.parts == 1:
        return synthesise(alm=whole[None])[0]
    if kind.spin == 0:
        return synthesise(alm=whole[:1])[0] + 1j * synthesise(alm=whole[1:])[0]
    if kind.spin > 0:
        real, imaginary = synthesise(alm=whole)
        return real + 1j * imaginary
    # ducc0 knows only positive spins. The conjugate has one, with the a_lm (-1)^s (E, -B).
    whole[1] *= -1
    real, imaginary = synthesise(alm=whole)
    return (-1) ** kind.spin * (real - 1j * imaginary)
