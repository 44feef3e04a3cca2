import ducc0
import healpy
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from launching import DATA
from oracles import (
    all_orders,
    direct_analysis,
    direct_depth,
    direct_synthesis,
    error,
    paper_harmonics,
    random_alm,
    random_flm,
)

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.core import live_orders, scratch, shared_tables
from s2dw_mpi.sphere import DistributedAlm

EXACT = ["equiangular", "s2dw", "mw", "gauss-legendre"]


@pytest.mark.parametrize("grid", EXACT)
@pytest.mark.parametrize(
    ("size", "n", "alpha", "depth"),
    [
        (16, 3, 2, None),
        (21, 4, 1.5, 3),
        (35, 1, 2, 0),
        (2, 2, 2, None),
        (13, 13, 3, None),
        (9, 2, 1.1, None),
    ],
)
def test_analysis_is_the_direct_sum(grid, size, n, alpha, depth):
    alm, transform = random_alm(size), Transform(Wavelets(size, n, alpha, depth), grid)
    result = transform.analysis(alm)
    for j in result.depths:
        expected = direct_depth(all_orders(alm), paper_harmonics(size, n, alpha, j), result.grid(j))
        assert error(result[j], expected) < 1e-12
    assert error(transform.synthesis(result), alm) < 2e-14


@pytest.mark.parametrize("name", ["B16_N1_J4_alpha2", "B16_N3_J4_alpha2", "B16_N4_J2_alpha2"])
def test_the_papers_kernel_reproduces_s2dw(name):
    with fits.open(DATA / f"{name}.s2dw") as file:
        wavelets = Wavelets(16, file[0].header["N"], 2, file[0].header["J"])
        result = Transform(wavelets, "s2dw").analysis(np.load(DATA / f"{name}_alm.npy"))
        for ours, theirs in zip(result, file[3:], strict=True):
            assert error(ours, theirs.data) < 1e-10


@pytest.mark.parametrize(
    ("size", "bound", "grid"),
    [
        (1024, 2e-13, "equiangular"),
        (512, 2.2e-13, "equiangular"),
        (512, 2.2e-13, "gauss-legendre"),
    ]
    + [(size, bound, grid) for size, bound in ((64, 2e-14), (256, 8.9e-14)) for grid in EXACT],
)
def test_table_1(size, bound, grid):
    transform, signals = Transform(Wavelets(size), grid), [random_alm(size, s) for s in range(5)]
    errors = [error(transform.synthesis(transform.analysis(f), overwrite=True), f) for f in signals]
    assert np.mean(errors) <= bound


def test_needlets_match_ducc_where_the_starts_underflow():
    wavelets, alm = Wavelets(1300, 1, max_depth=0), random_alm(1300)
    result, l = Transform(wavelets).analysis(alm), np.triu_indices(1300)[1]
    filtered = alm * wavelets.kernel(0)[l] * np.sqrt(4 * np.pi / (2 * l + 1))
    expected = ducc0.sht.synthesis_2d(
        alm=filtered[None], spin=0, lmax=1299, geometry="F1", map=np.empty(result[0].shape)
    )
    assert error(result[0], expected) < 1e-11 * np.abs(expected).max()


@given(
    st.integers(2, 70), st.floats(0, 1), st.floats(1.1, 5), st.sampled_from(EXACT), st.booleans()
)
def test_any_parameters_invert(size, share, alpha, grid, full):
    wavelets, alm = Wavelets(size, 1 + round(share**2 * (size - 1)), alpha), random_alm(size)
    transform = Transform(wavelets, grid, full_resolution=full)
    assert error(transform.synthesis(transform.analysis(alm)), alm) < 3e-14


@pytest.mark.parametrize("grid", [*EXACT, "healpix"])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_what_memory_held_before_does_not_matter(grid, n, monkeypatch):
    carve, alm = scratch._carve, random_alm(29)

    def spoil(buffer, shapes):
        buffer.fill(np.nan)
        return carve(buffer, shapes)

    monkeypatch.setattr(scratch, "_carve", spoil)
    transform = Transform(Wavelets(29, n, 1.2), grid)
    result = transform.analysis(alm)
    empty = [j for j in result.depths if not transform.wavelets.kernel(j).any()]
    assert empty
    assert not any(result[j].any() for j in empty)
    assert error(transform.synthesis(result), alm) < 1e-11


@pytest.mark.parametrize("grid", ["s2dw", "gauss-legendre"])
@pytest.mark.parametrize("n", [2, 3])
def test_synthesis_of_arbitrary_samples_is_the_direct_sum(grid, n):
    transform, rng = Transform(Wavelets(12, n), grid), np.random.default_rng(1)
    result, expected = transform.analysis(np.zeros(78)), 0
    for j in result.depths:
        result[j] = rng.normal(size=result[j].shape)
        g = result.grid(j)
        weights = ducc0.sht.get_gridweights("F1" if grid == "s2dw" else "GL", g.rings) / (2 * np.pi)
        psi = paper_harmonics(12, n, 2, j)
        expected += direct_synthesis(result[j], psi, g.chi, g.theta, g.phi, weights, 12)
    assert error(all_orders(transform.synthesis(result)), expected) < 1e-13


@pytest.mark.parametrize("grid", ["equiangular", "mw"])
@pytest.mark.parametrize("n", [2, 3])
def test_synthesis_of_edited_orientations_is_the_direct_sum(grid, n):
    transform, flm = Transform(Wavelets(12, n), grid), all_orders(random_alm(12))
    result, gains, expected = transform.analysis(random_alm(12)), np.arange(n)[:, None, None], 0
    theta, weights = ducc0.misc.GL_thetas(12), ducc0.misc.GL_weights(12, 1) / (2 * np.pi)
    angles = result.wavelets.chi, theta, 2 * np.pi * np.arange(23) / 23
    result.scaling = 0
    for j in result.depths:
        result[j] *= gains
        psi = paper_harmonics(12, n, 2, j)
        expected += direct_synthesis(
            gains * direct_analysis(flm, psi, *angles), psi, *angles, weights, 12
        )
    assert error(all_orders(transform.synthesis(result)), expected) < 1e-13


@pytest.mark.parametrize(
    ("size", "n", "grid"), [(128, 3, "equiangular"), (200, 30, "mw"), (600, 2, "equiangular")]
)
def test_the_short_quadrature_for_high_orders_is_exact_for_any_samples(size, n, grid, monkeypatch):
    wavelets = Wavelets(size, n, max_depth=0)
    result = Transform(wavelets, grid).analysis(random_alm(size))
    result[0] = np.random.default_rng(0).normal(size=result[0].shape)
    result.scaling = 0
    short = Transform(wavelets, grid).synthesis(result)
    monkeypatch.setattr(shared_tables, "MOST_RINGS", 0)
    monkeypatch.setattr(live_orders, "SMOOTH_ORDER", np.inf)
    full = Transform(wavelets, grid).synthesis(result)
    assert 0 < error(short, full) < 3e-15 * np.abs(full).max()


@pytest.mark.parametrize(
    ("size", "n", "grid"),
    [(600, 2, "equiangular"), (200, 40, "gauss-legendre"), (300, 3, "healpix")],
)
def test_the_orders_dropped_near_the_poles_are_below_rounding(size, n, grid, monkeypatch):
    def run():
        transform = Transform(Wavelets(size, n, max_depth=0), grid)
        result = transform.analysis(random_alm(size))
        analysed, result[0] = (
            result[0].copy(),
            np.random.default_rng(0).normal(size=result[0].shape),
        )
        return analysed, transform.analysis_adjoint(result)

    cut = run()
    monkeypatch.setattr(shared_tables, "MOST_RINGS", 0)
    monkeypatch.setattr(live_orders, "orders_alive", lambda sines, *_: np.full(len(sines), size))
    for ours, whole in zip(cut, run(), strict=True):
        assert 0 < error(ours, whole) < 1e-14 * np.abs(whole).max()


@pytest.mark.parametrize("spin", [0, 1, 2, -2])
@pytest.mark.parametrize("split", [None, [0.6j, 0, 0, 0.48, 0.64]])
def test_complex_and_spin_signals_are_the_direct_sum(spin, split):
    wavelets, flm = Wavelets(14, 3, split=split), random_flm(14, spin=abs(spin))
    transform = Transform(wavelets)
    result = transform.analysis(flm, spin=spin)
    for j in result.depths:
        psi = wavelets.harmonics(j) if split else paper_harmonics(14, 3, 2, j)
        assert error(result[j], direct_depth(flm, psi, result.grid(j))) < 1e-12
    assert error(transform.synthesis(result), flm) < 1e-14


def test_wmap_polarisation_follows_healpy(real_data):
    maps = healpy.read_map(
        real_data / "wmap_band_iqumap_r9_7yr_W_v4_udgraded32.fits", (0, 1, 2), dtype=float
    )
    _, e, b = healpy.map2alm(maps, 47, iter=12)
    transform = Transform(Wavelets(48))
    result = transform.analysis_map(maps[1:], spin=2)
    flm = -(all_orders(e) + 1j * all_orders(b))
    assert error(result[2], direct_depth(flm, paper_harmonics(48, 3, 2, 2), result.grid(2))) < 1e-12
    assert error(transform.synthesis(result), [e, b]) < 1e-12
    _, q, u = healpy.alm2map([0 * e, e, b], 32)
    assert error(transform.synthesis_map(result), q + 1j * u) < 1e-11


@pytest.mark.parametrize("full", [False, True])
def test_healpix_coefficients(full):
    transform, alm = Transform(Wavelets(12, 2), "healpix", full_resolution=full), random_alm(12)
    result = transform.analysis(alm)
    grid = result.grid(2)
    assert grid.nside == (8 if full else 4)
    assert (
        error([grid.theta, grid.phi], healpy.pix2ang(grid.nside, np.arange(grid.shape[0]))) < 1e-14
    )
    expected = direct_depth(all_orders(alm), paper_harmonics(12, 2, 2, 2), grid)
    assert error(result[2], np.einsum("pii->pi", expected)) < 1e-12
    assert error(transform.synthesis(result), alm) < 1e-11


def test_threads_and_batches_change_nothing():
    signals, wavelets = [random_alm(150, seed) for seed in range(3)], Wavelets(150, 4)
    single, threaded = Transform(wavelets), Transform(wavelets, threads=3)
    batch = threaded.analysis_many(signals)
    for alm, result, back in zip(signals, batch, threaded.synthesis_many(batch), strict=True):
        assert all(error(a, b) < 1e-13 for a, b in zip(result, single.analysis(alm), strict=True))
        assert error(back, alm) < 4e-14


@pytest.mark.parametrize("convert", [lambda a: a.astype(">c16"), lambda a: a.repeat(2)[::2], list])
def test_odd_arrays_are_converted_and_never_changed(convert):
    transform, alm = Transform(Wavelets(9)), random_alm(9).astype(np.complex64).astype(complex)
    alm.flags.writeable = False
    expected = transform.analysis(alm)
    for given_alm in (convert(alm), alm.astype(np.complex64), DistributedAlm.from_array(alm)):
        assert error(transform.analysis(given_alm)[0], expected[0]) == 0


def test_synthesis_leaves_the_coefficients_unless_told():
    transform = Transform(Wavelets(20))
    result = transform.analysis(random_alm(20))
    before, first = result.copy(), transform.synthesis(result)
    assert all(error(a, b) == 0 for a, b in zip(result, before, strict=True))
    assert error(transform.synthesis(result, overwrite=True), first) == 0
    with pytest.raises(S2dwError, match="used up"):
        result[0]


def test_mistakes_are_explained():
    transform = Transform(Wavelets(8))
    for signal, message in [
        (np.zeros(37), "shape"),
        (np.zeros(45), "band limit 9"),
        (np.full(36, np.nan), "NaN"),
        ("sky.fits", "array of numbers"),
        (None, "array of numbers"),
    ]:
        with pytest.raises(S2dwError, match=message):
            transform.analysis(signal)
    result = transform.analysis(np.zeros(36))
    with pytest.raises(S2dwError, match="no depth 4"):
        result[4]
    with pytest.raises(S2dwError, match=r"use Transform\(coefficients.wavelets\)"):
        Transform(Wavelets(8, 2)).synthesis(result)
    with pytest.raises(S2dwError, match="gauss-legendre"):
        Transform(Wavelets(8), "cubed")
    with pytest.raises(S2dwError, match="l_ranks"):
        Transform(Wavelets(8), l_ranks=2)
