import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.apps import gaussian_alm, statistics
from s2dw_mpi.transform import dot
from s2dw_mpi.wavelets import design

ANGLES = np.linspace(0, 2 * np.pi, 17)


def test_the_supports_of_figure_2():
    wavelets = Wavelets(1024)
    for depth, first, last, peak in [(7, 5, 15, 8), (8, 3, 7, 4), (9, 2, 3, 2), (10, 1, 1, 1)]:
        assert design.support(wavelets, depth) == range(first, last + 1)
        assert wavelets.kernel(depth).argmax() == peak
        assert wavelets.kernel(depth)[peak] == 1
        shape = design.autocorrelation(wavelets, depth, ANGLES)
        assert error(shape / shape[0], np.cos(ANGLES) ** (2 if depth < 10 else 0)) < 1e-15


@pytest.mark.parametrize("n", [2, 3, 6, 9])
def test_the_autocorrelation_degrades_at_j_n(n):
    wavelets, l = Wavelets(64, n), np.arange(64)
    first = design.degradation_depth(wavelets)
    gamma = np.minimum(n - 1, l - (1 + (-1) ** (n + l)) // 2).clip(0)
    for depth in wavelets.depths:
        found, power = design.autocorrelation(wavelets, depth, ANGLES), wavelets.kernel(depth) ** 2
        assert error(found, (power * np.cos(ANGLES)[:, None] ** gamma).sum(axis=1)) < 1e-13
        ideal = error(found, power.sum() * np.cos(ANGLES) ** (n - 1)) < 1e-13
        assert ideal == (first is None or depth < first)


def test_the_autocorrelation_is_an_overlap():
    wavelets = Wavelets(32, 4)
    overlap = dot(design.wavelet_alm(wavelets, 2), design.wavelet_alm(wavelets, 2, chi=0.4))
    assert design.autocorrelation(wavelets, 2, 0.4) == pytest.approx(overlap)


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_the_symmetries_of_section_3_5(n):
    wavelets, theta, phi = Wavelets(32, n), np.linspace(0, 1, 9), np.linspace(0, 3, 7)
    values, sign = design.evaluate(wavelets, 1, theta, phi), (-1) ** (n - 1)
    assert values.dtype == float
    assert np.abs(values).max() > 1
    assert error(design.evaluate(wavelets, 1, theta, phi + np.pi), sign * values) < 1e-13
    assert error(design.evaluate(wavelets, 1, theta, -phi), sign * values) < 1e-13


def test_values_match_healpy():
    wavelets = Wavelets(16, 4)
    theta, phi = healpy.pix2ang(8, np.arange(0, 768, 37))
    expected = healpy.alm2map(design.wavelet_alm(wavelets, 1), 8)[::37]
    assert error(np.diag(design.evaluate(wavelets, 1, theta, phi)), expected) < 1e-13


def test_a_coefficient_is_the_overlap_with_the_moved_wavelet():
    wavelets, alm = Wavelets(16, 4), random_alm(16)
    result = Transform(wavelets).analysis(alm)
    grid = result.grid(1)
    moved = design.wavelet_alm(wavelets, 1, grid.theta[5], grid.phi[9], grid.chi[3])
    assert dot(moved, alm) == pytest.approx(result[1][3, 5, 9])


@pytest.mark.parametrize("k", [2, 3, 4])
def test_one_constant_bounds_the_decay_at_every_scale(k):
    """The paper's bound (section 3.4) is for the wavelet times sqrt(l), the kernel's projector."""
    wavelets, theta, constants = Wavelets(2048, 1), np.geomspace(1e-4, np.pi, 6000), []
    for depth in range(1, 8):
        a = 2.0**depth / 2048
        values = design.evaluate(wavelets, depth, theta, [0])[:, 0] / np.sqrt(a)
        constants.append((np.abs(values) * a**2 * (1 + (theta / a) ** k)).max())
    # As a shrinks the least constant settles, where it would grow if the decay were slower.
    assert constants[:3] == pytest.approx([constants[0]] * 3, rel=0.02)
    assert constants[0] < 1.02 * max(constants[3:])


def test_the_angular_size_doubles_with_each_depth():
    wavelets = Wavelets(512)
    sizes = np.array([design.angular_size(wavelets, depth) for depth in (1, 2, 3, 4)])
    assert sizes[1:] / sizes[:-1] == pytest.approx(2, rel=0.01)
    # A pure dipole holds the fraction (1 - cos^3) / 2 of its energy in a cap.
    assert design.angular_size(wavelets, 9, 0.25) == pytest.approx(np.arccos(0.5 ** (1 / 3)), 1e-3)


def test_variances_are_those_of_the_coefficients():
    wavelets, alm = Wavelets(48), gaussian_alm(1 / (1 + np.arange(48.0)), seed=3)
    rows = statistics(Transform(wavelets, "gauss-legendre").analysis(alm))
    for depth, expected in enumerate(design.variances(wavelets, healpy.alm2cl(alm.values))):
        squares = [row["variance"] + row["mean"] ** 2 for row in rows if row["depth"] == depth]
        assert np.mean(squares) == pytest.approx(expected)
