"""What goes wrong on clusters, brought about for real under mpiexec."""

import json
import signal
import subprocess
import sys

import h5py
import healpy
import numpy as np
import pytest
from launching import assert_one_message, assert_succeeds, command, fault, python
from oracles import error, random_alm

from s2dw_mpi import Coefficients, S2dwError, Transform, Wavelets
from s2dw_mpi.io import open_signal, read_signal
from s2dw_mpi.transform import project

JOB = "analysis alm.npy out.h5 --alpha 1.5 --low-memory --overwrite"


@pytest.fixture
def folder(tmp_path):
    np.save(tmp_path / "alm.npy", random_alm(48))
    (tmp_path / "out.h5").write_bytes(b"an earlier output")
    return tmp_path


def assert_untouched(folder):
    assert (folder / "out.h5").read_bytes() == b"an earlier output"


def assert_complete(folder, size=48):
    expected = Transform(Wavelets(size, 3, 1.5)).analysis(random_alm(size))
    loaded = Coefficients.load(folder / "out.h5")
    assert all(error(a, b) < 1e-12 for a, b in zip(loaded, expected, strict=True))
    assert sorted(path.name for path in folder.iterdir()) == ["alm.npy", "out.h5"]


@pytest.mark.parametrize(("first", "second"), [(0, 2), (3, 0), (2, 3)])
@pytest.mark.slow
def test_a_killed_rank_leaves_a_state_that_any_rank_count_resumes(folder, first, second):
    assert command(
        first, JOB, folder, before=fault("os.kill(os.getpid(), signal.SIGKILL)")
    ).returncode
    assert_untouched(folder)
    finished = assert_succeeds(command(second, f"{JOB} --resume", folder)).stdout
    assert "resuming with 3 of 11" in finished or "resuming with 2 of 11" in finished
    assert_complete(folder)


def test_resuming_refuses_another_job_and_redoes_damage(folder, cli):
    command(0, JOB, folder, before=fault("os._exit(9)"))
    cli(f"{JOB} --resume -N 2", fails="different azimuthal band limit (3, now 2)")
    np.save("alm.npy", random_alm(48, seed=1))
    cli(f"{JOB} --resume", fails="different input")
    np.save("alm.npy", random_alm(48))
    journal = (folder / "out.h5.partial.json").read_text().splitlines()
    with (folder / "out.h5.partial").open("r+b") as file:
        file.seek(json.loads(journal[1])["extents"]["1"]["offset"])
        file.write(b"damage")
    assert "resuming with 2 of 11" in cli(f"{JOB} --resume").out
    assert_complete(folder)


STALL = """
import os, sys, time
from s2dw_mpi.io.storage import mpi_io, output
call, calls = mpi_io.ParallelFile._call, []
def stall(*_):
    print("stalled", flush=True)
    time.sleep(100)
def half(self, offset, data):
    calls.append(offset)
    if len(calls) == PLANE:
        call(self, offset, data[: len(data) // 2])
        stall()
    call(self, offset, data)
mpi_io.ParallelFile._call, output.Output._finish = half, stall
from s2dw_mpi.cli import main
main()
"""


@pytest.mark.parametrize(("plane", "finished"), [(1, 0), (8, 2), (0, 11)])
@pytest.mark.slow
def test_a_kill_in_the_middle_of_a_write(folder, plane, finished):
    """The job stalls half-way through a plane, or before the rename, and is killed from outside."""
    words = [sys.executable, "-c", f"PLANE = {plane}{STALL}", *JOB.split(), "-q"]
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"stalled\n"
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert_untouched(folder)
    if plane:
        depth, chi = divmod(plane - 1, 3)
        with h5py.File(folder / "out.h5.partial") as file:
            torn = file[f"depth/{depth}/coefficients"][chi].ravel()
        assert torn[: len(torn) // 2].all()
        assert not torn[len(torn) // 2 :].any()
    resumed = assert_succeeds(command(0, f"{JOB} --resume", folder)).stdout
    if finished:
        assert f"resuming with {finished} of 11" in resumed
    else:
        assert "resuming" not in resumed
    assert_complete(folder)


FORMS = {
    "file": lambda: open_signal("sky.fits"),
    "map": lambda: read_signal("sky.fits"),
    "array": lambda: healpy.read_map("sky.fits"),
    "a_lm": lambda: project(read_signal("sky.fits"), 48).alm.values,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_the_library_resumes_what_the_command_began(folder, cli, caplog, form):
    """On another number of ranks, whose fit of the map differs by rounding."""
    healpy.write_map("sky.fits", np.random.default_rng(0).normal(size=12 * 32**2), dtype=float)
    command(
        2, JOB.replace("alm.npy", "sky.fits -B 48"), folder, before=fault("os._exit(9)", rank=0)
    )
    transform = Transform(Wavelets(48, 3, 1.5))
    other = healpy.read_map("sky.fits")
    other[77] += 1e-6
    with pytest.raises(S2dwError, match="different input"):
        transform.analysis_to_file(other, "out.h5", overwrite=True, resume=True)
    with caplog.at_level("INFO", "s2dw_mpi"):
        transform.analysis_to_file(FORMS[form](), "out.h5", overwrite=True, resume=True)
    assert "resuming with 3 of 11" in caplog.text
    pairs = zip(Coefficients.load("out.h5"), transform.analysis(FORMS["map"]()), strict=True)
    assert all(error(a, b) < 1e-11 for a, b in pairs)


def test_the_command_resumes_what_the_library_began(folder, cli):
    script = """
import numpy as np
from s2dw_mpi import Transform, Wavelets
Transform(Wavelets(48, 3, 1.5)).analysis_to_file(np.load("alm.npy"), "out.h5", overwrite=True)
"""
    assert python(0, "-c", fault("os._exit(9)") + script, cwd=folder).returncode == 9
    assert "resuming with 3 of 11" in cli(f"{JOB} --resume").out
    assert_complete(folder)


@pytest.mark.parametrize("ranks", [0, 2])
@pytest.mark.slow
def test_sigterm_ends_the_job_and_says_how_to_go_on(folder, ranks):
    result = command(
        ranks, JOB, folder, before=fault("os.kill(os.getpid(), signal.SIGTERM)", rank=0)
    )
    assert result.returncode == 128 + signal.SIGTERM or (ranks and result.returncode)
    assert result.stderr.count("stopped by SIGTERM; repeat the command with --resume") == 1
    assert_untouched(folder)
    assert "resuming with 3 of 11" in assert_succeeds(command(0, f"{JOB} --resume", folder)).stdout
    assert_complete(folder)


@pytest.mark.parametrize("ranks", [0, 3])
@pytest.mark.parametrize(("depth", "rank"), [(0, 0), (3, 0), (3, "size - 1")])
@pytest.mark.slow
def test_a_disk_that_fills_gets_one_message(folder, ranks, depth, rank):
    full = "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    result = command(ranks, JOB, folder, before=fault(full, depth, rank))
    assert_one_message(result, "could not be written")
    assert_untouched(folder)
    assert_succeeds(command(0, f"{JOB} --resume", folder))
    assert_complete(folder)


@pytest.mark.slow
def test_a_write_that_fails_on_the_rank_that_gathers_writes_is_noticed(folder):
    """S2DW's format goes through plain MPI-IO whatever the build of h5py."""
    full = "resource.setrlimit(resource.RLIMIT_FSIZE, (30000, 30000))"
    job = JOB.replace("out.h5", "out.s2dw --grid s2dw")
    assert_one_message(command(3, job, folder, before=fault(full, 1, 0)), "File too large")
    assert not (folder / "out.s2dw").exists()


@pytest.mark.slow
def test_a_bug_on_one_rank_ends_them_all(folder):
    result = command(3, JOB, folder, before=fault("1 / 0"))
    assert result.returncode
    assert result.stderr.count("ZeroDivisionError") == 1
    assert_untouched(folder)


@pytest.mark.slow
def test_running_out_of_memory_on_one_rank_gets_one_message(folder):
    assert_one_message(command(2, JOB, folder, before=fault("raise MemoryError")), "out of memory")


@pytest.mark.slow
def test_an_error_in_the_callers_own_code_ends_all_ranks():
    script = """
import numpy as np
from mpi4py import MPI
from s2dw_mpi import Transform, Wavelets
transform = Transform(Wavelets(8), comm=MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank in FAILING:
    raise KeyError("the caller's own")
transform.analysis(np.zeros(36))
print("finished")
"""
    assert assert_succeeds(python(2, "-c", f"FAILING = []{script}")).stdout.count("finished") == 2
    result = python(2, "-c", f"FAILING = [1]{script}")
    assert result.returncode
    assert result.stderr.count("Traceback") == result.stderr.count("KeyError: ") == 1
    assert "finished" not in result.stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [("analysis absent.fits a.h5", "does not exist"), ("analysis -B x", "invalid int")],
)
@pytest.mark.slow
def test_every_rank_fails_and_one_speaks(folder, line, message):
    record = "import atexit, os, sys\nfrom s2dw_mpi import cli\nrun = cli.main\n"
    record += "def main():\n    status = run()\n"
    record += "    open(f'status{os.getpid()}', 'w').write(str(status))\n"
    record += (
        "    from mpi4py import MPI; MPI.COMM_WORLD.Barrier()\n    return status\ncli.main = main"
    )
    assert_one_message(command(3, line, folder, before=record), message)
    assert [path.read_text() != "0" for path in folder.glob("status*")] == [True] * 3


@pytest.mark.slow
def test_a_job_beyond_its_memory_is_refused_with_a_rank_count(folder):
    result = command(2, f"{JOB} -B 4096", folder, env={"S2DW_MPI_MEMORY": "400MB"})
    assert_one_message(result, "ranks with that much each would fit")


@pytest.mark.slow
def test_a_launcher_that_mpi_does_not_understand_is_refused(folder):
    srun = {
        "SLURM_STEP_ID": "0",
        "SLURM_STEP_NUM_TASKS": "4",
        "SLURM_NTASKS": "4",
        "SLURM_PROCID": "0",
    }
    assert_one_message(command(0, JOB, folder, env=srun), "launcher started 4 processes")
    assert_untouched(folder)
    assert_succeeds(command(0, f"{JOB} --independent", folder, env=srun))
    assert_succeeds(command(0, JOB, folder, env={"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}))


@pytest.mark.slow
def test_a_missing_mpi_library_says_what_to_install(folder):
    missing = {"MPI4PY_LIBMPI": str(folder / "libmpi.so")}
    assert_one_message(
        command(0, JOB, folder, env=missing | {"PMI_SIZE": "2"}), "pip install mpich"
    )
    assert_succeeds(command(0, JOB, folder, env=missing))


@pytest.mark.slow
def test_a_rank_has_one_thread_no_network_and_no_mpi_unless_asked(folder):
    watch = """
import atexit, os, sys
for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
    del os.environ[name]
network = ("socket.connect", "socket.getaddrinfo")
sys.addaudithook(lambda event, _: print(event) if event in network else None)
atexit.register(lambda: print(len(os.listdir("/proc/self/task")), "mpi4py.MPI" in sys.modules))
"""
    for line in (JOB, "synthesis out.h5 back.fits", "denoise back.fits clean.fits"):
        assert assert_succeeds(command(0, f"{line} -q", folder, before=watch)).stdout == "1 False\n"


@pytest.mark.parametrize("flags", ["", "--l-ranks 4", "--depth-groups 2"])
@pytest.mark.slow
def test_the_plan_predicts_the_bytes_exchanged(folder, cli, flags):
    np.save("alm.npy", random_alm(300))
    count = "import atexit, os\nfrom s2dw_mpi.parallel.team import Team\n"
    count += "atexit.register(lambda: os.write(1, b'%d ' % Team.bytes_sent))"
    real = assert_succeeds(command(4, f"analysis alm.npy a.h5 -q {flags}", folder, before=count))
    plan = json.loads(cli(f"plan -B 300 --ranks 4 --json {flags}").out)
    assert plan["bytes_exchanged"] == pytest.approx(sum(map(int, real.stdout.split())), rel=0.2)
    assert plan["file_bytes"] == pytest.approx((folder / "a.h5").stat().st_size, rel=0.02)
