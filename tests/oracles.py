"""Slow, direct evaluations of the paper's equations, sharing no code with the package."""

import math
from functools import cache

import ducc0
import healpy
import numpy as np
from scipy import integrate, sparse, special
from scipy.sparse import linalg


def random_alm(band_limit, seed=0, parts=None):
    """The paper's test signal: real and imaginary parts uniform in (-1, 1), and real at m = 0."""
    rng = np.random.default_rng(seed)
    shape = (parts or 1, band_limit * (band_limit + 1) // 2)
    alm = rng.uniform(-1, 1, shape) + 1j * rng.uniform(-1, 1, shape)
    alm[:, :band_limit] = alm[:, :band_limit].real
    return alm if parts else alm[0]


def random_flm(band_limit, seed=0, spin=0):
    """A complex signal, at index l (l + 1) + m."""
    rng = np.random.default_rng(seed)
    flm = rng.uniform(-1, 1, band_limit**2) + 1j * rng.uniform(-1, 1, band_limit**2)
    flm[: spin**2] = 0
    return flm


def all_orders(alm):
    """From healpy's order to index l (l + 1) + m."""
    band_limit = math.isqrt(2 * len(alm))
    flm, index = np.zeros(band_limit**2, complex), 0
    for m in range(band_limit):
        for l in range(m, band_limit):
            flm[l * (l + 1) - m] = (-1) ** m * np.conj(alm[index])
            flm[l * (l + 1) + m] = alm[index]
            index += 1
    return flm


@cache
def _eigenvectors(l):
    m = np.arange(-l, l)
    raising = np.diag(np.sqrt((l - m) * (l + m + 1.0)), -1)
    return np.linalg.eigh((raising - raising.T) / 2j)[1]


def wigner_d(l, theta):
    """d^l_mn(theta) as [theta, m + l, n + l]: the matrix exp(-i theta J_y)."""
    vectors = _eigenvectors(l)
    phases = np.exp(-1j * np.outer(theta, np.arange(-l, l + 1)))
    return ((vectors * phases[:, None]) @ vectors.conj().T).real


def scaling_squared(k, band_limit, alpha):
    """Phi^2, as the integral of the squared bump (the paper's sections 4.2 and 4.4)."""
    low = band_limit / alpha

    def integrand(x):
        t = 2 * (alpha * x - band_limit) / ((alpha - 1) * band_limit) - 1
        return math.exp(-2 / (1 - t * t)) / x if abs(t) < 1 else 0

    def integral(a, b):
        return integrate.quad(integrand, a, b, epsabs=0, epsrel=1e-13)[0] if a < b else 0

    k = min(max(k, low), band_limit)
    total = integral(low, band_limit)
    return integral(k, band_limit) / total, integral(low, k) / total


def kernel(l, depth, band_limit, alpha):
    """K^2 as a difference of two Phi^2, each from its own integral."""
    k = alpha**depth * l
    if k < band_limit:
        return math.sqrt(scaling_squared(k, band_limit, alpha)[1])
    return math.sqrt(scaling_squared(k / alpha, band_limit, alpha)[0])


def split(l, n, azimuthal):
    """The binomial split of the paper's section 4.4."""
    gamma = min(azimuthal - 1, l - (1 + (-1) ** (azimuthal + l)) // 2)
    if l == 0 or abs(n) > gamma or (azimuthal + n) % 2 == 0:
        return 0
    return (1 if azimuthal % 2 else 1j) * math.sqrt(math.comb(gamma, (gamma - n) // 2) / 2**gamma)


def paper_harmonics(band_limit, azimuthal, alpha, depth):
    """Gamma_ln as [l, n + N - 1]."""
    orders = range(1 - azimuthal, azimuthal)
    table = np.array([[split(l, n, azimuthal) for n in orders] for l in range(band_limit)])
    return table * np.array([[kernel(l, depth, band_limit, alpha)] for l in range(band_limit)])


def _terms(harmonics, theta):
    """For each l: m, n, the wavelet's values, and d^l_mn."""
    centre = harmonics.shape[1] // 2
    for l in np.flatnonzero(np.abs(harmonics).sum(axis=1)):
        n = np.arange(-min(l, centre), min(l, centre) + 1)
        yield l, np.arange(-l, l + 1), n, harmonics[l, centre + n], wigner_d(l, theta)[:, :, l + n]


def direct_analysis(flm, harmonics, chi, theta, phi):
    """The sum of f_lm conj(psi_ln) conj(D^l_mn), as [chi, theta, phi]."""
    result = np.zeros((len(chi), len(theta), len(phi)), complex)
    for l, m, n, psi, d in _terms(harmonics, theta):
        rings = np.einsum("tmn,np->ptm", d, psi.conj()[:, None] * np.exp(1j * np.outer(n, chi)))
        result += (rings * flm[l * (l + 1) + m]) @ np.exp(1j * np.outer(m, phi))
    return result


def direct_synthesis(samples, harmonics, chi, theta, phi, theta_weights, band_limit):
    """One depth's term of the synthesis, by quadrature, at index l (l + 1) + m."""
    flm = np.zeros(band_limit**2, complex)
    weighted = samples * theta_weights[:, None] * (2 * np.pi) ** 2 / (len(chi) * len(phi))
    for l, m, n, psi, d in _terms(harmonics, theta):
        rings = weighted @ np.exp(-1j * np.outer(phi, m))
        wigner = np.einsum("ptm,tmn,np->mn", rings, d, np.exp(-1j * np.outer(n, chi)))
        flm[l * (l + 1) + m] = (2 * l + 1) / (8 * np.pi**2) * wigner @ psi
    return flm


def direct_depth(flm, harmonics, grid):
    return direct_analysis(flm, harmonics, grid.chi, grid.theta, grid.phi)


def error(a, b):
    assert np.shape(a) == np.shape(b)
    return np.abs(np.asarray(a) - np.asarray(b)).max(initial=0)


def unit_vectors(theta, phi):
    theta, phi = np.broadcast_arrays(theta, phi)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def stripe_alm(band_limit, theta, phi, chi):
    """A ridge along the great circle through (theta, phi) that heads chi from south to east."""
    south = unit_vectors(theta + np.pi / 2, phi)
    east = unit_vectors(np.pi / 2, phi + np.pi / 2)
    x, y, z = np.cross(unit_vectors(theta, phi), np.cos(chi) * south + np.sin(chi) * east)
    m, l = np.triu_indices(band_limit)
    axis = special.sph_harm_y(l, m, np.arccos(z), np.arctan2(y, x) % (2 * np.pi))
    return special.eval_legendre(l, 0) * axis.conj()


def discs_alm(band_limit, count=40, seed=0):
    """Sharp-edged discs of random size and height, from the closed form of a cap."""
    rng, (m, l) = np.random.default_rng(seed), np.triu_indices(band_limit)
    alm, degrees = np.zeros(len(l), complex), np.arange(band_limit)
    for _ in range(count):
        theta, phi = np.arccos(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi)
        edge, height = np.cos(rng.uniform(0.05, 0.35)), rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
        cap = special.eval_legendre(degrees - 1, edge) - special.eval_legendre(degrees + 1, edge)
        centre = special.sph_harm_y_all(band_limit - 1, band_limit - 1, theta, phi)[l, m]
        alm += height * 2 * np.pi * (cap / (2 * degrees + 1))[l] * centre.conj()
    return alm


def exact_wiener(values, sigmas, spectrum, beam=1):
    """The a_lm that maximise the posterior, by scipy's conjugate gradients on ducc0's transforms.

    A HEALPix pixel whose sigma is infinite is masked.
    """
    size, nside = len(spectrum), healpy.npix2nside(len(values))
    m, l = np.triu_indices(size)
    rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info() | {"lmax": size - 1, "spin": 0}
    root, norm = np.sqrt(spectrum)[l], np.where(m, np.sqrt(2), 1)
    gain, weights = (np.sqrt(spectrum) * beam)[l], np.ones(len(values)) / sigmas**2

    def summed(pixels):
        return (
            ducc0.sht.adjoint_synthesis(map=(weights * pixels)[None], **rings)[0] * gain * norm
        ).view(float)

    def apply(x):
        return x + summed(
            ducc0.sht.synthesis(alm=(x.view(complex) * gain / norm)[None], **rings)[0]
        )

    shape, guide = (2 * len(l),) * 2, np.repeat(1 / (1 + gain**2 * weights.sum() / (4 * np.pi)), 2)
    x, failed = linalg.cg(
        linalg.LinearOperator(shape, apply, dtype=float),
        summed(values),
        rtol=1e-10,
        maxiter=50000,
        M=sparse.diags(guide),
    )
    assert not failed
    return x.view(complex) * root / norm


def galactic_mask(nside, latitude=12, holes=40):
    """A cut about the equator, in degrees, and small holes."""
    mask = 1.0 * (
        np.abs(healpy.pix2vec(nside, np.arange(12 * nside**2))[2]) > np.sin(np.radians(latitude))
    )
    for centre in np.random.default_rng(5).normal(size=(holes, 3)):
        mask[healpy.query_disc(nside, centre, 3 / nside * min(1, nside / 64))] = 0
    return mask


def point_sources(band_limit, count, peak, seed=0):
    """The a_lm of points at random, each of which has that peak at this band limit."""
    rng = np.random.default_rng(seed)
    places = np.column_stack(
        [np.arccos(rng.uniform(-1, 1, count)), rng.uniform(0, 2 * np.pi, count)]
    )
    fluxes = np.full((1, count), 4 * np.pi * peak / band_limit**2)
    return ducc0.sht.adjoint_synthesis_general(
        map=fluxes, spin=0, lmax=band_limit - 1, loc=places, epsilon=1e-8
    )[0]


def galactic_residual(nside, peak, seed=0):
    """A clumpy layer of emission about the equator, 5 degrees in scale height."""
    rng, l = np.random.default_rng(seed), np.triu_indices(2 * nside)[1]
    clumps = healpy.alm2map(rng.normal(size=2 * len(l)).view(complex) / (l + 5.0) ** 1.3, nside)
    latitudes = np.arcsin(healpy.pix2vec(nside, np.arange(len(clumps)))[2])
    return peak * np.exp(-np.abs(latitudes) / np.radians(5) + 0.6 * clumps / clumps.std())
