"""s2dw-mpi scattering."""

from pathlib import Path

import healpy
import numpy as np
import pytest
from launching import assert_succeeds, command
from stack_files import load, save, sea_ice, stack

from s2dw_mpi import S2dwError, Wavelets
from s2dw_mpi.apps import file_scattering, scattering
from s2dw_mpi.apps.textures.measuring import Measurer
from s2dw_mpi.io import ReadOptions, TaskLog
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import resources
from s2dw_mpi.sphere import SkyMap

WAVELETS = Wavelets(8, max_depth=1)
MAPS = np.random.default_rng(0).lognormal(size=(4, 3, 192))  # [file, column, pixel]


@pytest.fixture(autouse=True)
def _inputs(cli):
    for number, columns in enumerate(MAPS):
        healpy.write_map(f"{number}.fits", columns, dtype=float, column_units="K")
    save(stack(("time", "member", "lat", "lon"), times=2), "sst.nc")


def vector_of(field, **keywords):
    return scattering(field, WAVELETS, **keywords).vector.values


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-8, atol=1e-12)


def test_one_map(cli):
    cli("scattering 0.fits out.nc --oversample 2")
    result = load("out.nc")
    assert result["C01"].dims == ("depth1", "chi1", "depth2", "chi2")
    assert_close(result["C11"], scattering(MAPS[0, 0], oversample=2).dataset["C11"])
    assert "scattering covariances" in cli("info out.nc").out
    cli("scattering out.nc again.nc", fails="holds scattering covariances")


def test_a_list_has_its_mean_and_covariance_in_the_first_units(cli):
    healpy.write_map("mK.fits", 1000 * MAPS[2, 0], dtype=float, column_units="mK")
    outcome = cli("scattering 0.fits 1.fits mK.fits out.nc -J 1")
    result = load("out.nc")
    vectors = [vector_of(columns[0]) for columns in MAPS[:3]]
    assert result["input"].values.tolist() == ["0.fits", "1.fits", "mK.fits"]
    assert_close(result["mean"], np.mean(vectors, axis=0))
    assert_close(result["covariance"], np.cov(vectors, rowvar=False))
    assert "and there are 3" in outcome.err


@pytest.mark.slow
def test_fields_come_from_columns_or_from_files(cli):
    cli("scattering 0.fits 1.fits 2.fits 3.fits files.nc -J 1 --cross 2")
    assert_close(load("files.nc")["vector"][1], vector_of([MAPS[2, 0], MAPS[3, 0]]))
    cli("scattering 0.fits columns.nc -J 1 --fields 0,1+2")
    polarised = SkyMap.from_array(MAPS[0, 1] + 1j * MAPS[0, 2], spin=2)
    assert_close(load("columns.nc")["vector"], vector_of([MAPS[0, 0], polarised]))
    cli("scattering 0.fits 1.fits 2.fits odd.nc --cross 2", fails="2 at a time")


@pytest.mark.slow
def test_each_step_of_a_stack_has_its_own_mask(cli):
    ice = sea_ice(2)
    cli("scattering sst.nc out.nc -B 8 -J 1 --fill dipole --mask", save(ice, "ice.nc"))
    result = load("out.nc").set_index(map=["time", "member"])
    sst = load("sst.nc")["sst"]
    for month in range(2):
        expected = vector_of(Field(sst[month, 1], mask=ice[month]), fill="dipole")
        assert_close(result["vector"].sel(time=sst.time[month].values, member="r2"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("inputs", ["0.fits 1.fits 2.fits 3.fits", "sst.nc"])
def test_a_run_resumes_from_its_finished_maps(cli, monkeypatch, inputs):
    calls = []
    measure = Measurer.measure

    def failing_once(*arguments):
        calls.append(None)
        if len(calls) == 3:
            raise S2dwError("the node failed")
        return measure(*arguments)

    monkeypatch.setattr(Measurer, "measure", failing_once)
    line = f"scattering {inputs} -B 8 -J 1 --resume"
    cli(f"{line} out.nc", fails="the node failed")
    cli(f"{line} out.nc --oversample 2", fails="a different --oversample")
    for path in map(Path, inputs.split()):
        path.write_bytes(path.read_bytes())
    outcome = cli(f"{line} out.nc -N 3 --fill nearby")
    assert "kept 2 of 4 maps" in outcome.out
    assert "has changed" not in outcome.err
    assert len(calls) == 5
    assert not Path("out.nc.maps").exists()
    cli(f"{line} whole.nc")
    assert_close(load("out.nc")["vector"], load("whole.nc")["vector"])


@pytest.mark.slow
@pytest.mark.parametrize(("changed", "what", "kept"), [("1", "input", 1), ("mask", "mask", 0)])
def test_a_resumed_run_says_what_has_changed(cli, monkeypatch, changed, what, kept):
    healpy.write_map("mask.fits", 1.0 * (np.arange(192) < 170))
    line = "scattering 0.fits 1.fits out.nc -N 1 -J 0 --mask mask.fits --resume"
    with monkeypatch.context() as patch:
        patch.setattr(TaskLog, "discard", lambda _: None)
        assert "has changed" not in cli(line).err
    healpy.write_map(f"{changed}.fits", 1.0 * (np.arange(192) < 160), overwrite=True)
    outcome = cli(f"{line} --overwrite")
    assert f"kept {kept} of 2" in outcome.out
    assert f"the {what} has changed for {2 - kept} of the maps" in outcome.err
    assert outcome.err.count("has changed") == 1


def test_a_coarser_file_says_that_it_lowers_the_band_limit(cli):
    healpy.write_map("fine.fits", healpy.ud_grade(MAPS[0, 0], 8), column_units="K")
    line = "scattering fine.fits 0.fits out.nc -N 1 -J 0 --overwrite"
    warning = cli(line).err
    assert "0.fits has a lower resolution than fine.fits" in warning
    assert "at B = 8 and not 16" in warning
    assert "--band-limit 8" in warning
    assert "averaged together, at B = 8" in cli(f"{line} -B 8").err


def test_maps_with_different_gaps_each_have_their_share(cli):
    healpy.write_map("cut.fits", np.where(np.arange(192) < 48, healpy.UNSEEN, MAPS[0, 0]))
    outcome = cli("scattering 0.fits cut.fits out.nc -N 1 -J 1")
    assert "keep from 75.0% to 100.0%" in outcome.err
    assert_close(load("out.nc")["kept_share"], [1, 0.75])
    assert "kept_share" not in load("out.nc").attrs


def test_different_gaps_of_one_area_are_warned_of(cli):
    for name, columns, start in (("a", MAPS[0], 0), ("b", MAPS[1], 0), ("c", MAPS[1], 144)):
        is_gap = np.isin(np.arange(192), start + np.arange(48))
        healpy.write_map(f"{name}.fits", np.where(is_gap, healpy.UNSEEN, columns[0]))
    line = "out.nc -N 1 -J 0 --overwrite"
    assert "different gaps" not in cli(f"scattering a.fits b.fits {line}").err
    assert "different gaps, and each keep 75.0%" in cli(f"scattering a.fits c.fits {line}").err


@pytest.mark.parametrize("line", ["scattering cut.fits out.nc", "stats cut.fits out.csv"])
def test_zeros_outside_a_footprint_are_warned_of(cli, line):
    healpy.write_map("cut.fits", np.where(np.arange(192) < 48, 0, MAPS[0, 0]))
    warning = cli(f"{line} -N 1 -J 1").err
    assert "cut.fits is exactly zero on 25%" in warning
    assert "--mask" in warning


def test_a_spin_for_separate_fields_gets_advice_that_works(cli):
    line = "scattering 0.fits out.nc -N 1 -J 1 --spin 2"
    cli(f"{line} --fields 1,2", fails="--fields 1+2")
    cli(f"{line} --fields 1+2")
    assert load("out.nc").attrs["fields"] == "E, B"
    with pytest.raises(S2dwError, match=r"as in `fields=\['1,2'\]`$"):
        file_scattering(["0.fits"], "o.nc", fields=["1", "2"], read_options=ReadOptions(spin=2))


@pytest.mark.parametrize("last", ["1.fits", "sst.nc"])
def test_a_forgotten_output_destroys_no_input(cli, last):
    before = Path(last).read_bytes()
    cli(f"scattering 0.fits {last} --overwrite", fails="the last file named is the output")
    assert Path(last).read_bytes() == before


@pytest.mark.slow
def test_a_covariance_that_cannot_fit_is_refused_with_advice_that_works(cli, monkeypatch):
    monkeypatch.setattr(resources, "memory_per_rank", lambda _: 3e8)
    line = "scattering 0.fits 1.fits out.nc --fields 0,1,2 -N 5"
    with monkeypatch.context() as patch:
        patch.delattr(Measurer, "measure")
        cli(line, fails="pass --no-covariance; or pass --isotropic")
    cli(f"{line} --no-covariance")
    assert "covariance" not in load("out.nc")


@pytest.mark.slow
@pytest.mark.parametrize("inputs", ["0.fits 1.fits", "sst.nc"])
def test_the_ranks_do_not_matter(cli, tmp_path, inputs):
    line = f"scattering {inputs} -B 8 -J 1"
    cli(f"{line} alone.nc")
    assert_succeeds(command(3, f"{line} shared.nc", tmp_path))
    assert_close(load("shared.nc")["vector"], load("alone.nc")["vector"])
