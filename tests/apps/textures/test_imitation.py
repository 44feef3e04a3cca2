"""New maps have the target's statistics, and what was not fitted, without being copies."""

import json
from pathlib import Path

import healpy
import numpy as np
import pytest

from s2dw_mpi import S2dwError, S2dwWarning, Wavelets
from s2dw_mpi.apps import imitate
from s2dw_mpi.apps.textures import imitation
from s2dw_mpi.apps.textures.likeness import Likeness
from s2dw_mpi.cli import main
from s2dw_mpi.io import read_signal, write_signal
from s2dw_mpi.observed import Field, gaussian_alm
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import curvelets

SMALL = Wavelets(16, 1, max_depth=1)
unconverged = pytest.mark.filterwarnings("ignore:the new map has not converged")


def lognormal(band_limit):
    l = np.arange(band_limit)
    spectrum = (l > 1) / (l + 5.0) ** 2 * np.exp(-((1.4 * l / band_limit) ** 2))
    gaussian = map_of(gaussian_alm(spectrum, 1), Grid.healpix(band_limit)).values
    return Field(np.exp(0.7 * gaussian / gaussian.std()), units="K").alm(band_limit)


@pytest.mark.slow
def test_what_is_not_fitted_matches_and_is_no_copy():
    alm = lognormal(32)
    target = map_of(alm, Grid.healpix(32)).values
    result = imitate(alm, Wavelets(32, 2))
    start = imitate(alm, Wavelets(32, 2), iterations=0)
    assert result.report["converged"]

    def distances(values):
        edges = target.mean() + target.std() * np.array([-9, 0, 1, 3, 99])
        ours, theirs = (np.histogram(m[healpy.hotspots(m)[2]], edges)[0] for m in (values, target))
        return np.array([abs(np.sort(values) - np.sort(target)).mean(), abs(ours - theirs).sum()])

    assert (distances(result.map().values) < distances(start.map().values) / 2).all()
    assert abs(np.corrcoef(result.map().values, target)[0, 1]) < 0.3
    assert result.report["correlation"] < 0.45


@unconverged
def test_the_mean_the_spectrum_and_the_units_are_the_targets():
    target = lognormal(16)
    result = imitate(target, SMALL, iterations=2)
    np.testing.assert_allclose(healpy.alm2cl(result.alm.values), healpy.alm2cl(target.values))
    assert result.alm.values[0] == pytest.approx(target.values[0])
    assert (result.map().grid, result.map().metadata["units"]) == (Grid.healpix(16), "K")


def test_a_masked_target_gives_a_whole_sky_with_the_kept_mean_and_variance():
    target = map_of(lognormal(32), Grid.healpix(16)).values
    kept = np.arange(len(target)) > 900
    field = Field(np.where(kept, target, 1e9), mask=kept)
    sky = imitate(field, Wavelets(32, 1, max_depth=1), iterations=0).map()
    assert not sky.missing
    assert sky.values.mean() == pytest.approx(target[kept].mean(), rel=1e-3)
    assert sky.values.std() == pytest.approx(target[kept].std(), rel=0.1)


@pytest.mark.parametrize("wavelets", [Wavelets(8, 2), curvelets(8)], ids=["real", "complex"])
def test_the_gradient_is_that_of_finite_differences(wavelets):
    likeness = Likeness(Field(lognormal(8)), wavelets, oversample=1, threads=1)
    position = likeness.start([1])
    step = 1e-7 * likeness.start([2])
    change = likeness.evaluate(position + step).loss - likeness.evaluate(position - step).loss
    assert change / 2 == pytest.approx(likeness.evaluate(position).gradient.dot(step), rel=1e-4)


def test_a_turned_mirror_image_counts_as_a_copy():
    target = lognormal(16)
    image = target.copy()
    image.values = target.values.conj() * np.exp(1j * target.m) * (-1.0) ** (target.l + target.m)
    assert Likeness(Field(target), SMALL, 1, 1).correlation(image) == pytest.approx(1, abs=0.01)


@unconverged
def test_a_resumed_run_takes_the_same_steps(tmp_path, monkeypatch):
    monkeypatch.setattr(imitation, "STEPS_PER_ROUND", 2)
    target = lognormal(16)
    keywords = {"iterations": 4, "oversample": 1, "notes": tmp_path / "notes"}

    def kill(fraction):
        if fraction > 0.5:
            raise KeyboardInterrupt

    whole = imitate(target, SMALL, **keywords)
    with pytest.raises(KeyboardInterrupt):
        imitate(target, SMALL, progress=kill, **keywords)
    with pytest.raises(S2dwError, match="seed"):
        imitate(target, SMALL, seed=1, resume=True, **keywords)
    fractions = []
    resumed = imitate(target, SMALL, resume=True, progress=fractions.append, **keywords)
    assert fractions == [0.75, 1]
    np.testing.assert_array_equal(resumed.alm.values, whole.alm.values)
    resumed.remove_notes()
    assert not list(tmp_path.iterdir())


def test_doubtful_results_are_warned_of_and_bad_targets_refused():
    with pytest.warns(S2dwWarning, match="not converged"):
        imitate(lognormal(16), SMALL, iterations=1)
    with pytest.warns(S2dwWarning, match="copy"):
        imitate(lognormal(8), iterations=0)
    with pytest.raises(S2dwError, match="constant"):
        imitate(np.ones(768), SMALL)
    with pytest.raises(S2dwError, match="complex"):
        imitate(np.ones(768) * 1j, SMALL)


def test_the_command_makes_a_map_for_each_seed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_signal(map_of(lognormal(16), Grid.healpix(8)), "sky.fits")
    flags = "-N 1 -J 1 --seed 3,4 --tolerance 0.5 --report r.json"
    assert main(f"imitate sky.fits new.fits {flags}".split())
    assert not main(f"imitate sky.fits new{{seed}}.fits {flags}".split())
    printed = capsys.readouterr().out
    assert "wrote new3.fits" in printed
    assert ".steps" not in printed
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"sky.fits", "new3.fits", "new4.fits", "r.json"}
    expected = imitate(read_signal("sky.fits"), SMALL, seed=4, tolerance=0.5)
    np.testing.assert_allclose(read_signal("new4.fits").values, expected.map().values)
    assert [each["seed"] for each in json.loads(Path("r.json").read_text())["maps"]] == [3, 4]
