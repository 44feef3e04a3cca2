"""Wigner transforms on SO(3). Each order n in chi is a map of spin -n, through the same kernels."""

import math

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.core.map_plan import MapPlan
from s2dw_mpi.errors import S2dwError, require_table
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal
from s2dw_mpi.sphere.full_layout import from_full, to_full
from s2dw_mpi.sphere.routing import gather_rows
from s2dw_mpi.wavelets import steerable_filter
from s2dw_mpi.wavelets.bank import require_band_limits
from s2dw_mpi.wavelets.split import orders

from .coefficients import Coefficients
from .transform import Transform


def so3_grid(band_limit: int, azimuthal_band_limit: int, grid: str = "equiangular") -> Grid:
    """Returns the grid on which the Wigner transforms sample, with its 2N - 1 angles chi.

    Args:
        band_limit: B. The degrees l are below it.
        azimuthal_band_limit: N. The orders |n| are below it.
        grid: The name of the grid on the sphere.
    """
    band_limit, azimuthal = require_band_limits(band_limit, azimuthal_band_limit)
    chi = 2 * np.pi * np.arange(2 * azimuthal - 1) / (2 * azimuthal - 1)
    return Grid.for_band_limit(grid, band_limit, chi)


def _norms(band_limit: int, n: int) -> np.ndarray:
    """(2l + 1) / 8 pi^2 d^l_mn e^(im phi) is this times the harmonic of spin -n."""
    l = np.arange(band_limit).repeat(2 * np.arange(band_limit) + 1)
    return (-1) ** abs(n) * np.sqrt(4 * np.pi * (2 * l + 1)) / (8 * np.pi**2)


def inverse_wigner(
    harmonics: ArrayLike,
    grid: str = "equiangular",
    comm: Comm = None,
    *,
    threads: int = 1,
    distributed: bool = False,
) -> np.ndarray:
    """Samples a function on SO(3): the sum of (2l + 1) / 8 pi^2 H^l_mn conj(D^l_mn).

    Args:
        harmonics: H^l_mn at `[n + N - 1, l (l + 1) + m]`, whole on every rank. Entries with
            |n| > l are ignored.
        grid: The name of the grid on the sphere; see `so3_grid`.
        comm: An mpi4py communicator, or None for one process.
        threads: Threads on each rank.
        distributed: Returns only this rank's rings, and not the whole array.

    Returns:
        H(chi, theta, phi).
    """
    team = Team(comm)
    with team.agree():
        table = require_table("harmonics", harmonics, complex)
        if (
            table.ndim != 2
            or len(table) % 2 == 0
            or math.isqrt(table.shape[1]) ** 2 != table.shape[1]
        ):
            raise S2dwError(f"harmonics has shape {table.shape}; expected (2N - 1, B^2)")
    band_limit, azimuthal = math.isqrt(table.shape[1]), (len(table) + 1) // 2
    samples = so3_grid(band_limit, azimuthal, grid)
    local = np.zeros(
        (len(table), *samples._local_shape(samples.rows(team.rank, team.size))), complex
    )
    for n, flm in zip(orders(azimuthal).tolist(), table, strict=True):
        alm = DistributedAlm.from_array(from_full(flm * _norms(band_limit, n), -n), comm, spin=-n)
        local[n] = MapPlan(samples, band_limit, team, threads, 2, -n).values(alm)
    local = np.fft.ifft(local, axis=0, norm="forward", out=local)
    whole = local if distributed or team.size == 1 else gather_rows(team, samples, local, True)
    assert whole is not None
    return whole


def direct_wigner(
    samples: ArrayLike,
    band_limit: int,
    grid: str = "equiangular",
    comm: Comm = None,
    *,
    threads: int = 1,
) -> np.ndarray:
    """Computes H^l_mn, the integral of H D^l_mn. It is the inverse of `inverse_wigner`.

    Args:
        samples: H(chi, theta, phi) on `so3_grid`: the whole on every rank, or each rank's rings.
        band_limit: B.
        grid: The name of the grid on the sphere.
        comm: An mpi4py communicator, or None for one process.
        threads: Threads on each rank.

    Returns:
        H^l_mn at `[n + N - 1, l (l + 1) + m]`, whole on every rank.
    """
    team = Team(comm)
    with team.agree():
        values = require_table("samples", samples, complex)
        where = so3_grid(band_limit, (len(np.atleast_1d(values)) + 1) // 2, grid)
        rows, whole = where.rows(team.rank, team.size), (len(where.chi), *where.shape)
        values = values[:, rows] if values.shape == whole else values
        if values.shape != (whole[0], *where._local_shape(rows)):
            raise S2dwError(f"samples has shape {values.shape}; expected {whole}")
    series, result = np.fft.fft(values, axis=0, norm="forward"), []
    for n in orders((len(values) + 1) // 2).tolist():
        alm = MapPlan(where, band_limit, team, threads, 2, -n).fit(series[n]).alm
        result.append(to_full(np.asarray(alm.gather(everywhere=True)), -n) / _norms(band_limit, n))
    return np.array(result)


def correlate(
    signal: Signal,
    harmonics: ArrayLike,
    grid: str = "equiangular",
    comm: Comm = None,
    *,
    spin: int = 0,
    threads: int = 1,
) -> Coefficients:
    """Correlates a signal with a function at every place and orientation. The result is depth 0.

    Args:
        signal: In any form that `as_signal` takes.
        harmonics: The function's coefficients, as for `steerable_filter`.
        grid: The name of the result's grid.
        comm: An mpi4py communicator, or None for one process.
        spin: The spin of a signal that is given as an array.
        threads: Threads on each rank.
    """
    return Transform(steerable_filter(harmonics), grid, comm, threads).analysis(signal, spin=spin)
