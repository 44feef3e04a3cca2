"""Wigner transforms on SO(3). Each order n in chi is a map of spin -n, through the same kernels."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..errors import S2dwError
from ..parallel.team import Comm, Team
from ..sphere import DistributedAlm, Grid, SkyMap
from ..sphere.alm import from_full, to_full
from ..sphere.skymap import gather_rows
from ..wavelets import FilterBank, steerable_filter
from ..wavelets.bank import require_band_limits
from ..wavelets.split import finite_table, orders
from .coefficients import Coefficients
from .maps import MapTransform
from .signals import Signal
from .steering import sampled_orders, steer
from .transform import Transform


def so3_grid(band_limit: int, azimuthal_band_limit: int, grid: str = "equiangular") -> Grid:
    """Where the Wigner transforms sample: a grid on the sphere, with 2N - 1 angles chi."""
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
    """H(chi, theta, phi), the sum of (2l + 1) / 8 pi^2 H^l_mn conj(D^l_mn), on `so3_grid`.

    `harmonics[n + N - 1, l (l + 1) + m]` is whole on every rank; entries with |n| > l are ignored.
    The result is whole too, or with `distributed` this rank's rings.
    """
    team = Team(comm)
    with team.agree():
        table = finite_table("harmonics", harmonics, complex)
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
        local[n] = MapTransform(samples, band_limit, team, threads, 2, -n).values(alm)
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
    """H^l_mn, the integral of H D^l_mn: the inverse of `inverse_wigner`, whole on every rank.

    `samples` are the whole of H on every rank, or each rank's rings.
    """
    team = Team(comm)
    with team.agree():
        values = finite_table("samples", samples, complex)
        where = so3_grid(band_limit, (len(np.atleast_1d(values)) + 1) // 2, grid)
        rows, whole = where.rows(team.rank, team.size), (len(where.chi), *where.shape)
        values = values[:, rows] if values.shape == whole else values
        if values.shape != (whole[0], *where._local_shape(rows)):
            raise S2dwError(f"samples has shape {values.shape}; expected {whole}")
    series, result = np.fft.fft(values, axis=0, norm="forward"), []
    for n in orders((len(values) + 1) // 2).tolist():
        alm = MapTransform(where, band_limit, team, threads, 2, -n).fit(series[n])[0]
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
    """The directional correlation with the function of `steerable_filter`, as depth 0."""
    return Transform(steerable_filter(harmonics), grid, comm, threads).analysis(signal, spin=spin)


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
        alm = MapTransform(grid, *kind).fit(part.real if real and not n else part)[0]
        values = MapTransform(target, *kind).values(alm)
        for plane, turn in zip(result, turns, strict=True):
            plane += (turn * values).real * (2 if n else 1) if real else turn * values
    return result


def resample(coefficients: Coefficients, depth: int, grid: Grid, chi: float = 0.0) -> SkyMap:
    """One depth at one orientation, as a map on any grid that is fine enough, or on HEALPix."""
    team, wavelets = coefficients._team, coefficients.wavelets
    require_fine_enough(grid, wavelets.depth_band_limit(depth))
    planes = regrid(team, wavelets, depth, coefficients[depth], coefficients.grid(depth), grid)
    return plane_map(team, grid, steer(wavelets, planes, np.asarray(chi)), coefficients.metadata)


def require_fine_enough(grid: Grid, band_limit: int) -> None:
    if not grid.is_healpix and grid.band_limit < band_limit:
        raise S2dwError(
            f"the grid holds l < {grid.band_limit}, and the depth needs l < {band_limit}"
        )


def plane_map(team: Team, grid: Grid, values: np.ndarray, metadata: dict) -> SkyMap:
    kept = {name: metadata[name] for name in ("units", "frame") if name in metadata}
    return SkyMap(grid, team.comm, metadata=kept)._with(values)
