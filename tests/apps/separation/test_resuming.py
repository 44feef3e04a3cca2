"""An ILC that is stopped and resumed gives what one that was never stopped does."""

from pathlib import Path

import numpy as np
import pytest
from launching import assert_succeeds, command
from oracles import error

from s2dw_mpi import S2dwError, S2dwWarning, Wavelets
from s2dw_mpi.apps import IlcWeights, ilc
from s2dw_mpi.apps.separation.combination import Combination
from s2dw_mpi.apps.separation.fitting import Fitter
from s2dw_mpi.cli.commands import ilc as ilc_command
from s2dw_mpi.io import TaskLog, read_signal, write_signal
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import SkyMap

RNG = np.random.default_rng(0)
# [set of maps, channel, Q or U, pixel]
MAPS = RNG.normal(size=(2, 192)) + RNG.normal(size=(3, 3, 2, 192))
KEPT = np.arange(192) > 20
PATCH = abs(np.arange(192) - 70) < 50
LINE = "ilc a.fits b.fits o.fits --fwhm 600,500 --units uK -J 1 --tolerance 0.3"


class Stopped(Exception):
    pass


def channels(maps=MAPS[0], spin=0, masks=(None,) * 3, **last):
    """`last` changes the description of the last channel."""
    fields = []
    for number, (values, mask) in enumerate(zip(maps, masks, strict=False)):
        sky = SkyMap.from_array(values if spin else values[0], spin=spin)
        description = {"mask": mask, "frequency": 70 * (number + 1), "fwhm": 300, "units": "K"}
        fields.append(Field(sky, **description | (last if number == 2 else {})))
    return fields


def plain(fields=None, wavelets=None, **settings):
    settings = {"tolerance": 0.3} | settings
    return ilc(fields or channels(), wavelets or Wavelets(8, 1, 2, 1), **settings)


def with_everything(**settings):
    first, *splits = (channels(maps, 2, (KEPT, KEPT, PATCH)) for maps in MAPS)
    settings |= {"splits": splits, "coverage": "union", "also": [{"null": ["dust@0"]}]}
    return plain(first, Wavelets(8, 2, 2, 0), **settings)


def sharing_a_pass(**settings):
    also = [{"null": ["dust"]}, {"keep": "tsz"}]
    return plain(channels(masks=[KEPT] * 3), also=also, **settings)


def stop_after(monkeypatch, steps):
    note = TaskLog.note
    noted = []

    def counted(log, name, result):
        if len(noted) == steps:
            raise Stopped
        noted.append(name)
        note(log, name, result)

    monkeypatch.setattr(TaskLog, "note", counted)


def assert_same(result, expected):
    for ours, theirs in zip((result, *result.others), (expected, *expected.others), strict=True):
        assert error(ours.alm.values, theirs.alm.values) < 1e-11
        assert ours.alm.metadata == theirs.alm.metadata
        assert ours.report == theirs.report
        for key, base in theirs.weights.local.items():
            of_patches = {(): ours.weights.local[key], **ours.weights.patches[key]}
            for patch, alms in {(): base, **theirs.weights.patches[key]}.items():
                values = [alm.values for alm in of_patches[patch]]
                assert error(np.array(values), np.array([alm.values for alm in alms])) < 1e-11


@pytest.mark.filterwarnings("ignore::s2dw_mpi.S2dwWarning")
@pytest.mark.parametrize(
    ("run", "steps"),
    [
        (plain, 2),
        pytest.param(sharing_a_pass, 4, marks=pytest.mark.slow),
        pytest.param(with_everything, 8, marks=pytest.mark.slow),
    ],
)
def test_a_run_that_is_stopped_again_and_again(tmp_path, monkeypatch, run, steps):
    stops = 0
    result = None
    while result is None:
        assert stops < 10
        with monkeypatch.context() as patch:
            stop_after(patch, steps)
            try:
                result = run(notes=tmp_path / "notes", resume=True)
            except Stopped:
                stops += 1
    assert stops > 1
    assert_same(result, run())
    result.remove_notes()
    assert not list(tmp_path.iterdir())


def test_finished_steps_are_not_done_again_unless_they_are_damaged(tmp_path, monkeypatch):
    expected = plain(notes=tmp_path)
    with monkeypatch.context() as patch:
        patch.delattr(Combination, "_sum_depth")
        patch.setattr(Fitter, "_alms", lambda *_: pytest.fail("a channel was fitted again"))
        assert_same(plain(notes=tmp_path, resume=True), expected)

    fit = next(tmp_path.glob("*fits*.npy"))
    np.save(fit, np.load(fit)[::-1].real + 0j)
    (tmp_path / "s2dw-ilc-depth-0.0.h5").unlink()
    (tmp_path / "s2dw-ilc-weights-of-depth-1.h5").write_bytes(b"")
    with pytest.warns(S2dwWarning, match="lost or damaged") as warnings:
        assert_same(plain(notes=tmp_path, resume=True), expected)
    assert len(warnings) == 3


def test_another_job_is_refused(tmp_path):
    plain(notes=tmp_path)
    touched = MAPS[0].copy()
    touched[1, 0, 100] += 1e-7
    for name, changes in {
        "map of channel 1": {"fields": channels(touched)},
        "map of channel 2": {"fields": channels([*MAPS[0, :2], MAPS[0, 2, :, ::-1]])},
        "number of channels": {"fields": channels()[:2]},
        "mask of channel 2": {"fields": channels(mask=KEPT)},
        "`fwhm` of channel 2": {"fields": channels(fwhm=301)},
        "`pixel_window` of channel 2": {"fields": channels(pixel_window=True)},
        "unit of channel 2": {"fields": channels(units="mK")},
        "frequency of channel 2": {"fields": channels(frequency=211)},
        "number of splits": {"splits": [channels(MAPS[1]), channels(MAPS[2])]},
        "choice of components": {"also": [{"null": ["dust"]}]},
        "beam of the result": {"output_fwhm": 400},
        "family of wavelets": {"wavelets": Wavelets(8, 2, 2, 1)},
        "`covariance_mask`": {"covariance_mask": KEPT},
        "`tolerance`": {"tolerance": 0.31},
        "`whitening`": {"whitening": "none"},
        "setting of `adaptive": {"adaptive": False},
    }.items():
        with pytest.raises(S2dwError, match=f"cannot resume .* different {name}"):
            plain(notes=tmp_path, resume=True, **changes)


def test_notes_of_refused_channels_do_not_block_the_mended_job(tmp_path):
    with pytest.raises(S2dwError, match="zero everywhere"):
        plain(channels([*MAPS[0, :2], 0 * MAPS[0, 2]]), notes=tmp_path / "notes", resume=True)
    assert not list(tmp_path.iterdir())


def test_applying_weights_resumes(tmp_path, monkeypatch):
    weights = plain().weights
    others = channels(MAPS[1])
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        stop_after(patch, 3)
        weights.apply(others, notes=tmp_path / "notes")
    with pytest.raises(S2dwError, match="different set of weights"):
        plain(others).weights.apply(others, notes=tmp_path / "notes", resume=True)
    expected = weights.apply(others)
    monkeypatch.setattr(Fitter, "_alms", lambda *_: pytest.fail("a channel was fitted again"))
    resumed = weights.apply(others, notes=tmp_path / "notes", resume=True)
    assert error(resumed.values, expected.values) < 1e-12
    assert not list(tmp_path.iterdir())


@pytest.fixture
def files(cli):
    write_signal(MAPS[0, 0, 0], "a.fits")
    write_signal(MAPS[0, 1, 0], "b.fits")


def names():
    return {path.name for path in Path().iterdir()} - {"a.fits", "b.fits"}


def test_the_command_keeps_notes_only_if_asked_and_replaces_old_ones(cli, files, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(TaskLog, "note", lambda *_: pytest.fail("a step was noted"))
        cli(LINE)
    Path("o.fits").unlink()
    with monkeypatch.context() as patch:
        stop_after(patch, 1)
        patch.setattr(Stopped, "__str__", lambda _: "stopped")
        with pytest.raises(AssertionError, match="stopped"):
            cli(f"{LINE} --resume")
    assert names() == {"o.fits.steps"}
    cli(f"{LINE} --resume --fixed-areas", fails="different setting of --fixed-areas")
    assert "kept" not in cli(f"{LINE} --fixed-areas").out
    assert names() == {"o.fits"}


@pytest.mark.parametrize("applies", [False, True])
def test_a_command_that_is_stopped_after_its_outputs_resumes(cli, files, monkeypatch, applies):
    cli(f"{LINE} --weights old.h5")
    expected = read_signal("o.fits").values
    Path("o.fits").unlink()
    line = "ilc a.fits b.fits o.fits --apply old.h5" if applies else f"{LINE} --weights w.h5"
    write = ilc_command._write

    def write_and_stop(*arguments):
        write(*arguments)
        raise Stopped("stopped")

    with monkeypatch.context() as patch, pytest.raises(AssertionError, match="stopped"):
        patch.setattr(ilc_command, "_write", write_and_stop)
        cli(f"{line} --resume")
    assert {"o.fits", "o.fits.steps"} <= names()
    cli(line, fails="exists")
    cli(f"{LINE} --weights old.h5 --resume", fails="exists")
    cli(f"{line} --resume")
    assert "o.fits.steps" not in names()
    assert error(read_signal("o.fits").values, expected) < 1e-12
    cli(f"{line} --resume", fails="exists")


def killed(owner, method, when):
    """Python that kills the root as it calls a method, if the `arguments` meet a condition."""
    return f"""
import os, signal
from mpi4py import MPI
from s2dw_mpi.io.storage.claims import OutputGroup
from s2dw_mpi.io import TaskLog
method = {owner}.{method}
def fatal(*arguments):
    if MPI.COMM_WORLD.rank == 0 and {when}:
        os.kill(os.getpid(), signal.SIGKILL)
    return method(*arguments)
{owner}.{method} = fatal
"""


@pytest.mark.slow
def test_a_command_is_killed_and_resumed_on_other_numbers_of_ranks(cli, files, tmp_path):
    """The mask makes a map of the a_lm, whose rounding depends on the ranks."""
    write_signal(Field(MAPS[0, 1, 0]).alm(), "b.fits", overwrite=True)
    write_signal(1.0 * KEPT, "mask.fits")
    line = f"{LINE} --mask mask.fits --weights w.h5 --also p.fits keep=1,2 --resume"
    for ranks, fault in (
        (2, killed("TaskLog", "note", "arguments[1] == 'depth 1'")),
        (1, killed("OutputGroup", "mark_written", "arguments[1].name == 'p.fits'")),
    ):
        assert command(ranks, line, tmp_path, before=fault).returncode
        assert not names() & {"o.fits", "p.fits", "w.h5"}
    result = assert_succeeds(command(2, line, tmp_path))
    assert "kept from an earlier run: result 1, depth 1" in result.stdout
    assert names() == {"mask.fits", "o.fits", "p.fits", "w.h5"}

    def outputs():
        weight = IlcWeights.load("w.h5").map(0, 0, "healpix")
        return [read_signal("o.fits").values, read_signal("p.fits").values, weight.values]

    resumed = outputs()
    cli(line.replace("--resume", "--overwrite"))
    for ours, theirs in zip(resumed, outputs(), strict=True):
        assert error(ours, theirs) < 1e-9
