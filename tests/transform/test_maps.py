from contextlib import nullcontext

import ducc0
import healpy
import numpy as np
import pytest
from oracles import error, random_alm
from scipy import special

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.sphere.routing import resample_nearest
from s2dw_mpi.transform import map_of, project

GEOMETRIES = {
    "equiangular": "F1",
    "s2dw": "F1",
    "mw": "MW",
    "gauss-legendre": "GL",
    "pole-to-pole": "CC",
}


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize("size", [2, 11, 32])
def test_weights_integrate_a_signal(name, size):
    grid = Grid.for_band_limit(name, size)
    integrals = (
        grid.longitudes
        * special.eval_legendre(np.arange(size)[:, None], np.cos(grid.theta))
        @ grid.weights
    )
    assert error(integrals, 4 * np.pi * (np.arange(size) == 0)) < 1e-13


@pytest.mark.parametrize(("name", "geometry"), GEOMETRIES.items())
@pytest.mark.parametrize(("spin", "phi0"), [(0, 0), (0, -np.pi), (2, 0.1), (1, 0)])
def test_exact_grids_match_ducc_and_invert(name, geometry, spin, phi0):
    standard = Grid.for_band_limit(name, 120)
    grid, alm = (
        Grid(name, standard.rings, standard.longitudes, phi0),
        random_alm(120, parts=2 if spin else 1),
    )
    alm[:, np.triu_indices(120)[1] < spin] = 0
    expected = ducc0.sht.synthesis_2d(
        alm=alm,
        spin=spin,
        lmax=119,
        geometry=geometry,
        ntheta=grid.rings,
        nphi=grid.longitudes,
        phi0=phi0,
    )
    sky = map_of(DistributedAlm.from_array(alm.squeeze(), spin=spin), grid)
    assert error(sky.values, expected[0] + 1j * expected[1] if spin else expected[0]) < 3e-11
    fit = project(sky, 120)
    assert error(fit.alm.values, alm.squeeze()) < 5e-14
    assert fit.residual < 1e-14


@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_map_comes_back_through_the_wavelets(name):
    alm = random_alm(40) / 40
    values = map_of(DistributedAlm.from_array(alm), Grid.for_band_limit(name, 40)).values
    transform = Transform(Wavelets(40))
    assert error(transform.synthesis_map(transform.analysis_map(values, name)), values) < 1e-12


@pytest.mark.parametrize("nside", [1, 5, 16])
def test_healpix_matches_healpy(nside):
    alm = random_alm(2 * nside)
    expected = healpy.alm2map(alm, nside)
    assert (
        error(map_of(DistributedAlm.from_array(alm), Grid.healpix(nside)).values, expected) < 1e-12
    )
    assert error(project(SkyMap.from_array(expected)).alm.values, alm) < 1e-11


@pytest.mark.parametrize("size", [2, 9, 16, 24, 40])
def test_any_band_limit_suits_any_map(size):
    values = np.random.default_rng(0).normal(size=768)
    with pytest.warns(S2dwWarning, match="B = ") if size > 20 else nullcontext():
        fit = project(SkyMap.from_array(values), size)
    assert fit.alm.band_limit == size
    left = values - healpy.alm2map(fit.alm.values, 8)
    assert fit.residual == pytest.approx(np.linalg.norm(left) / np.linalg.norm(values))
    if size <= 16:
        assert error(fit.alm.values, healpy.map2alm(values, size - 1, iter=20)) < 1e-12


def test_missing_pixels_are_zero_and_the_array_is_left_alone():
    values = np.arange(48, dtype=np.float32)
    values[[1, 2, 3]] = healpy.UNSEEN, np.nan, np.inf
    given, before = np.ma.array(values, mask=np.arange(48) == 7), values.copy()
    sky = SkyMap.from_array(given)
    assert np.flatnonzero(~sky.observed).tolist() == [1, 2, 3, 7]
    assert sky.missing == 4
    assert sky.values[[1, 2, 3, 7, 8]].tolist() == [0, 0, 0, 0, 8]
    np.testing.assert_array_equal(values, before)


def test_nested_arrays_are_reordered():
    values = np.arange(192.0)
    assert (
        error(SkyMap.from_array(healpy.reorder(values, r2n=True), nested=True).values, values) == 0
    )
    with pytest.raises(S2dwError, match="power of two"):
        SkyMap.from_array(np.zeros(108), nested=True)


def test_pixel_indices_beyond_32_bits():
    grid = Grid.healpix(16384)
    rows = [grid.rows(rank, 7) for rank in range(7)]
    assert [r.start for r in rows[1:]] == [r.stop for r in rows[:-1]]
    assert rows[-1].stop == 12 * 16384**2 > 2**31
    last = slice(rows[-1].start, rows[-1].start + 2)
    assert error(grid.angles(last), healpy.pix2ang(16384, [last.start, last.start + 1])) < 1e-12


def test_nearest_samples_are_near():
    source, target = Grid.healpix(16), Grid("mw", 20, 39, phi0=-2)
    theta, phi = (
        resample_nearest(Team(), source, angle, target) for angle in (source.theta, source.phi)
    )
    wanted = np.broadcast_arrays(target.theta[:, None], target.phi)
    distance = healpy.rotator.angdist([theta.ravel(), phi.ravel()], [a.ravel() for a in wanted])
    assert distance.max() < healpy.nside2resol(16)


def test_alm_helpers_match_healpy():
    whole = random_alm(20)
    alm, beam = DistributedAlm.from_array(whole), healpy.gauss_beam(0.2, 19)
    assert error([alm.l, alm.m], healpy.Alm.getlm(19)) == 0
    assert error(alm.spectrum(), healpy.alm2cl(whole)) < 1e-14
    assert error(alm.filtered(beam).values, healpy.almxfl(whole, beam)) == 0
    for size in (7, 33):
        assert (
            error(alm.resized(size).values, healpy.resize_alm(whole, 19, 19, size - 1, size - 1))
            == 0
        )
