"""What a wavelet family will do, worked out from its tables without running a transform."""

import math

import ducc0
import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError

from .bank import FilterBank
from .discrete import Wavelets
from .kernels import knot
from .split import orders

__all__ = [
    "angular_size",
    "autocorrelation",
    "degradation_depth",
    "energy_density",
    "evaluate",
    "power",
    "response",
    "support",
    "variances",
    "wavelet_alm",
]


def support(wavelets: FilterBank, depth: int) -> range:
    """Returns the degrees l at which the kernel of a `depth` of the `wavelets` is not zero."""
    used = np.flatnonzero(wavelets.kernel(depth))
    return range(used[0], used[-1] + 1) if len(used) else range(0)


def autocorrelation(wavelets: FilterBank, depth: int, delta_chi: ArrayLike) -> np.ndarray:
    """Returns the overlap of a wavelet with itself when turned, which measures its directionality.

    It is the sum of |psi_ln|^2 exp(-i n delta_chi) over l and n (the paper's section 3.5).

    Args:
        wavelets: The family.
        depth: The label j.
        delta_chi: The angles to turn it by, in radians.
    """
    power = (np.abs(wavelets.harmonics(depth)) ** 2).sum(axis=0)
    n = orders(wavelets.azimuthal_band_limit)
    result = (power * np.exp(-1j * n * np.asarray(delta_chi, float)[..., None])).sum(axis=-1)
    return result.real if wavelets.is_real else result


def degradation_depth(wavelets: Wavelets) -> int | None:
    """Returns the first depth of the `wavelets` whose degrees are too low to hold every order n.

    Finer depths have the full directionality, with the autocorrelation cos^(N - 1). The paper calls
    this depth j_N. It is None if there is no such depth.
    """
    for depth in wavelets.depths:
        lowest = math.floor(knot(wavelets.band_limit, wavelets.alpha, depth + 1)) + 1
        if wavelets.azimuthal_band_limit - 1 > lowest:
            return depth
    return None


def power(wavelets: FilterBank) -> np.ndarray:
    """Returns the sum of |psi_ln|^2 over n for each of the `wavelets`, of shape (depths, B)."""
    norms = (np.abs(wavelets.split) ** 2).sum(axis=2)
    return wavelets.kernels**2 * norms.take(np.arange(wavelets.band_limit), axis=1, mode="clip")


def variances(wavelets: FilterBank, spectrum: ArrayLike) -> np.ndarray:
    """Returns the variance of the coefficients of each depth, for an isotropic signal.

    Args:
        wavelets: The family.
        spectrum: The signal's C_l, for every l below B.
    """
    table = np.asarray(spectrum, float)
    if table.ndim != 1 or len(table) < wavelets.band_limit:
        raise S2dwError(f"the spectrum needs a C_l for every l < {wavelets.band_limit}")
    return (power(wavelets) * table[: wavelets.band_limit]).sum(axis=1)


def response(wavelets: FilterBank) -> np.ndarray:
    """Returns the factor by which analysis and synthesis with the `wavelets` multiply each l.

    It is one for an exact family.
    """
    measure = 8 * np.pi**2 / (2 * np.arange(wavelets.band_limit) + 1)
    total = measure * (wavelets.weights * power(wavelets)).sum(axis=0)
    total[: len(wavelets.scaling)] += wavelets.scaling
    return total


def legendre_layout(band_limit: int, count: int) -> dict[str, object]:
    """Tells ducc0 that a_lm are an array [order, l] of the first few orders."""
    m = np.arange(count, dtype=np.uint64)
    return {"lmax": band_limit - 1, "mval": m, "mstart": m * band_limit}


def _profiles(wavelets: FilterBank, depth: int, theta: np.ndarray) -> np.ndarray:
    """[theta, n]: the wavelet is the sum of these times e^(in phi)."""
    psi, centre = wavelets.harmonics(depth), wavelets.azimuthal_band_limit - 1
    count = min(centre + 1, len(psi))
    result = np.zeros((len(theta), 2 * centre + 1), complex)
    for sign in (1, -1):
        columns = centre + sign * np.arange(count)
        alm = (psi[:, columns] * sign ** np.arange(count)).T.reshape(1, -1)
        layout = legendre_layout(len(psi), count)
        result[:, columns] = ducc0.sht.alm2leg(alm=alm, theta=theta, **layout)[0]
    return result


def evaluate(wavelets: FilterBank, depth: int, theta: ArrayLike, phi: ArrayLike) -> np.ndarray:
    """Returns the values [theta, phi] of a wavelet at the north pole, with chi = 0.

    Args:
        wavelets: The family.
        depth: The label j.
        theta: Colatitudes, in radians.
        phi: Longitudes, in radians.
    """
    turns = np.exp(1j * np.outer(orders(wavelets.azimuthal_band_limit), np.asarray(phi)))
    values = np.einsum(
        "tn,np->tp", _profiles(wavelets, depth, np.array(theta, float, ndmin=1)), turns
    )
    return values.real if wavelets.is_real else values


def energy_density(wavelets: FilterBank, depth: int) -> np.ndarray:
    """Returns the harmonics of |psi|^2, scaled to an integral of one, for `steerable_filter`.

    Correlating a map with it averages the map over the area that each coefficient sees. The shape
    is (2 B_j, 4N - 3), or narrower if B_j is below N.

    Args:
        wavelets: The family.
        depth: The label j.
    """
    size = 2 * wavelets.depth_band_limit(depth)
    count = min(2 * wavelets.azimuthal_band_limit - 1, size)
    points, theta = 4 * wavelets.azimuthal_band_limit - 3, ducc0.misc.GL_thetas(size)
    density = np.abs(evaluate(wavelets, depth, theta, 2 * np.pi * np.arange(points) / points)) ** 2
    spectra = np.fft.rfft(density)[:, :count] * ducc0.misc.GL_weights(size, points)[:, None]
    table = np.zeros((1, count * size), complex)
    ducc0.sht.leg2alm(leg=spectra[None], theta=theta, alm=table, **legendre_layout(size, count))
    plus = table.reshape(count, size).T / (spectra[:, 0].real.sum() or 1)
    return np.hstack([(plus.conj() * (-1) ** np.arange(count))[:, :0:-1], plus])


def angular_size(wavelets: FilterBank, depth: int, fraction: float = 0.9) -> float:
    """Returns the radius, in radians, of the cap that holds most of a wavelet's energy.

    Args:
        wavelets: The family.
        depth: The label j.
        fraction: The share of the energy that the cap holds.
    """
    degrees = support(wavelets, depth)
    if not degrees:
        return math.nan
    total, reach = power(wavelets)[wavelets._index(depth)].sum(), 32 / degrees.stop
    while True:
        reach = min(2 * reach, np.pi)
        edges = np.linspace(0, reach, max(512, math.ceil(8 * reach * degrees.stop)))
        theta = (edges[1:] + edges[:-1]) / 2
        density = (np.abs(_profiles(wavelets, depth, theta)) ** 2).sum(axis=1)
        inside = np.append(0, (2 * np.pi * density * -np.diff(np.cos(edges))).cumsum())
        if inside[-1] >= fraction * total or reach == np.pi:
            return float(np.interp(fraction * total, inside, edges))


def wavelet_alm(
    wavelets: FilterBank, depth: int, theta: float = 0, phi: float = 0, chi: float = 0
) -> np.ndarray:
    """Returns the a_lm of one wavelet, in healpy's order, with l below B_j.

    A complex wavelet has two rows, for its real and imaginary parts.

    Args:
        wavelets: The family.
        depth: The label j.
        theta: The colatitude of its centre, in radians.
        phi: The longitude of its centre, in radians.
        chi: Its orientation, in radians from south towards east.
    """
    psi, centre = wavelets.harmonics(depth), wavelets.azimuthal_band_limit - 1
    size = len(psi)
    alm = np.zeros((2, size * (size + 1) // 2), complex)
    start = 0
    for n in range(min(centre + 1, size)):
        own, mirrored = psi[n:, centre + n], (-1) ** n * psi[n:, centre - n].conj()
        alm[:, start : start + size - n] = (own + mirrored) / 2, (own - mirrored) / 2j
        start += size - n
    alm = alm[0] if wavelets.is_real else alm
    return ducc0.sht.rotate_alm(alm, size - 1, chi, theta, phi) if theta or phi or chi else alm
