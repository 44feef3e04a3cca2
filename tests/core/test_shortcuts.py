"""Each shortcut against the general path, which is tested against direct sums."""

import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.core import healpix_error, potentials
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import MapTransform, map_of, project
from s2dw_mpi.wavelets import s2let_wavelets


def four_directions(transform, alm, spin=0):
    """The two that start from coefficients get arbitrary ones, with spikes on the polar rings."""
    forward = transform.analysis(alm, spin=spin), transform.synthesis_adjoint(alm, spin=spin)
    edited, rng = forward[0].copy(), np.random.default_rng(0)
    for depth in edited:
        depth[...] = rng.normal(size=depth.shape)
        depth[:, [0, len(depth[0]) // 50, -1], 0] = 1e3
    backward = transform.synthesis(edited), transform.analysis_adjoint(edited)
    return [depth for one in forward for depth in list(one)[:2]] + list(backward)


def assert_potentials_change_nothing(wavelets, grid, monkeypatch, bound, spin=0, threads=1):
    alm = random_alm(wavelets.band_limit, parts=2 if spin else 1)
    transform = Transform(wavelets, grid, threads=threads)
    short = four_directions(transform, alm, spin)
    assert any(transform._engine.potentials.values())
    monkeypatch.setattr(potentials, "LEAST_BAND_LIMIT", np.inf)
    general = four_directions(Transform(wavelets, grid), alm, spin)
    assert any(error(a, b) for a, b in zip(short, general, strict=True))
    assert all(error(a, b) <= bound * np.abs(b).max() for a, b in zip(short, general, strict=True))


@pytest.mark.parametrize(
    ("size", "n", "grid"),
    [
        (1024, 3, "equiangular"),
        (701, 2, "mw"),
        (720, 4, "gauss-legendre"),
        (720, 5, "equiangular"),
        (700, 3, "s2dw"),
    ],
)
@pytest.mark.slow
def test_potentials_at_sizes_where_they_are_taken(size, n, grid, monkeypatch):
    assert_potentials_change_nothing(Wavelets(size, n, max_depth=1), grid, monkeypatch, 1e-13)


@pytest.mark.parametrize(
    ("wavelets", "spin"),
    [
        (Wavelets(203, 3), 2),
        (Wavelets(150, 3, 1.3, split=[0.6j, 0, 0.8, 0, 0]), 0),
        (Wavelets(190, 3, 3), 0),
        (s2let_wavelets(128, 3, min_scale=6), 0),
    ],
)
def test_potentials_for_other_signals_and_families(wavelets, spin, monkeypatch):
    monkeypatch.setattr(potentials, "LEAST_BAND_LIMIT", 100)
    assert_potentials_change_nothing(wavelets, "equiangular", monkeypatch, 1e-13, spin, threads=3)


def test_the_highest_depths_need_one_potential_for_all_three_fields():
    counts = [len(found) for found in Transform(Wavelets(4096))._engine.potentials.values()]
    assert counts[:5] == [1, 1, 2, 2, 0]


@pytest.mark.parametrize(
    ("nside", "size", "spin"),
    [(64, 128, 0), (128, 256, 0), (128, 256, 2), (100, 177, 1), (256, 110, -3), (256, 512, 0)],
)
@pytest.mark.parametrize("kind", ["noise", "pole"])
def test_the_fast_fit_is_the_iterated_one(nside, size, spin, kind, monkeypatch):
    values = np.random.default_rng(0).normal(size=(2, 12 * nside**2))
    if kind == "pole":
        values *= 1e-9
        values[:, [0, 5, 2 * nside**2, -1]] = 1
    sky = SkyMap.from_array(values if spin else values[0], spin=spin)
    fast = MapTransform(sky.grid, size, threads=2).project(sky)
    monkeypatch.setattr(healpix_error, "LEAST_BAND_LIMIT", np.inf)
    plain = MapTransform(sky.grid, size).project(sky)
    assert 0 < error(fast.alm.values, plain.alm.values) < 2e-12 * np.abs(plain.alm.values).max()
    left = sky.values - map_of(plain.alm, sky.grid).values
    assert fast.residual == pytest.approx(np.linalg.norm(left) / np.linalg.norm(sky.values), 1e-12)


@pytest.mark.parametrize("noise", [0, 1e-6, 3e-2])
def test_a_small_residual_keeps_its_digits(noise):
    alm, extra = random_alm(256), np.random.default_rng(0).normal(size=12 * 128**2)
    clean = map_of(alm, "healpix").values
    values = clean + noise * clean.std() * extra
    fit = project(values)
    left = values - healpy.alm2map(fit.alm.values, 128)
    assert fit.residual == pytest.approx(np.linalg.norm(left) / np.linalg.norm(values), abs=1e-12)
    assert noise or error(fit.alm.values, alm) < 5e-13


@pytest.mark.parametrize(("n", "spin", "full"), [(3, 0, False), (2, 2, False), (1, 0, True)])
def test_fast_synthesis_from_edited_healpix_coefficients(n, spin, full, monkeypatch):
    wavelets = Wavelets(150, n, max_depth=3 if full else None)
    transform = Transform(wavelets, "healpix", full_resolution=full)
    edited = transform.analysis(random_alm(150, parts=2 if spin else 1), spin=spin)
    for depth in edited:
        depth += np.random.default_rng(0).normal(size=depth.shape)
    fast = transform.synthesis(edited)
    monkeypatch.setattr(healpix_error, "LEAST_BAND_LIMIT", np.inf)
    plain = Transform(wavelets).synthesis(edited)
    assert 0 < error(fast, plain) < 1e-11 * np.abs(plain).max()
