"""The fit of HEALPix maps without iteration."""

import ducc0
import numpy as np
import pytest
from oracles import error

from s2dw_mpi import S2dwError
from s2dw_mpi.core import healpix_inverse
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.transform import MapTransform, project


def pixels(nside, parts, seed=0):
    return np.random.default_rng(seed).normal(size=(parts, 12 * nside**2))


def sky_of(values, spin=0):
    return SkyMap.from_array(
        values[0] + 1j * values[1] if len(values) == 2 else values[0], spin=spin
    )


def least_squares(values, nside, band_limit, spin):
    """Refines the fit with ducc0's transforms, until it has converged."""
    rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    options = {"lmax": band_limit - 1, "spin": spin, **rings}
    maps = values if spin else values[:, None]
    area = np.pi / (3 * nside**2)
    alm = area * ducc0.sht.adjoint_synthesis(map=maps, **options)
    for _ in range(40):
        missed = maps - ducc0.sht.synthesis(alm=alm, **options)
        step = area * ducc0.sht.adjoint_synthesis(map=missed, **options)
        alm += step
        if np.abs(step).max() < 1e-13 * np.abs(alm).max():
            break
    return alm.squeeze()


@pytest.mark.parametrize(
    ("nside", "band_limit", "parts", "spin"),
    [
        (1, 2, 1, 0),
        (3, 5, 2, 0),
        (2, 4, 2, 1),
        (16, 7, 2, 2),
        (17, 34, 2, 9),
        (20, 39, 2, 3),
        (32, 64, 1, 0),
        (100, 60, 2, 2),
        (100, 200, 1, 0),
    ],
)
def test_it_is_the_least_squares_fit(nside, band_limit, parts, spin):
    noise = pixels(nside, parts)
    spikes = 1e-9 * noise
    spikes[:, [0, 5, 2 * nside**2, -1]] = 1  # at the poles, and where a cap meets the belt
    plan = MapTransform(Grid.healpix(nside), band_limit, threads=2)
    fits = plan.project_many([sky_of(noise, spin), sky_of(spikes, spin)])
    for fit, values in zip(fits, [noise, spikes], strict=True):
        expected = least_squares(values, nside, band_limit, spin)
        assert fit.iterations == 1
        assert error(fit.alm.values, expected) < 1e-12 * np.abs(expected).max()
        assert not fit.alm.values[..., fit.alm.l < spin].any()
        assert not fit.alm.of_order(0).imag.any()


@pytest.mark.parametrize("spin", [0, -1, -2])
def test_a_plan_stops_iterating_and_gives_the_same_fit(spin):
    sky = sky_of(pixels(33, 2), spin)
    plan = MapTransform(sky.grid)
    iterated = plan.project(sky)
    direct = plan.project(sky)
    assert iterated.iterations > direct.iterations == 1
    assert error(direct.alm.values, iterated.alm.values) < 1e-13
    assert direct.residual == pytest.approx(iterated.residual, 1e-13)
    assert plan.project(sky, iterations=2).iterations == 2


def test_a_plan_that_is_short_of_memory_goes_on_iterating(monkeypatch):
    monkeypatch.setattr(healpix_inverse, "SMALL_JOB", 0)
    monkeypatch.setattr(healpix_inverse, "memory_per_rank", lambda team: 1e5)
    fits = MapTransform(Grid.healpix(33)).project_many([sky_of(pixels(33, 1))] * 2)
    assert fits[1].iterations > 1


def test_above_twice_nside_a_plan_goes_on_iterating():
    values = pixels(8, 1)
    fits = MapTransform(Grid.healpix(8), 17).project_many([sky_of(values)] * 2)
    assert error(fits[1].alm.values, least_squares(values, 8, 17, 0)) < 1e-13


def test_a_map_whose_sums_overflow_is_refused():
    skies = [sky_of(pixels(4, 1)), SkyMap.from_array(np.full(192, 1e308))]
    with pytest.raises(S2dwError, match="overflow"):
        MapTransform(Grid.healpix(4)).project_many(skies)


@pytest.mark.parametrize("nside", [32, 40])
def test_a_function_without_a_plan_gives_the_same_bits_each_time(nside):
    sky = np.random.default_rng(0).normal(size=12 * nside**2)
    first, *later = (project(sky).alm.values for _ in range(3))
    assert all(np.array_equal(first, values) for values in later)
