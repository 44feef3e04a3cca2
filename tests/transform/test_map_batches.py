"""Several maps in one call, and plans that are kept."""

import math

import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import S2dwWarning, Transform, Wavelets
from s2dw_mpi.core import signal_batches
from s2dw_mpi.core.engine import Engine
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform, as_alm, map_of, project

GRIDS = [Grid.healpix(8), Grid("equiangular", 16, 32, 0.3)]


def noise_maps(grid, count, spin=0):
    values = np.random.default_rng(0).normal(size=(count, 2, *grid.shape))
    return [SkyMap.from_array(pair if spin else pair[0], grid, spin=spin) for pair in values]


@pytest.fixture
def calls(monkeypatch):
    """The names of the engine's methods, in the order that they are called."""
    names = []

    def record(name):
        method = getattr(Engine, name)

        def recorded(*arguments, **keywords):
            names.append(name)
            return method(*arguments, **keywords)

        monkeypatch.setattr(Engine, name, recorded)

    for name in ("forward", "backward", "__init__"):
        record(name)
    return names


@pytest.mark.parametrize("grid", GRIDS, ids=repr)
def test_a_batch_of_mixed_kinds_gives_what_single_calls_give(grid):
    skies = noise_maps(grid, 11) + noise_maps(grid, 3, spin=2) + noise_maps(grid, 1)
    plan = MapTransform(grid)
    fits = plan.project_many(skies)
    sums = plan.quadrature_many(skies)
    maps = plan.map_of_many([fit.alm for fit in fits])
    for sky, fit, summed, fitted in zip(skies, fits, sums, maps, strict=True):
        single = MapTransform(grid)
        expected = single.project(sky)
        assert error(fit.alm.values, expected.alm.values) < 1e-13
        assert fit.residual == pytest.approx(expected.residual, 1e-12)
        assert error(summed.values, single.quadrature(sky).values) < 1e-14
        assert error(fitted.values, single.map_of(fit.alm).values) < 1e-13


def test_each_map_of_a_batch_keeps_its_own_gaps_and_metadata():
    whole, cut = noise_maps(GRIDS[0], 2)
    cut.observed = np.arange(768) >= 100
    cut.metadata["units"] = "K"
    plan = MapTransform(GRIDS[0])
    with pytest.warns(S2dwWarning, match="100 of 768"):
        fits = plan.project_many([whole, cut])
    first, second = plan.map_of_many([fit.alm for fit in fits])
    assert first.observed is None
    assert "units" not in first.metadata
    assert np.array_equal(second.observed, cut.observed)
    assert second.metadata["units"] == "K"
    assert error(fits[1].alm.values, project(cut.values * cut.observed).alm.values) < 1e-13


def test_a_batch_is_one_transform_unless_memory_is_short(calls, monkeypatch):
    plan = MapTransform(Grid.healpix(8))
    alms = [DistributedAlm.from_array(random_alm(16))] * 6
    plan.map_of_many(alms)
    assert calls.count("forward") == 1
    monkeypatch.setattr(signal_batches, "memory_per_rank", lambda team: 1e3)
    monkeypatch.setattr(signal_batches, "is_worth_checking", lambda size: True)
    maps = plan.map_of_many(alms)
    assert calls.count("forward") > 2
    assert error(maps[-1].values, healpy.alm2map(alms[0].values, 8)) < 1e-12


def test_no_signals_give_no_results():
    plan = MapTransform(GRIDS[0])
    assert plan.project_many([]) == plan.map_of_many([]) == plan.quadrature_many([]) == []


@pytest.mark.parametrize("noise", [0, 1e-5, 1e-1])
def test_an_unwanted_residual_costs_no_transform(noise, calls):
    values = healpy.alm2map(random_alm(128), 64)
    values += noise * values.std() * np.random.default_rng(0).normal(size=len(values))
    alm = as_alm(values, 128)
    assert "forward" not in calls
    missed = np.linalg.norm(values - healpy.alm2map(alm.values, 64)) / np.linalg.norm(values)
    assert alm.metadata["projection_residual"] == pytest.approx(missed, abs=1e-6)


def test_an_unwanted_residual_is_unknown_on_an_exact_grid():
    fit = MapTransform(GRIDS[1]).project(noise_maps(GRIDS[1], 1)[0], residual=False)
    assert math.isnan(fit.residual)
    assert "projection_residual" not in fit.alm.metadata


def test_a_transform_keeps_the_plan_of_its_maps(calls):
    transform = Transform(Wavelets(260, 1))
    skies = noise_maps(Grid.healpix(130), 2)
    first = transform.analysis(skies[1])
    calls.clear()
    mixed = transform.analysis_many([*skies, random_alm(260)])
    assert "__init__" not in calls
    assert calls.count("backward") == 1
    assert error(mixed[1][0], first[0]) < 1e-12
    transform.synthesis_map(first)
    assert "__init__" not in calls


def test_an_array_with_gaps_is_fitted_without_being_changed():
    values = np.random.default_rng(0).normal(size=768)
    values[:2] = np.nan, healpy.UNSEEN
    original = values.copy()
    with pytest.warns(S2dwWarning, match="2 of 768"):
        alm = as_alm(values, 16)
    assert np.array_equal(values, original, equal_nan=True)
    assert np.array_equal(alm.mask.values, np.arange(768) >= 2)
    assert error(alm.values, as_alm(np.append([0, 0], values[2:]), 16).values) < 1e-15


@pytest.mark.parametrize(("nside", "plans"), [(8, 0), (130, 1)])
def test_functions_keep_only_small_plans(nside, plans, calls):
    map_of(random_alm(8), Grid.healpix(nside))
    calls.clear()
    map_of(random_alm(8), Grid.healpix(nside))
    assert calls.count("__init__") == plans
