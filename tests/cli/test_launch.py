"""Launches that must be refused, and launches that must work."""

import shlex
import sys

import numpy as np
import pytest
from launching import BIN, assert_one_message, assert_succeeds, command, launcher, python, run
from oracles import random_alm

from s2dw_mpi import Coefficients

# Each starts several interpreters.
pytestmark = pytest.mark.slow

JOB = "analysis alm.npy out.h5"
WORDS = [sys.executable, "-m", "s2dw_mpi", *JOB.split()]
STEP = {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "64", "SLURM_PROCID": "0"}
NO_MPI = {"MPI4PY_LIBMPI": "/absent/libmpi.so"}
# An MPI that does not know the launcher, and so starts every process as a world of one.
LONE_MPI = """
import os, time
from s2dw_mpi.cli import launch
def import_mpi():
    own = dict(os.environ)
    for name in [name for name in own if name.startswith(("PMI", "SLURM", "PALS", "FLUX"))]:
        del os.environ[name]
    from mpi4py import MPI
    os.environ.update(own)
    return MPI
launch.import_mpi, time.sleep = import_mpi, lambda _: None
"""


@pytest.fixture
def folder(tmp_path):
    np.save(tmp_path / "alm.npy", random_alm(16))
    return tmp_path


@pytest.mark.parametrize(
    "env",
    [
        {"PMI_PORT": "localhost:1", "PMI_ID": "3"},
        {"PMI_PORT": "localhost:1", "PMI_ID": "0", "MPI_LOCALNRANKS": "4"},
        {"PALS_RANKID": "5"},
        {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "8"},
        {"FLUX_TASK_RANK": "0", "FLUX_JOB_SIZE": "4"},
        STEP | {"PMI_SIZE": "1", "PMI_RANK": "0"},
        STEP | {"PMI_SIZE": "1", "PMI_RANK": "0", "PMI_FD": "77", "SLURM_PROCID": "9"},
    ],
)
def test_lone_copies_are_refused(folder, env):
    result = command(0, JOB, folder, before=LONE_MPI, env=env)
    assert result.returncode == 1
    assert result.stderr == "" or "MPI sees each alone" in result.stderr  # only rank 0 speaks
    assert not (folder / "out.h5").exists()


def test_the_tasks_of_pbsdsh_are_separate_jobs(folder):
    assert_succeeds(command(0, JOB, folder, env=NO_MPI | {"PBS_VNODENUM": "2", "PBS_TASKNUM": "4"}))


def test_a_launch_through_a_port_is_one_world(folder):
    result = run([BIN / "mpiexec", "-pmi-port", "-n", "2", *WORDS], cwd=folder)
    assert assert_succeeds(result).stdout.count("layout on 2 ranks: depths 0 to 4 as") == 1


@pytest.mark.parametrize("line", ["--help", "--version", "mask --help-all", "plan -B 64"])
def test_what_only_prints_needs_no_mpi(folder, line):
    shell = STEP | NO_MPI | {"SLURM_PTY_PORT": "1"}
    alone = assert_succeeds(command(0, line, folder, env=shell)).stdout
    assert alone
    assert assert_succeeds(command(2, line, folder, env=NO_MPI)).stdout == alone


def test_a_wrong_plan_gets_one_message(folder):
    assert_one_message(command(2, "plan -B 0", folder), "band limit")


def test_one_rank_inside_a_large_step_runs(folder):
    inner = " ".join(f"{name}={value}" for name, value in STEP.items()).split()
    assert_succeeds(
        run([BIN / "mpiexec", "-n", "1", "env", *inner, *WORDS], cwd=folder, env=NO_MPI)
    )


@pytest.mark.parametrize(
    ("imports", "closing"),
    [("from mpi4py import MPI", True), ("from mpi4py import MPI", False), ("", True)],
)
def test_a_ranks_script_can_run_the_command(folder, imports, closing):
    script = f"""{imports}
import os, subprocess
words = {WORDS[:-1]} + [f"{{os.getpid()}}.h5"]
subprocess.run(words, check=True, close_fds={closing})
subprocess.run(words[:3] + ["info"], check=True, close_fds={closing})
"""
    assert_succeeds(python(2, "-c", script, cwd=folder))
    assert [Coefficients.load(path).wavelets.band_limit for path in folder.glob("*.h5")] == [16, 16]


def test_a_rank_can_launch_a_job_of_its_own(folder):
    words = [str(BIN / "mpiexec"), "-n", "2", *WORDS]
    script = f"from mpi4py import MPI\nimport subprocess\nsubprocess.run({words}, check=True)"
    assert "layout on 2 ranks" in assert_succeeds(python(1, "-c", script, cwd=folder)).stdout


def test_a_shell_script_that_gives_each_rank_its_own_files_is_refused(folder):
    result = run([*launcher(2), "sh", "-c", shlex.join(WORDS) + ".$$"], cwd=folder)
    assert_one_message(result, "pass --independent; the ranks' files differ")


def test_a_shell_script_between_the_launcher_and_the_command_keeps_the_world(folder):
    result = run([*launcher(2), "sh", "-c", shlex.join(WORDS) + " && true"], cwd=folder)
    assert assert_succeeds(result).stdout.count("layout on 2 ranks") == 1


def test_more_threads_than_bound_cores_get_a_warning(folder):
    bind = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
    result = assert_succeeds(command(2, f"{JOB} --threads 2", folder, before=bind))
    assert result.stderr.count("a rank is bound to 1 core;") == 1
    assert not assert_succeeds(command(2, f"{JOB} --overwrite -q", folder, before=bind)).stderr
