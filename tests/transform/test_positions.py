import healpy
import numpy as np
import pytest
from oracles import all_orders, direct_analysis, error, random_alm, random_flm

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.observed import apply_mask, wavelet_mask
from s2dw_mpi.transform import coefficients_at
from s2dw_mpi.wavelets import (
    continuous_wavelets,
    cosine_needlets,
    curvelets,
    morlet,
    ridgelets,
    s2let_wavelets,
)

B = 10
THETA = np.array([0, 1e-9, 0.3, np.pi / 2, 2.9, np.pi])
PHI = np.array([0, -1e-20, 1.1, -2.5, 2 * np.pi, 40])
CHI = np.array([0, 0.4, -2, 7])
FAMILIES = {
    "paper": lambda: Wavelets(B, 4),
    "complex": lambda: Wavelets(B, 2, split=[0.6, 0.64j, 0.48]),
    "s2let": lambda: s2let_wavelets(B, 3),
    "curvelets": lambda: curvelets(B, max_depth=1),
    "ridgelets": lambda: ridgelets(B),
    "needlets": lambda: cosine_needlets(B, [1, 4], 3),
    "morlet": lambda: continuous_wavelets(B, [0.9], dilation="harmonic", wavelet=morlet(3)),
}


def assert_is_the_direct_sum(coefficients, flm):
    for depth in coefficients.depths:
        harmonics = coefficients.wavelets.harmonics(depth)
        expected = direct_analysis(flm, harmonics, CHI, THETA, PHI)
        values = coefficients_at(coefficients, depth, THETA[:, None], PHI, CHI[:, None, None])
        assert not values.mask.any()
        assert np.iscomplexobj(values) == np.iscomplexobj(coefficients[depth])
        assert error(values, expected) < 1e-11 * max(1, np.abs(expected).max())


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_gives_the_direct_sum_even_at_the_poles(family):
    alm = random_alm(B)
    assert_is_the_direct_sum(Transform(FAMILIES[family]()).analysis(alm), all_orders(alm))


@pytest.mark.parametrize(
    ("grid", "spin", "azimuthal"),
    [("mw", 0, 3), ("s2dw", 2, 2), ("gauss-legendre", -1, 3), ("healpix", 1, 2)],
)
def test_complex_signals_on_every_grid(grid, spin, azimuthal):
    flm = random_flm(B, spin=spin)
    coefficients = Transform(Wavelets(B, azimuthal, max_depth=1), grid).analysis(flm, spin=spin)
    assert_is_the_direct_sum(coefficients, flm)


def test_one_position_and_none():
    stream = Transform(Wavelets(B)).stream(random_alm(B))
    grid = stream.grid(1)
    value = coefficients_at(stream, 1, grid.theta[2], grid.phi[3], grid.chi[1])
    assert error(value, stream.load()[1][1, 2, 3]) < 1e-12
    assert coefficients_at(stream, 1, [], []).shape == (0,)


def test_a_position_in_a_masked_pixel_is_masked():
    generator = np.random.default_rng(0)
    is_kept = generator.random(12 * 4**2) < 0.7
    theta = np.arccos(generator.uniform(-1, 1, 200))
    phi = generator.uniform(-7, 7, 200)
    coefficients = Transform(Wavelets(B)).analysis(random_alm(B))
    whole = coefficients_at(coefficients, 0, theta, phi)
    coefficients.mask = 1.0 * is_kept
    values = coefficients_at(coefficients, 0, theta, phi)
    assert np.array_equal(values.mask, ~is_kept[healpy.ang2pix(4, theta, phi)])
    assert np.array_equal(values.data, whole.data)


def test_after_a_wavelet_mask_the_values_are_the_nearest_samples_that_it_kept():
    transform = Transform(Wavelets(16, 1))
    cap = 1.0 * (np.arange(12 * 8**2) > 100)
    coefficients = apply_mask(transform.analysis(random_alm(16)), wavelet_mask(transform, cap))
    grid = coefficients.grid(0)
    with pytest.warns(S2dwWarning, match="nearest samples"):
        values = coefficients_at(coefficients, 0, grid.theta[:, None] + 0.05, grid.phi - 0.05)
    kept = coefficients.kept(0)[0]
    assert 0 < kept.mean() < 1
    assert np.array_equal(values.mask, ~kept)
    assert np.array_equal(values.compressed(), coefficients[0][0][kept])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 45, 0), "colatitudes in radians"),
        ((0, -0.5, 0), "colatitudes in radians"),
        ((0, [1, 2], [1, 2, 3]), "do not broadcast"),
        ((0, 1, np.nan), "`phi` is not finite"),
        ((9, 1, 1), "no depth 9"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(S2dwError, match=message):
        coefficients_at(Transform(Wavelets(B)).stream(random_alm(B)), *arguments)
