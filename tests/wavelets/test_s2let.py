import numpy as np
import pytest
from oracles import all_orders, error, random_alm, random_flm

from s2dw_mpi import Transform
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import s2let_scaling, s2let_wavelets


@pytest.fixture
def pys2let():
    return pytest.importorskip("pys2let")


def theirs(pys2let, size, n, alpha, first):
    scaling, kernels = pys2let.axisym_wav_l(alpha, size, first)
    return s2let_wavelets(size, n, alpha, min_scale=first, kernels=kernels.T, scaling=scaling)


@pytest.mark.parametrize(("size", "alpha", "first"), [(32, 2, 0), (24, 2, 2), (30, 3, 1)])
def test_our_kernels_are_theirs_to_their_quadrature_error(pys2let, size, alpha, first):
    ours, given = (
        s2let_wavelets(size, 1, alpha, min_scale=first),
        theirs(pys2let, size, 1, alpha, first),
    )
    assert ours.depths == range(first, pys2let.pys2let_j_max(alpha, size, first) + 1)
    assert ours.band_limits == given.band_limits
    assert error(ours.kernels**2, given.kernels**2) < 1e-4


def test_axisymmetric(pys2let):
    size, alm = 24, random_alm(24)
    wavelets, scaling = pys2let.analysis_axisym_lm_wav(alm, 2, size, 2)
    bank = theirs(pys2let, size, 1, 2, 2)
    result = Transform(bank, "mw", full_resolution=True).analysis(alm)
    for depth, expected in zip(result.depths, wavelets.T, strict=True):
        # Their axisymmetric routines leave out the measure of chi that their directional ones have.
        sky = pys2let.alm2map_mw(all_orders(expected), size, 0).reshape(size, -1)
        assert error(result[depth][0] * np.sqrt(2 * np.pi), sky) < 1e-10
    ours = DistributedAlm.from_array(s2let_scaling(bank, result.scaling)).resized(size)
    assert error(ours.values, scaling) < 1e-10


@pytest.mark.parametrize(("n", "spin"), [(1, 0), (2, 0), (3, 0), (4, 0), (3, 2), (2, 1), (1, 2)])
@pytest.mark.parametrize("full_resolution", [True, False])
def test_directional_and_spin(pys2let, n, spin, full_resolution):
    size, flm = 24, random_flm(24, spin=spin)
    sky = pys2let.alm2map_mw(flm, size, spin)
    expected, _ = pys2let.analysis_px2wav(sky, 2, size, 2, n, spin, int(full_resolution))
    transform = Transform(theirs(pys2let, size, n, 2, 2), "mw", full_resolution=full_resolution)
    for result in (
        transform.analysis(flm, spin=spin),
        transform.analysis_map(sky.reshape(size, -1), "mw", spin=spin),
    ):
        assert error(np.concatenate([depth.ravel() for depth in result]), expected) < 1e-10
    assert error(transform.synthesis_map(result).ravel(), sky) < 1e-10


def test_the_scaling_map(pys2let):
    alm, bank = random_alm(16), theirs(pys2let, 16, 3, 2, 2)
    _, expected = pys2let.analysis_px2wav(
        pys2let.alm2map_mw(all_orders(alm), 16, 0), 2, 16, 2, 3, 0, 1
    )
    part = s2let_scaling(bank, Transform(bank, "mw").analysis(alm).scaling)
    ours = map_of(DistributedAlm.from_array(part), Grid.for_band_limit("mw", 16))
    assert error(ours.values.ravel(), expected) < 1e-10


def test_it_inverts_without_pys2let():
    transform, alm = Transform(s2let_wavelets(45, 3, 1.8, min_scale=1), "mw"), random_alm(45)
    result = transform.analysis(alm)
    assert result[1].shape == (5, 4, 7)
    assert error(transform.synthesis(result), alm) < 2e-14
