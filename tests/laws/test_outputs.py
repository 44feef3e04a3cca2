"""A job's outputs change together or not at all, and nothing else changes."""

import argparse
import errno
import os
import shutil
import signal
from contextlib import contextmanager
from contextvars import Context
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import DATA, assert_one_message, assert_succeeds, command

from s2dw_mpi.cli import main, parser

OLD = b"an earlier output"
ILC = "ilc a.fits b.fits o.fits --weights w.h5 --tolerance 0.3"
SIGNIFICANCE = "significance a.fits -J 1 --simulations 19 --report o.json"
DETECT = "strings detect strings.fits --model model.h5 --nulls 19 --report o.json"
TRAIN = "strings train o.h5 -B 32 -N 2 -J 1 --nulls 19 --skies 10 --tensions 1e-5,1e-4"
MATLAB = "o.m o_scoeff.dat o_wcoeff.dat"


@dataclass(frozen=True)
class Job:
    line: str
    names: str  # of the outputs
    slow: bool = False

    @property
    def outputs(self):
        return self.names.split()


JOBS = [
    Job("analysis a.fits o.h5", "o.h5"),
    Job("analysis a.fits o.m --grid s2dw", MATLAB),
    Job("analysis --list list.txt .", "a.h5"),
    Job("continuous a.fits o.h5", "o.h5"),
    Job("synthesis c.h5 o.fits.gz", "o.fits.gz"),
    Job("convert a.fits o.npy", "o.npy"),
    Job("convert c.h5 o.h5 --full-resolution", "o.h5"),
    Job("plot kernels o.png -B 8", "o.png", slow=True),
    Job("export c.h5 o.fits -j 0,1", "o_depth0_orientation0.fits o_depth1_orientation0.fits"),
    Job("sample c.h5 sites.csv o.csv -j 3", "o.csv"),
    Job("wavelet o.fits -B 8", "o.fits"),
    Job("simulate o.fits -B 8", "o.fits"),
    Job("mask make mask.npy o.h5", "o.h5"),
    Job("mask apply c.h5 mask.npy o.h5", "o.h5"),
    Job("scattering a.fits o.nc -J 1", "o.nc"),
    Job("imitate a.fits o.fits -N 1 -J 1 --iterations 0 --report o.json", "o.fits o.json"),
    Job("stats c.h5 o.csv", "o.csv"),
    Job(f"{SIGNIFICANCE} --report-only", "o.json"),
    Job(SIGNIFICANCE, "o.json o.png", slow=True),
    Job("filter a.fits o.fits --l-range 2,5", "o.fits"),
    Job("local a.fits o.nc -J 1", "o.nc"),
    Job("denoise a.fits o.fits --noise-sigma 1 --report o.json", "o.fits o.json"),
    Job("deconvolve a.fits o.fits --noise-sigma 1 --fwhm 60 --report o.json", "o.fits o.json"),
    Job(ILC, "o.fits w.h5"),
    Job("strings simulate o.fits -B 16 --tension 1e-6 --strings-output s.fits", "o.fits s.fits"),
    Job(TRAIN, "o.h5", slow=True),
    Job(DETECT, "o.json o.png o_strings.fits o_gradient.fits o_edges.fits", slow=True),
    Job("verify edited.h5 --restamp", "edited.h5"),
]
WRITE_NOTHING = {"info", "plan"}

every_job = pytest.mark.parametrize(
    "job",
    [pytest.param(job, id=job.line, marks=[pytest.mark.slow] if job.slow else []) for job in JOBS],
)


def commands_of(group, prefix=""):
    if group.get_default("command"):
        yield prefix.strip()
    for action in group._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, member in action.choices.items():
                yield from commands_of(member, f"{prefix} {name}")


def test_every_command_is_in_the_table():
    commands = set(commands_of(parser.build()))
    tested = {name for name in commands for job in JOBS if job.line.startswith(f"{name} ")}
    assert commands - tested == WRITE_NOTHING


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(signal, "signal", lambda *_: None)
        for line in (
            "simulate a.fits -B 16 --noise-sigma 1",
            "simulate b.fits -B 16 --noise-sigma 2",
            "analysis a.fits c.h5",
            "strings simulate strings.fits -B 16",
        ):
            assert main([*line.split(), "-q"]) == 0
    np.save(folder / "mask.npy", (np.arange(12 * 8**2) > 20).astype(float))
    (folder / "sites.csv").write_text("lat,lon\n10,20\n")
    (folder / "list.txt").write_text("a.fits\n")
    shutil.copy(DATA / "string_model_v2.h5", folder / "model.h5")
    shutil.copy(folder / "c.h5", folder / "edited.h5")
    with h5py.File(folder / "edited.h5", "r+") as file:
        file["depth/0/coefficients"][0, 0, 0] = 1
    for name in ("o", "o.fits.bak", "o.partial", "ranking.json"):
        (folder / name).write_text("a bystander")
    return folder


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def prepare(job, inputs, folder):
    """Lays out the inputs and some old outputs. Returns the job's line, and what is there."""
    shutil.copytree(inputs, folder, dirs_exist_ok=True)
    if "--restamp" in job.line:
        return job.line, contents(folder)
    for name in job.outputs:
        (folder / name).write_bytes(OLD)
    return f"{job.line} --overwrite", contents(folder)


def states(job, before, after):
    """Whether each output is old, new or missing."""
    return {
        "missing" if name not in after else "old" if after[name] == before[name] else "new"
        for name in job.outputs
    }


def without_resumable(files):
    """Leaves out what a failed job keeps on purpose: its simulations, steps or finished depths."""
    journals = [name for name in files if name.endswith(".partial.json")]
    kept = {*journals, *(name.removesuffix(".json") for name in journals)}
    kept |= {name for name in files if ".simulations/" in name or ".steps/" in name}
    return {name: data for name, data in files.items() if name not in kept}


@contextmanager
def preceded(name, action):
    """Calls `action` with the arguments of each call of a function of `os`, before that call."""
    function = getattr(os, name)

    def call(*arguments, **keywords):
        action(*arguments)
        return function(*arguments, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, name, call)
        yield


def no_room():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@every_job
def test_no_moment_shows_a_new_output_beside_an_old_one(job, inputs, tmp_path, cli):
    """What is on disk before each flush and rename is what a SIGKILL there would leave."""
    line, before = prepare(job, inputs, tmp_path)
    at_flushes = []
    at_renames = []
    with (
        preceded("fsync", lambda _: at_flushes.append(contents(tmp_path))),
        preceded("replace", lambda *_: at_renames.append(contents(tmp_path))),
    ):
        cli(line)
    after = contents(tmp_path)

    assert states(job, before, after) == {"new"}
    assert after.keys() == before.keys()
    assert {name for name in before if after[name] != before[name]} == set(job.outputs)
    assert states(job, before, at_flushes[0]) == {"old"}
    for moment in at_flushes:
        assert states(job, before, moment) in ({"old"}, {"new"})
    assert len(at_renames) >= len(job.outputs)
    for moment in at_renames:
        assert not {"old", "new"} <= states(job, before, moment)
        for name in job.outputs:
            assert before[name] in (moment.get(name), moment.get(f"{name}.partial.old"))
            assert after[name] in (moment.get(name), moment.get(f"{name}.partial"))


@every_job
def test_a_disk_that_fills_at_any_output_changes_none(job, inputs, tmp_path, cli):
    line, before = prepare(job, inputs, tmp_path)
    for name in job.outputs:

        def fill(descriptor, partial=tmp_path / f"{name}.partial"):
            if partial.exists() and os.path.samestat(os.fstat(descriptor), partial.stat()):
                no_room()

        with preceded("fsync", fill):
            cli(line, fails=f"{name} could not be written: No space left")
        assert without_resumable(contents(tmp_path)) == before


@every_job
@pytest.mark.slow
def test_a_second_job_is_refused_while_the_first_writes(job, inputs, tmp_path, cli):
    line, before = prepare(job, inputs, tmp_path)
    refused = []

    def start_others(_):
        if refused:
            return
        refused.append(line)
        during = contents(tmp_path)
        # A new context knows nothing of the first job's claims, as another process would not.
        Context().run(cli, line, fails="another job is writing")
        for name in job.outputs:
            other = f"ilc a.fits b.fits other.fits --weights {name} --overwrite --tolerance 0.3"
            Context().run(cli, other, fails=f"another job is writing {name}")
        assert contents(tmp_path) == during

    with preceded("fsync", start_others):
        cli(line)
    assert refused
    assert states(job, before, contents(tmp_path)) == {"new"}


@pytest.mark.parametrize("failing", range(4))
def test_a_rename_that_fails_undoes_the_others(inputs, tmp_path, cli, failing):
    line, before = prepare(Job(ILC, "o.fits w.h5"), inputs, tmp_path)
    renames = []

    def count(*paths):
        renames.append(paths)
        if len(renames) == failing + 1:
            no_room()

    with preceded("replace", count):
        cli(line, fails="No space left on device; no output was changed")
    assert contents(tmp_path) == before


def test_a_name_that_is_taken_meanwhile_is_kept_and_stops_the_rest(inputs, tmp_path, cli):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    before = contents(tmp_path)

    def take(_):
        if Path("w.h5.partial").exists():
            Path("w.h5").write_bytes(OLD)

    with preceded("fsync", take):
        cli(ILC, fails="w.h5 exists")
    assert contents(tmp_path) == before | {"w.h5": OLD}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("convert o.partial o", "would replace"),
        ("ilc a.fits b.fits o.h5 --weights o.h5.partial --tolerance 0.3", "would replace"),
        ("ilc a.fits b.fits c.h5", "if it is a channel"),
    ],
)
def test_a_slip_that_would_destroy_a_file_is_refused(inputs, tmp_path, cli, line, message):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    Path("o").unlink()
    shutil.copy("c.h5", "o.partial")
    before = contents(tmp_path)
    cli(line, fails=message)
    assert contents(tmp_path) == before


def stopped_at_rename(number, stop):
    return f"""
import os, signal
replace, calls = os.replace, []
def stopping(*paths):
    calls.append(paths)
    if len(calls) == {number}:
        os.kill(os.getpid(), signal.{stop})
    replace(*paths)
os.replace = stopping
"""


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "rename"), [(0, 1), (0, 2), (0, 3), (0, 4), (2, 3)])
def test_sigterm_waits_for_the_renames(inputs, tmp_path, ranks, rename):
    job = Job(ILC, "o.fits w.h5")
    line, before = prepare(job, inputs, tmp_path)
    result = command(ranks, line, tmp_path, before=stopped_at_rename(rename, "SIGTERM"))
    assert "stopped by SIGTERM" in result.stderr
    assert states(job, before, contents(tmp_path)) == {"new"}
    assert contents(tmp_path).keys() == before.keys()


@pytest.mark.slow
@pytest.mark.parametrize("rename", [1, 2, 3, 4])
def test_the_next_job_clears_up_after_a_sigkill(inputs, tmp_path, cli, rename):
    job = Job(ILC, "o.fits w.h5")
    line, before = prepare(job, inputs, tmp_path)
    result = command(0, line, tmp_path, before=stopped_at_rename(rename, "SIGKILL"))
    assert result.returncode == -signal.SIGKILL
    assert not {"old", "new"} <= states(job, before, contents(tmp_path))
    cli(line)
    assert states(job, before, contents(tmp_path)) == {"new"}
    assert contents(tmp_path).keys() == before.keys()


def before_the_weights(action):
    return f"""
import os, resource, signal
from s2dw_mpi.apps import IlcWeights
save = IlcWeights.save
def faulty(*arguments, **keywords):
    {action}
    save(*arguments, **keywords)
IlcWeights.save = faulty
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [0, 2])
def test_a_stop_or_a_full_disk_between_two_outputs_changes_neither(inputs, tmp_path, ranks):
    line, before = prepare(Job(ILC, "o.fits w.h5"), inputs, tmp_path)
    stop = before_the_weights("os.kill(os.getpid(), signal.SIGTERM)")
    assert "stopped by SIGTERM" in command(ranks, line, tmp_path, before=stop).stderr
    assert contents(tmp_path) == before
    full = before_the_weights("resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))")
    assert_one_message(command(ranks, line, tmp_path, before=full), "no output was changed")
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_job_may_have_more_outputs_than_the_usual_limit_on_open_files(inputs, tmp_path, cli):
    cli("analysis", inputs / "a.fits", "c.h5", "-N", 15)
    limit = "import resource as r\nr.setrlimit(r.RLIMIT_NOFILE, (32, 1024))"
    assert_succeeds(command(0, "export c.h5 o.npy --all", tmp_path, before=limit))
    assert len(list(tmp_path.glob("o_*.npy"))) > 32
