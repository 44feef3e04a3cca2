import healpy
import numpy as np
import pytest
from oracles import all_orders, direct_depth, error, random_alm, random_flm, wigner_d
from scipy.sparse.linalg import lsqr

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import (
    correlate,
    direct_wigner,
    dot,
    inverse_wigner,
    linear_operator,
    pack_alm,
    pack_coefficients,
    resample,
    so3_grid,
    unpack_alm,
)

EXACT = ["equiangular", "s2dw", "mw", "gauss-legendre"]


@pytest.mark.parametrize("grid", EXACT)
@pytest.mark.parametrize("direction", ["analysis", "synthesis"])
@pytest.mark.parametrize(
    ("size", "n", "depth", "spin"), [(13, 3, 1, 0), (11, 2, None, 2), (110, 4, 3, 0)]
)
def test_dot_products(grid, direction, size, n, depth, spin):
    operator = linear_operator(Transform(Wavelets(size, n, 2, depth), grid), direction, spin=spin)
    y, x = (np.random.default_rng(0).normal(size=length) for length in operator.shape)
    image = operator @ x
    assert abs(y @ image - (operator.H @ y) @ x) < 1e-14 * np.linalg.norm(y) * np.linalg.norm(image)


def test_dot_is_the_product_of_the_packed_vectors():
    transform, a, b = Transform(Wavelets(9, 3, 2, 1)), random_alm(9, 1), random_alm(9, 2)
    assert dot(a, b) == pytest.approx(np.vdot(all_orders(a), all_orders(b)).real)
    assert dot(a, b) == pytest.approx(pack_alm(a) @ pack_alm(b))
    x, y = transform.analysis(a), transform.analysis(b)
    assert dot(x, y) == pytest.approx(pack_coefficients(x) @ pack_coefficients(y))


def test_scipy_solves_with_the_operator():
    transform, alm = Transform(Wavelets(8)), random_alm(8)
    data = pack_coefficients(transform.analysis(alm))
    solution = lsqr(linear_operator(transform), data, atol=1e-13, btol=1e-13)[0]
    assert error(unpack_alm(solution, 8), alm) < 1e-9


@pytest.mark.parametrize("grid", EXACT)
def test_wigner_transforms_are_the_direct_sum(grid):
    size, orders = 7, range(-3, 4)
    harmonics = np.array([random_flm(size, n + 3, abs(n)) for n in orders])
    g, expected = so3_grid(size, 4, grid), 0
    for l in range(size):
        m, d = np.arange(-l, l + 1), wigner_d(l, g.theta)
        for n in range(-min(l, 3), min(l, 3) + 1):
            rings = (d[:, :, l + n] * harmonics[n + 3, l * (l + 1) + m]) @ np.exp(
                1j * np.outer(m, g.phi)
            )
            expected += (2 * l + 1) / (8 * np.pi**2) * np.exp(1j * n * g.chi)[:, None, None] * rings
    assert error(inverse_wigner(harmonics, grid), expected) < 1e-13
    assert error(direct_wigner(expected, size, grid), harmonics) < 1e-13


def test_correlation_with_any_steerable_function():
    rng, flm = np.random.default_rng(0), random_flm(10)
    psi = rng.normal(size=(10, 14)).view(complex) * (
        np.abs(np.arange(-3, 4)) <= np.arange(10)[:, None]
    )
    result = correlate(flm, psi)
    assert error(result[0], direct_depth(flm, psi, result.grid(0))) < 1e-12


def test_correlation_with_a_beam_smooths():
    alm, beam = random_alm(16), healpy.gauss_beam(0.3, 15)
    smoothed = resample(correlate(alm, beam), 0, Grid.healpix(8)).values
    assert error(smoothed, healpy.alm2map(healpy.almxfl(alm, beam), 8)) < 1e-13
