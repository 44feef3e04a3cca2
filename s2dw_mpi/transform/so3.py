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
    """Makes the grid on which the Wigner transforms sample a function on SO(3).

    Args:
        band_limit: B. The degrees l are below it.
        azimuthal_band_limit: N. The orders |n| are below it.
        grid: The name of the grid on the sphere.

    Returns:
        That grid, with 2N - 1 equally spaced angles in its `chi`.

    Raises:
        S2dwError: If N is not from 1 to B, or there is no grid of that name.
    """
    band_limit, azimuthal_band_limit = require_band_limits(band_limit, azimuthal_band_limit)
    angles = 2 * azimuthal_band_limit - 1
    chi = 2 * np.pi * np.arange(angles) / angles
    return Grid.for_band_limit(grid, band_limit, chi)


def _norms(band_limit: int, n: int) -> np.ndarray:
    """(2l + 1) / 8 pi^2 d^l_mn e^(im phi) is this times the harmonic of spin -n."""
    degrees = np.arange(band_limit)
    l = degrees.repeat(2 * degrees + 1)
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
        The complex values H(chi, theta, phi).

    Raises:
        S2dwError: If `harmonics` is not finite, or its shape is not (2N - 1, B^2) with N <= B.

    Example:
        >>> harmonics = np.zeros((3, 16))  # N = 2 and B = 4
        >>> harmonics[1, 0] = 8 * np.pi**2  # l = m = n = 0
        >>> samples = inverse_wigner(harmonics, "mw")
        >>> samples.shape, np.allclose(samples, 1)
        ((3, 4, 7), True)
        >>> np.allclose(direct_wigner(samples, 4, "mw"), harmonics)
        True
    """
    team = Team(comm)
    with team.agree():
        table = require_table("`harmonics`", harmonics, complex)
        band_limit, azimuthal_band_limit = _band_limits_of(table)
    sampling = so3_grid(band_limit, azimuthal_band_limit, grid)
    rows = sampling.rows(team.rank, team.size)
    # The Fourier series in chi, in the FFT's order: a negative n counts from the end.
    series = np.zeros((len(table), *sampling._local_shape(rows)), complex)
    for n, flm in zip(orders(azimuthal_band_limit).tolist(), table, strict=True):
        parts = from_full(flm * _norms(band_limit, n), spin=-n)
        alm = DistributedAlm.from_array(parts, comm, spin=-n)
        plan = MapPlan(sampling, band_limit, team, threads, parts=2, spin=-n)
        series[n] = plan.values(alm)
    local = np.fft.ifft(series, axis=0, norm="forward", out=series)
    if distributed or team.size == 1:
        return local
    whole = gather_rows(team, sampling, local, everywhere=True)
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

    Raises:
        S2dwError: If `samples` is not finite, or does not have the grid's shape.
    """
    team = Team(comm)
    with team.agree():
        values = require_table("`samples`", samples, complex)
        angles = len(np.atleast_1d(values))
        azimuthal_band_limit = (angles + 1) // 2
        sampling = so3_grid(band_limit, azimuthal_band_limit, grid)
        local = _local_samples(team, sampling, values)
    series = np.fft.fft(local, axis=0, norm="forward")
    harmonics = []
    for n in orders(azimuthal_band_limit).tolist():
        plan = MapPlan(sampling, band_limit, team, threads, parts=2, spin=-n)
        alm = plan.fit(series[n]).alm
        parts = np.asarray(alm.gather(everywhere=True))
        harmonics.append(to_full(parts, spin=-n) / _norms(band_limit, n))
    return np.array(harmonics)


def correlate(
    signal: Signal,
    harmonics: ArrayLike,
    grid: str = "equiangular",
    comm: Comm = None,
    *,
    spin: int = 0,
    threads: int = 1,
) -> Coefficients:
    """Correlates a signal with a function at every place and orientation.

    Args:
        signal: In any form that `as_signal` takes.
        harmonics: The function's coefficients, as for `steerable_filter`.
        grid: The name of the result's grid.
        comm: An mpi4py communicator, or None for one process.
        spin: The spin of a signal that is given as an array.
        threads: Threads on each rank.

    Returns:
        Coefficients whose only depth, 0, is the correlation at (chi, theta, phi).

    Raises:
        S2dwError: If `harmonics` has the wrong shape, or `Transform.analysis` refuses the signal.
    """
    transform = Transform(steerable_filter(harmonics), grid, comm, threads)
    return transform.analysis(signal, spin=spin)


def _band_limits_of(harmonics: np.ndarray) -> tuple[int, int]:
    """B and N, from the shape (2N - 1, B^2)."""
    if harmonics.ndim == 2:
        rows, columns = harmonics.shape
        band_limit = math.isqrt(columns)
        if rows % 2 == 1 and band_limit**2 == columns:
            return band_limit, (rows + 1) // 2
    raise S2dwError(f"`harmonics` has shape {harmonics.shape}; expected (2N - 1, B^2)")


def _local_samples(team: Team, grid: Grid, samples: np.ndarray) -> np.ndarray:
    """This rank's rings, from either the whole array or those rings alone."""
    rows = grid.rows(team.rank, team.size)
    whole_shape = (len(grid.chi), *grid.shape)
    local_shape = (len(grid.chi), *grid._local_shape(rows))
    if samples.shape == whole_shape:
        return samples[:, rows]
    if samples.shape != local_shape:
        raise S2dwError(f"`samples` has shape {samples.shape}; expected {whole_shape}")
    return samples
