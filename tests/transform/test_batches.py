"""Signals that are transformed together, against the same signals one by one."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracles import error, random_alm, random_flm

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.core import potentials, signal_batches
from s2dw_mpi.wavelets import s2let_wavelets


def assert_close(ours, expected):
    assert error(ours, expected) <= 2e-14 * np.abs(expected).max()


def signal_counts(transform):
    """How many real signals each of its pipelines was planned for."""
    return sorted(work.signals for work in transform._engine._pipelines)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("wavelets", "grid", "parts", "count"),
    [
        (Wavelets(70, 1), "equiangular", 1, 11),
        (Wavelets(130, 3), "equiangular", 1, 3),
        (Wavelets(150, 5, max_depth=2), "gauss-legendre", 1, 2),
        (Wavelets(33, 2, 1.3), "mw", 2, 5),
        (Wavelets(24, 1), "healpix", 1, 7),
        (s2let_wavelets(20, 4), "s2dw", 1, 9),
    ],
)
def test_a_batch_is_its_signals_in_all_four_directions(
    wavelets, grid, parts, count, weighted, monkeypatch
):
    monkeypatch.setattr(potentials, "LEAST_BAND_LIMIT", 100)
    transform = Transform(wavelets, grid)
    engine = transform._engine
    signals = [np.atleast_2d(random_alm(wavelets.band_limit, i, parts=parts)) for i in range(count)]
    kind = transform.analysis(signals[0])._description
    rng = np.random.default_rng(0)

    samples = engine.forward(kind, wavelets.depths, np.concatenate(signals), weighted)
    for index, alm in enumerate(signals):
        for depth, expected in engine.forward(kind, wavelets.depths, alm, weighted).items():
            assert_close(samples[depth][index], expected[0])

    for array in samples.values():
        array += rng.normal(size=array.shape)
    backs = np.zeros_like(signals)
    engine.backward(kind, dict(samples), backs.reshape(count * parts, -1), weighted)
    for index, back in enumerate(backs):
        expected = np.zeros_like(back)
        single = {depth: [array[index]] for depth, array in samples.items()}
        engine.backward(kind, single, expected, weighted)
        assert_close(back, expected)


def test_many_signals_go_in_batches_of_nearly_equal_size(monkeypatch):
    monkeypatch.setattr(signal_batches, "SMALL_BATCH_SIZE", 0)
    transform = Transform(Wavelets(12))
    signals = [random_alm(12, seed) for seed in range(17)]
    backs = transform.synthesis_many(transform.analysis_many(signals), overwrite=True)
    assert error(backs, signals) < 1e-14
    assert signal_counts(transform) == [5, 6]
    assert transform.analysis_many([]) == transform.synthesis_many([], out=[]) == []


def test_batches_shrink_to_fit_the_memory(monkeypatch):
    transform = Transform(Wavelets(32))
    need_of_three = transform._engine.memory(transform._base, transform.wavelets.depths, 3)(1)
    monkeypatch.setattr(signal_batches, "is_worth_checking", lambda size: True)
    monkeypatch.setattr(signal_batches, "memory_per_rank", lambda team: need_of_three)
    signals = [random_alm(32, seed) for seed in range(7)]
    batch = transform.analysis_many(signals)
    assert max(signal_counts(transform)) == 2
    assert error(transform.synthesis_many(batch), signals) < 2e-14


def test_signals_of_different_kinds_and_grids_may_be_mixed():
    transform = Transform(Wavelets(10))
    signals = [random_alm(10), random_alm(10, 1), random_flm(10), random_alm(10, 2)]
    batch = transform.analysis_many(signals)
    batch[1] = Transform(Wavelets(10), "mw").analysis(signals[1])
    for back, alm in zip(transform.synthesis_many(batch), signals, strict=True):
        assert error(back, alm) < 1e-14


def test_the_same_coefficients_may_be_used_up_twice_in_one_batch():
    transform = Transform(Wavelets(10))
    alm = random_alm(10)
    backs = transform.synthesis_many([transform.analysis(alm)] * 2, overwrite=True)
    assert error(backs, [alm, alm]) < 1e-14


@pytest.mark.parametrize("grid", ["equiangular", "healpix"])
def test_a_batch_is_written_over_earlier_results(grid):
    transform = Transform(Wavelets(20), grid)
    signals = np.array([random_alm(20, seed) for seed in range(3)])
    signals.flags.writeable = False
    batch = transform.analysis_many(2 * signals)
    results = transform.analysis_many(signals, out=batch)
    assert all(result is earlier for result, earlier in zip(results, batch, strict=True))
    backs = np.full_like(signals, np.nan)
    transform.synthesis_many(batch, out=backs)
    assert error(backs, signals) < 1e-11


def test_the_wrong_out_for_a_batch_is_refused():
    transform = Transform(Wavelets(9))
    signals = [random_alm(9), random_alm(9, 1)]
    batch = transform.analysis_many(signals)
    for out in (batch[:1], batch[0], [batch[0]] * 2):
        with pytest.raises(S2dwError, match="list of 2 different results"):
            transform.analysis_many(signals, out=out)
    for out in ([], [signals[0]] * 2):
        with pytest.raises(S2dwError, match="list of 2 different results"):
            transform.synthesis_many(batch, out=out)
    with pytest.raises(S2dwError, match="out must be like"):
        transform.synthesis_many(batch, out=[signals[0], np.zeros(45)])


def test_threads_may_share_a_plan():
    transform = Transform(Wavelets(32))
    maps = np.random.default_rng(0).normal(size=(24, 12 * 16**2))
    expected = Transform(Wavelets(32)).analysis_many(sky for sky in maps)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(transform.analysis, maps))
        signals = list(pool.map(transform.synthesis, results))
    for ours, signal, theirs in zip(results, signals, expected, strict=True):
        assert error(ours[0], theirs[0]) < 1e-11
        assert error(signal, transform.synthesis(theirs)) < 1e-11


def test_results_that_share_their_memory_are_refused():
    transform = Transform(Wavelets(8))
    alm = random_alm(8)
    coefficients = transform.analysis(alm)
    with pytest.raises(S2dwError, match="2 different results"):
        transform.analysis_many([alm, alm], out=[coefficients, copy.copy(coefficients)])
    with pytest.raises(S2dwError, match="2 different results"):
        transform.synthesis_many([coefficients] * 2, out=[alm[:], alm[:]])
