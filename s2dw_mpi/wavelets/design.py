"""What a wavelet family will do, worked out from its tables without running a transform."""

import math

import ducc0
import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_number

from .bank import FilterBank, wigner_norms
from .discrete import Wavelets
from .kernels import knot
from .limits import require_room
from .split import mirror_image, orders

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
    """Returns the degrees l at which the kernel of a `depth` of the `wavelets` is not zero.

    Raises:
        S2dwError: If the family has no such depth.
    """
    degrees = np.flatnonzero(wavelets.kernel(depth))
    return range(degrees[0], degrees[-1] + 1) if len(degrees) else range(0)


def autocorrelation(wavelets: FilterBank, depth: int, delta_chi: ArrayLike) -> np.ndarray:
    """Computes a wavelet's overlap with itself when turned, which measures its directionality.

    It is the sum of |psi_ln|^2 exp(-i n delta_chi) over l and n (the paper's section 3.5).

    Args:
        wavelets: The family.
        depth: The label j.
        delta_chi: The angles to turn it by, in radians.

    Returns:
        The overlap at each angle. It is real if the wavelets are.

    Raises:
        S2dwError: If the family has no such depth.
    """
    power_by_order = (np.abs(wavelets.harmonics(depth)) ** 2).sum(axis=0)
    n = orders(wavelets.azimuthal_band_limit)
    phases = np.exp(-1j * n * np.asarray(delta_chi, float)[..., None])
    overlap = (power_by_order * phases).sum(axis=-1)
    return overlap.real if wavelets.is_real else overlap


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
    """Predicts the variance of the coefficients of an isotropic signal.

    Args:
        wavelets: The family.
        spectrum: The signal's C_l, for every l below B.

    Returns:
        One variance for each depth.

    Raises:
        S2dwError: If the spectrum is too short, or has more than one axis.
    """
    table = np.asarray(spectrum, float)
    if table.ndim != 1 or len(table) < wavelets.band_limit:
        raise S2dwError(f"the `spectrum` needs a C_l for every l < {wavelets.band_limit}")
    return (power(wavelets) * table[: wavelets.band_limit]).sum(axis=1)


def response(wavelets: FilterBank) -> np.ndarray:
    """Returns the factor by which analysis and synthesis with the `wavelets` multiply each l.

    It is one for an exact family.
    """
    total = wigner_norms(wavelets.band_limit) * (wavelets.weights * power(wavelets)).sum(axis=0)
    total[: len(wavelets.scaling)] += wavelets.scaling
    return total


def legendre_layout(band_limit: int, count: int) -> dict[str, object]:
    """Tells ducc0 that a_lm are an array [order, l] of the first few orders."""
    m = np.arange(count, dtype=np.uint64)
    return {"lmax": band_limit - 1, "mval": m, "mstart": m * band_limit}


def _profiles(wavelets: FilterBank, depth: int, theta: np.ndarray) -> np.ndarray:
    """The functions of theta that multiply e^(in phi) in a wavelet, as [theta, n]."""
    psi = wavelets.harmonics(depth)
    centre = wavelets.azimuthal_band_limit - 1
    n = np.arange(min(centre + 1, len(psi)))
    layout = legendre_layout(len(psi), len(n))
    profiles = np.zeros((len(theta), 2 * centre + 1), complex)
    # ducc0 knows only n >= 0. The Legendre function of order -n is (-1)^n times that of n.
    for sign in (1, -1):
        columns = centre + sign * n
        alm = (psi[:, columns] * sign**n).T.reshape(1, -1)
        profiles[:, columns] = ducc0.sht.alm2leg(alm=alm, theta=theta, **layout)[0]
    return profiles


def evaluate(wavelets: FilterBank, depth: int, theta: ArrayLike, phi: ArrayLike) -> np.ndarray:
    """Evaluates a wavelet that is centred on the north pole, with chi = 0.

    Args:
        wavelets: The family.
        depth: The label j.
        theta: Colatitudes, in radians.
        phi: Longitudes, in radians.

    Returns:
        The values, as [theta, phi]. They are real if the wavelets are.

    Raises:
        S2dwError: If the family has no such depth, or if the values would not fit in memory.
    """
    theta = np.array(theta, float, ndmin=1)
    n = orders(wavelets.azimuthal_band_limit)
    count = theta.size * np.size(phi) + len(n) * (theta.size + np.size(phi))
    require_room("the wavelet's values", 16 * count, "pass fewer `theta` and `phi`")
    phases = np.exp(1j * np.outer(n, np.asarray(phi)))
    values = np.einsum("tn,np->tp", _profiles(wavelets, depth, theta), phases)
    return values.real if wavelets.is_real else values


def energy_density(wavelets: FilterBank, depth: int) -> np.ndarray:
    """Computes the harmonics of |psi|^2, scaled to an integral of one, for `steerable_filter`.

    Correlating a map with it averages the map over the area that each coefficient sees.

    Args:
        wavelets: The family.
        depth: The label j.

    Returns:
        The table [l, n], of shape (2 B_j, 4N - 3), or narrower if B_j is below N.

    Raises:
        S2dwError: If the family has no such depth, or if the table would not fit in memory.
    """
    # Squaring doubles both band limits. The grid is the least on which the integrals are exact.
    size = 2 * wavelets.depth_band_limit(depth)
    order_count = min(2 * wavelets.azimuthal_band_limit - 1, size)
    longitudes = 4 * wavelets.azimuthal_band_limit - 3
    theta = ducc0.misc.GL_thetas(size)
    phi = 2 * np.pi * np.arange(longitudes) / longitudes
    density = np.abs(evaluate(wavelets, depth, theta, phi)) ** 2

    areas = ducc0.misc.GL_weights(size, longitudes)
    spectra = np.fft.rfft(density)[:, :order_count] * areas[:, None]
    alm = np.zeros((1, order_count * size), complex)
    ducc0.sht.leg2alm(leg=spectra[None], theta=theta, alm=alm, **legendre_layout(size, order_count))
    integral = spectra[:, 0].real.sum() or 1  # An empty depth stays zero.
    from_order_zero = alm.reshape(order_count, size).T / integral
    # The density is real, so that order -n is (-1)^n times the conjugate of order n.
    negative_orders = from_order_zero.conj() * (-1) ** np.arange(order_count)
    return np.hstack([negative_orders[:, :0:-1], from_order_zero])


def angular_size(wavelets: FilterBank, depth: int, fraction: float = 0.9) -> float:
    """Finds the size of the cap that holds most of a wavelet's energy.

    Args:
        wavelets: The family.
        depth: The label j.
        fraction: The share of the energy that the cap holds.

    Returns:
        The radius in radians, or NaN if the depth holds no degree.

    Raises:
        S2dwError: If the family has no such depth, or if the fraction is not from 0 to 1.
    """
    if require_number("`fraction`", fraction, 0, strict=False) > 1:
        raise S2dwError(f"`fraction` must be at most 1, not {fraction}")
    degrees = support(wavelets, depth)
    if not degrees:
        return math.nan
    wanted_energy = fraction * power(wavelets)[wavelets._index(depth)].sum()
    # Ten of the shortest wavelengths hold most wavelets. For others, the cap is doubled.
    radius = min(64 / degrees.stop, np.pi)
    while True:
        edges = np.linspace(0, radius, max(512, math.ceil(8 * radius * degrees.stop)))
        energy_inside = _energy_inside(wavelets, depth, edges)
        if energy_inside[-1] >= wanted_energy or radius == np.pi:
            return float(np.interp(wanted_energy, energy_inside, edges))
        radius = min(2 * radius, np.pi)


def _energy_inside(wavelets: FilterBank, depth: int, edges: np.ndarray) -> np.ndarray:
    """The integral of |psi|^2 from the pole to each of these colatitudes, by the midpoint rule."""
    midpoints = (edges[1:] + edges[:-1]) / 2
    density = (np.abs(_profiles(wavelets, depth, midpoints)) ** 2).sum(axis=1)
    in_each_band = 2 * np.pi * density * -np.diff(np.cos(edges))
    return np.append(0, in_each_band.cumsum())


def wavelet_alm(
    wavelets: FilterBank, depth: int, theta: float = 0, phi: float = 0, chi: float = 0
) -> np.ndarray:
    """Computes the a_lm of one wavelet, at any place and orientation.

    Args:
        wavelets: The family.
        depth: The label j.
        theta: The colatitude of its centre, in radians.
        phi: The longitude of its centre, in radians.
        chi: Its orientation, in radians from south towards east.

    Returns:
        The a_lm in healpy's order, with l below B_j. A complex wavelet has two rows, for its real
        and imaginary parts.

    Raises:
        S2dwError: If the family has no such depth, or if the a_lm would not fit in memory.
    """
    size = wavelets.depth_band_limit(depth)
    centre = wavelets.azimuthal_band_limit - 1
    parts = 1 if wavelets.is_real else 2
    count = size * (size + 1) // 2
    is_turned = bool(theta or phi or chi)
    copies = 2 if is_turned else 1
    require_room("the wavelet's a_lm", 16 * copies * parts * count)

    psi = wavelets.harmonics(depth)
    conjugate = mirror_image(psi)
    real_and_imaginary = np.array([(psi + conjugate) / 2, (psi - conjugate) / 2j])
    alm = np.zeros((parts, count), complex)
    start = 0
    for n in range(min(centre + 1, size)):
        alm[:, start : start + size - n] = real_and_imaginary[:parts, n:, centre + n]
        start += size - n
    if wavelets.is_real:
        alm = alm[0]
    return ducc0.sht.rotate_alm(alm, size - 1, chi, theta, phi) if is_turned else alm
