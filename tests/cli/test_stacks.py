"""Each command does to every step of a stack what it does to that step in a file of its own."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from stack_files import load, save, sea_ice, stack

from s2dw_mpi.cli import main

STEPS = 3
MISSING_STEP = 1


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """The last step is also saved alone. The masks have their steps in the opposite order."""
    monkeypatch.chdir(tmp_path)
    sst = stack(["lat", "lon", "time"], STEPS)
    sst[2, 3:6] = np.nan
    sst[..., MISSING_STEP] = np.nan
    ice = sea_ice(STEPS)
    sigma = abs(stack(times=STEPS, seed=1) - 280) + 0.2
    for name, array in {"sst": sst, "ice": ice, "sigma": sigma}.items():
        save(array if name == "sst" else array[::-1], f"{name}.nc")
        save(array.isel(time=-1), f"last_{name}.nc")


def run(line):
    assert main(line.split()) == 0


def assert_like_last_step(name, name_of_last):
    result = load(name).sst
    np.testing.assert_array_equal(result.time, load("sst.nc").time)
    assert result.isel(time=MISSING_STEP).isnull().all()
    xarray.testing.assert_allclose(result.isel(time=-1), load(name_of_last).sst, rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("convert", ""),
        ("convert", "--fill-gaps"),
        ("convert", "--nside 4"),
        ("denoise", "--mask {}ice.nc --noise-map {}sigma.nc"),
        ("deconvolve", "--mask {}ice.nc --noise-sigma 1 --fwhm 900 --iterations 3"),
    ],
)
def test_a_stack_of_maps(command, flags):
    run(f"{command} sst.nc out.nc --select time=all {flags.replace('{}', '')}")
    run(f"{command} last_sst.nc last.nc {flags.replace('{}', 'last_')}")
    assert_like_last_step("out.nc", "last.nc")


def test_a_mask_and_a_noise_map_follow_one_selected_step(capsys):
    run("denoise sst.nc out.nc --select time=2001-03 --mask ice.nc --noise-map sigma.nc")
    assert "first is read" not in capsys.readouterr().err
    run("denoise last_sst.nc last.nc --mask last_ice.nc --noise-map last_sigma.nc")
    xarray.testing.assert_equal(load("out.nc").sst, load("last.nc").sst)


def test_a_folder_of_coefficients_comes_back_as_one_file():
    run("analysis sst.nc folder --select all --mask ice.nc")
    run("analysis last_sst.nc last.h5 --mask last_ice.nc")
    for command in ("synthesis {} {}.nc", "export {} {}.nc -j 1 --chi 20"):
        run(command.format("folder", "out") + " --overwrite")
        run(command.format("last.h5", "last") + " --overwrite")
        assert_like_last_step("out.nc", "last.nc")
        assert load("out.nc").sst.dims == ("lat", "lon", "time")


@pytest.mark.slow
def test_an_analysis_resumes_and_is_not_read_unfinished(capsys):
    run("analysis sst.nc folder --select all")
    first_file = Path("folder/sst_0.h5").stat().st_ino
    Path("folder/sst_2.h5").unlink()
    Path("folder/steps.json").unlink()
    assert main(["synthesis", "folder", "out.nc"]) == 1
    assert "resume that analysis" in capsys.readouterr().err
    run("analysis sst.nc folder --select all --resume")
    assert Path("folder/sst_0.h5").stat().st_ino == first_file
    run("synthesis folder out.nc")

    with h5py.File("sst.nc", "r+") as file:
        file["sst"][4, 8, 2] = 300
    last_file = Path("folder/sst_2.h5").read_bytes()
    run("analysis sst.nc folder --select time=all -N 3 --resume --overwrite")
    assert Path("folder/sst_0.h5").stat().st_ino == first_file
    assert Path("folder/sst_2.h5").read_bytes() != last_file


@pytest.mark.slow
@pytest.mark.parametrize("selection", ["time=all", "time=2001-03"])
def test_statistics_by_step(selection):
    flags = "-N 1 --leakage 0.4"
    run(f"stats sst.nc out.json --select {selection} --mask ice.nc {flags}")
    run(f"stats last_sst.nc last.json --mask last_ice.nc {flags}")
    rows = json.loads(Path("out.json").read_text())
    expected = json.loads(Path("last.json").read_text())
    if selection == "time=all":
        assert {row["time"] for row in rows} == {"2001-01-01", "2001-03-01"}
    variances = [row["variance"] for row in rows[-len(expected) :]]
    assert variances == pytest.approx([row["variance"] for row in expected], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["denoise", "filter --l-range 2,4"])
def test_a_step_that_is_wholly_masked_comes_back_missing(command):
    ice = sea_ice(STEPS)
    ice[0] = 0
    run(f"{command} sst.nc out.nc --select all --mask {save(ice, 'frozen.nc')}")
    assert load("out.nc").sst.isnull().all(["lat", "lon"]).values.tolist() == [True, True, False]


@pytest.mark.slow
def test_a_report_has_an_entry_for_each_step():
    run("denoise sst.nc out.nc --select all --report report.json")
    steps = json.loads(Path("report.json").read_text())["steps"]
    assert steps[MISSING_STEP] == {"step": {"time": "2001-02-01"}}
    assert steps[0]["noise_sigma"] != steps[2]["noise_sigma"]


def test_only_a_command_that_takes_stacks_advises_them(capsys):
    run("convert sst.nc out.nc")
    assert "for every step, pass --select time=all" in capsys.readouterr().err
    run("mask make ice.nc mask.h5")
    assert "time=all" not in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("convert sst.nc out.fits", "ends in .nc, .h5 or .npy"),
        ("analysis sst.nc c.h5", "name a folder"),
        ("mask make ice.nc mask.h5", "only one can be used here; pass --select time=VALUE"),
    ],
)
def test_what_cannot_take_a_stack_says_what_to_do(line, message, capsys):
    assert main([*line.split(), "--select", "time=all"]) == 1
    assert message in capsys.readouterr().err
