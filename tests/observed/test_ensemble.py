import numpy as np
import pytest

from s2dw_mpi import S2dwError
from s2dw_mpi.observed import Ensemble


def interrupted(notes, job):
    def measure(index):
        if index == 3:
            raise KeyboardInterrupt
        return index

    with pytest.raises(KeyboardInterrupt):
        Ensemble(notes=notes, job=job).run(measure, 5)


def test_a_resumed_run_measures_only_what_is_left(tmp_path):
    interrupted(tmp_path / "notes", {"map": [np.ones(3)]})
    ensemble = Ensemble(notes=tmp_path / "notes", job={"map": [np.ones(3) + 1e-15]}, resume=True)
    assert ensemble.run(lambda index: -index, 5) == [0, 1, 2, -3, -4]
    assert ensemble.run(lambda index: -index, 2, label="others") == [0, -1]
    with pytest.raises(S2dwError, match="give each its own"):
        ensemble.run(float, 2)
    ensemble.finish()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("seed", "values"), [(1, np.ones(3)), (0, np.zeros(3))])
def test_another_job_is_not_resumed(seed, values, tmp_path):
    interrupted(tmp_path / "notes", {"map": [np.ones(3)]})
    with pytest.raises(S2dwError, match="seed" if seed else "map"):
        Ensemble(seed, notes=tmp_path / "notes", job={"map": [values]}, resume=True)


def test_progress_covers_a_runs_share():
    fractions = []
    Ensemble(progress=fractions.append).run(float, 2, share=(0.2, 0.6))
    assert np.allclose(fractions, [0.4, 0.6])


def test_skies_that_cannot_fit_are_refused_at_once():
    with pytest.raises(S2dwError, match="each simulation"):
        Ensemble(bytes_per_sky=1e18)


def batches_of(ensemble, count, bytes_per_sky=1):
    """For each sky, the batch that it was measured in."""
    return ensemble.run_many(lambda batch: [batch] * len(batch), count, bytes_per_sky=bytes_per_sky)


@pytest.mark.parametrize(
    ("free", "sizes"), [(1e11, [4, 4, 3]), (7e9, [3, 3, 3, 2]), (1e8, [1] * 11)]
)
def test_batches_fit_the_memory(monkeypatch, free, sizes):
    monkeypatch.setattr("s2dw_mpi.observed.ensemble.memory_per_rank", lambda _: free)
    batches = batches_of(Ensemble(), 11, bytes_per_sky=1e9)
    assert all(index in batch for index, batch in enumerate(batches))
    assert [len(batch) for index, batch in enumerate(batches) if index == batch[0]] == sizes


def test_batches_resume_a_run_of_single_skies(tmp_path):
    interrupted(tmp_path / "notes", {})
    ensemble = Ensemble(notes=tmp_path / "notes", resume=True)
    assert batches_of(ensemble, 5) == [0, 1, 2, [3, 4], [3, 4]]


def test_a_batch_needs_a_result_for_each_sky():
    with pytest.raises(S2dwError, match="gave 2 results for 3 skies"):
        Ensemble().run_many(lambda batch: batch[1:], 3, bytes_per_sky=1)
