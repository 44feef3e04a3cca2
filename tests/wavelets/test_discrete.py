import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import error, paper_harmonics, random_alm

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.wavelets import design


def round_trip_error(wavelets):
    transform, alm = Transform(wavelets), random_alm(wavelets.band_limit)
    return error(transform.synthesis(transform.analysis(alm)), alm)


@pytest.mark.parametrize(
    ("size", "n", "alpha"), [(32, 3, 2), (25, 4, 1.5), (12, 12, 3), (9, 1, 40)]
)
def test_harmonics_follow_the_paper(size, n, alpha):
    wavelets = Wavelets(size, n, alpha)
    for depth in wavelets.depths:
        expected, limit = paper_harmonics(size, n, alpha, depth), wavelets.depth_band_limit(depth)
        assert limit == min(size, math.ceil(alpha ** (1 - depth) * size))
        assert error(wavelets.harmonics(depth), expected[:limit]) < 1e-14
        assert not expected[limit:].any()


def test_a_rising_edge_keeps_its_digits():
    def integral(stop):
        def integrand(k):
            return mpmath.exp(-2 / (1 - (k / 64 - 3) ** 2)) / k

        return mpmath.quad(integrand, mpmath.linspace(128, stop, 40))

    with mpmath.workdps(30):
        expected = float(mpmath.sqrt(integral(130) / integral(256)))
    assert expected < 1e-8  # as the root of a difference, this would have no correct digit
    assert Wavelets(256).kernel(0)[130] == pytest.approx(expected, rel=1e-11)


@given(
    st.integers(2, 3000),
    st.sampled_from([1.02, 1.1, 1.5, 2**0.5, 2, 3, 10, 1e6]),
    st.floats(0, 1),
    st.sampled_from(["paper", "s2dw", "needlet", "spline"]),
)
def test_any_family_resolves_the_identity(size, alpha, share, kernel):
    depth = round(share * Wavelets(size, 1, alpha).max_depth)
    wavelets = Wavelets(size, min(size, 4), alpha, depth, kernel=kernel)
    assert error(design.response(wavelets), np.ones(size)) < 1e-14


@pytest.mark.parametrize(
    ("size", "alpha", "depth"),
    [
        (125, 5, 3),
        (243, 3, 5),
        (1000, 10, 3),
        (16, 2**0.5, 8),
        (1024, 3, 7),
        (126, 5, 4),
        (2, 9, 1),
    ],
)
def test_the_deepest_depth_is_that_of_exact_arithmetic(size, alpha, depth):
    wavelets = Wavelets(size, 1, alpha)
    assert wavelets.max_depth == depth
    assert wavelets.scaling.tolist() == [1]
    assert np.isfinite(wavelets.kernels).all()


def test_the_split_does_not_overflow():
    split = Wavelets(2048, 2048).split[0]
    assert error((np.abs(split[1:]) ** 2).sum(axis=1), np.ones(2047)) < 1e-14


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1,), "`band_limit`. must be from 2"),
        ((10**9,), "65536"),
        ((16.5,), "must be an integer"),
        ((16, 0), "`azimuthal_band_limit`. must be from 1 to 16"),
        ((16, 17), "`azimuthal_band_limit`. must be from 1 to 16"),
        ((16, 3, 1), "`alpha` must be above 1"),
        ((16, 3, math.nan), "finite"),
        ((16, 3, 1.0000001), "the limit is 2000"),
        ((16, 3, 2, 5), "`max_depth`. must be from 0 to 4"),
        ((16, 3, 2, -1), "`max_depth`. must be from 0 to 4"),
    ],
)
def test_bad_parameters_are_refused(arguments, message):
    with pytest.raises(S2dwError, match=message):
        Wavelets(*arguments)


def test_wavelets_are_frozen_values():
    wavelets = Wavelets(16)
    assert wavelets == Wavelets(16) != Wavelets(16, 2)
    assert len({wavelets, Wavelets(16)}) == 1
    with pytest.raises(AttributeError):
        wavelets.depths = range(2)
    with pytest.raises(ValueError, match="read-only"):
        wavelets.kernels[0, 0] = 1


def test_needlets_have_the_standard_window():
    def integral(stop):
        return mpmath.quad(lambda t: mpmath.exp(-1 / (1 - t * t)), [-1, stop])

    # Marinucci et al. (2008): phi(t) = psi(1 - 2 alpha (t - 1 / alpha) / (alpha - 1)).
    expected = float(integral(1 - 4 * (45 / 64 - 0.5)) / integral(1))
    assert Wavelets(64, 1, kernel="needlet").kernel(1)[45] ** 2 == pytest.approx(expected, 1e-13)


def test_the_spline_is_the_cubic_b_spline():
    x = 2 * np.arange(64) / 64
    spline = sum(
        c * np.abs(x + s) ** 3 for c, s in zip((1, -4, 6, -4, 1), range(-2, 3), strict=True)
    )
    assert error(Wavelets(64, 1, 2, 0, kernel="spline").scaling, spline / 8) < 1e-14


@pytest.mark.parametrize("kernel", ["needlet", "spline", "s2dw", lambda x: np.cos(np.pi * x / 2)])
def test_other_kernels_invert(kernel):
    assert round_trip_error(Wavelets(37, 3, 1.7, kernel=kernel)) < 1e-14


def test_tabulated_kernels_invert_in_any_order():
    angles = np.linspace(0, 5, 20)
    rows = np.array([np.sin(angles), np.cos(angles) * 0.6, np.cos(angles) * 0.8])
    rows[:, :2] = 0
    assert round_trip_error(Wavelets(20, 2, kernel=rows, scaling=[1, 1])) < 1e-14


@pytest.mark.parametrize(
    ("split", "count", "real"),
    [
        ([0.5, 0, 0.5**0.5, 0, 0.5], 3, True),
        ([0.4, -0.4, 0.6, 0.4, 0.4], 5, True),
        ([0, 0, 0, 0.6j, 0.8], 5, False),
        (lambda l, n: np.exp(1j * l * n) / math.sqrt(2 * min(l, 2) + 1), 5, False),
    ],
)
def test_custom_splits_invert(split, count, real):
    wavelets = Wavelets(18, 3, split=split)
    assert (len(wavelets.chi), wavelets.is_real) == (count, real)
    assert wavelets.chi[1] == pytest.approx(np.pi / 3 if count == 3 else 2 * np.pi / 5)
    assert round_trip_error(wavelets) < 1e-14


def test_inadmissible_filters_are_refused_by_degree():
    kernels = Wavelets(16).kernels.copy()
    kernels[1, 7] *= 1.01
    with pytest.raises(S2dwError, match=r"at l = 7.*sum of K_j"):
        Wavelets(16, kernel=kernels)
    with pytest.raises(S2dwError, match=r"at l = 5.*S_ln"):
        Wavelets(16, split=lambda l, n: (n == 0) * (1 + (l == 5)))
    with pytest.raises(S2dwError, match="at l = 1, n = -2"):
        Wavelets(16, split=np.full((4, 5), 0.2**0.5))
    with pytest.raises(S2dwError, match="at l = 15"):
        Wavelets(16, kernel=lambda x: 1 + x)
