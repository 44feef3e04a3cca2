"""Each script of jobs/, through a real sbatch. .ci/with-slurm starts a SLURM to run them in."""

import json
import mmap
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from launching import BIN, ROOT, assert_one_message, fault
from oracles import error, random_alm

from s2dw_mpi import Coefficients, Transform
from s2dw_mpi.io import open_scattering

pytestmark = pytest.mark.slurm
AWKWARD = "my $(map); 'one'.npy"
WARN_AND_STALL = (
    "if 'SLURM_RESTART_COUNT' not in os.environ: "
    "os.system('scancel --batch --signal=USR1 $SLURM_JOB_ID'); time.sleep(100)"
)
# Both tasks of an array stall. That which LATE_TASK names gets the warning of its time limit, and
# the other goes on once the first has restarted.
ONE_TASK_IS_LATE = """
import os, pathlib, time
array, task = os.environ['SLURM_ARRAY_JOB_ID'], os.environ['SLURM_ARRAY_TASK_ID']
running, restarted = pathlib.Path(f'{array}.running'), pathlib.Path(f'{array}.restarted')
def wait_for(path):
    while not path.exists():
        time.sleep(0.1)
def stall():
    if 'SLURM_RESTART_COUNT' in os.environ:
        restarted.touch()
    elif task == os.environ['LATE_TASK']:
        wait_for(running)
        os.system(f'scancel --batch --signal=USR1 {array}_{task}')
        time.sleep(100)
    else:
        running.touch()
        wait_for(restarted)
"""


def start(script, *words, options=(), env=None):
    """Returns the job's id."""
    return subprocess.check_output(
        [ROOT / "jobs/submit", "--parsable", *options, ROOT / f"jobs/{script}.sbatch", *words],
        env=os.environ | {"S2DW_VENV": str(BIN.parent)} | (env or {}),
        text=True,
    ).strip()


def listed(job, field, *options):
    """A field of each of a job's tasks, in order."""
    words = ["squeue", "--noheader", "--array", "--sort=i", f"--jobs={job}", f"--Format={field}"]
    return subprocess.check_output([*words, *options], text=True).split()


def finish(job):
    """Waits for a job, and returns the logs. `sbatch --wait` would look only every 2 to 32 s."""
    deadline = time.monotonic() + 200
    states = []
    while time.monotonic() < deadline:
        states = listed(job, "state", "--states=all")
        if not set(states) & {"PENDING", "CONFIGURING", "RUNNING", "COMPLETING", "REQUEUED"}:
            break
        time.sleep(0.2)
    log = "".join(path.read_text() for path in sorted(Path().glob("slurm-*.out")))
    assert set(states) == {"COMPLETED"}, log
    return log


def submit(script, *words, options=(), env=None):
    return finish(start(script, *words, options=options, env=env))


def restarts(job):
    return [int(count) for count in listed(job, "restartcnt", "--states=all")]


def with_fault(code):
    """The environment of a job whose s2dw-mpi first runs some Python."""
    command = Path("faulty/bin/s2dw-mpi")
    command.parent.mkdir(parents=True)
    command.write_text(f"#!{sys.executable}\n{code}\nfrom s2dw_mpi.cli import main\nexit(main())")
    command.chmod(0o755)
    return {"S2DW_VENV": str(Path("faulty").resolve())}


def assert_holds(path, alm):
    loaded = Coefficients.load(path)
    assert error(Transform(loaded.wavelets).synthesis(loaded), alm) < 1e-13


@pytest.fixture(autouse=True)
def folder(cli):
    np.save(AWKWARD, random_alm(40))


@pytest.mark.parametrize(
    ("script", "options", "env"),
    [
        ("analysis", ["--nodes=1", "--ntasks-per-node=2"], {}),
        ("analysis", ["--ntasks=2"], {"SBATCH_EXPORT": "NONE"}),
        ("analysis", ["--ntasks=2", "--export=NONE"], {}),
        ("hybrid", ["--ntasks=2"], {}),
    ],
)
def test_one_analysis(script, options, env):
    # --l-ranks 2 is refused unless the two tasks are one world.
    log = submit(script, AWKWARD, "out.h5", "--l-ranks", "2", options=options, env=env)
    assert log.count("wrote out.h5") == 1
    assert_holds("out.h5", random_alm(40))


def test_the_tasks_of_each_node_are_all_used():
    log = submit("analysis", AWKWARD, "out.h5", options=["--nodes=1", "--ntasks-per-node=3"])
    assert "layout on 3 ranks" in log


def test_an_array_reaches_past_the_largest_index():
    Path("maps.txt").write_text("absent.npy\n" * 1498 + f"{AWKWARD}\n" * 3)
    env = {"S2DW_LINES_PER_TASK": "2"}
    submit("array", "maps.txt", "results", options=["--array=750-751"], env=env)
    assert sorted(path.name[:4] for path in Path("results").iterdir()) == ["1499", "1500", "1501"]
    assert_holds(f"results/1501_{AWKWARD}.h5", random_alm(40))


def test_a_job_near_its_time_limit_requeues_itself_and_resumes():
    """The first run stalls at depth 3, and has SLURM send the warning that its script asks for."""
    env = with_fault(fault(WARN_AND_STALL, rank=0))
    # As if it were submitted by the task of an array that had used up its requeues.
    env |= {"SLURM_ARRAY_JOB_ID": "9999", "SLURM_ARRAY_TASK_ID": "1", "SLURM_RESTART_COUNT": "10"}
    log = submit("analysis", AWKWARD, "out.h5", "--low-memory", options=["-n2"], env=env)
    assert "requeueing to resume" in log
    assert "resuming with 3 of" in log
    assert_holds("out.h5", random_alm(40))


def test_only_the_late_task_of_an_array_is_requeued():
    """The last task has the array's own job id, and the first has another."""
    Path("maps.txt").write_text(f"{AWKWARD}\n" * 2)
    env = with_fault(ONE_TASK_IS_LATE + fault("stall()"))
    jobs = {}
    for late in ("1", "2"):
        words = ["maps.txt", f"late{late}", "--low-memory"]
        jobs[late] = start("array", *words, options=["--array=1-2"], env=env | {"LATE_TASK": late})
    finish(jobs["1"])
    log = finish(jobs["2"])
    assert restarts(jobs["1"]) == [1, 0]
    assert restarts(jobs["2"]) == [0, 1]
    assert log.count("resuming with 3 of") == 2
    for name in ("late1/1", "late1/2", "late2/1", "late2/2"):
        assert_holds(f"{name}_{AWKWARD}.h5", random_alm(40))


def test_a_restart_removes_only_the_shared_memory_that_no_job_can_need():
    stale, mapped, new = (Path(f"/dev/shm/mpich_shm_test_{name}") for name in "abc")
    for path, age in ((stale, 100), (mapped, 100), (new, -100)):
        path.write_bytes(b"0")
        os.utime(path, (time.time() - age,) * 2)
    script = f"export SLURM_RESTART_COUNT=1; . '{ROOT}/jobs/common.sh'"
    words = ["salloc", "--quiet", "-n1", "bash", "-c", script]
    with mapped.open("rb") as file, mmap.mmap(file.fileno(), 1, access=mmap.ACCESS_READ):
        subprocess.run(words, env=os.environ | {"S2DW_JOBS": str(ROOT / "jobs")}, check=True)
    assert [path.exists() for path in (stale, mapped, new)] == [False, True, True]
    mapped.unlink()
    new.unlink()


def test_many_maps_in_one_job():
    np.save("second.npy", random_alm(20))
    Path("maps.txt").write_bytes(f"{AWKWARD}\r\nsecond.npy\r\n".encode())
    log = submit("many", "maps.txt", "results", "-N", "2", options=["-n2"])
    assert "inputs 2, groups 2" in log
    assert_holds(f"results/{Path(AWKWARD).stem}.h5", random_alm(40))
    assert_holds("results/second.h5", random_alm(20))
    assert "resuming with 2 of 2" in submit("many", "maps.txt", "results", "-N", "2")


def test_an_array_of_maps():
    np.save("second.npy", random_alm(20))
    Path("maps.txt").write_bytes(f"{AWKWARD}\r\nsecond.npy\r\n".encode())
    submit("array", "maps.txt", "results", "-N", "2", options=["--array=1-2"])
    assert_holds(f"results/1_{AWKWARD}.h5", random_alm(40))
    assert_holds("results/2_second.npy.h5", random_alm(20))


@pytest.mark.parametrize(("sweep", "sizes"), [("strong", [64, 64]), ("weak", [32, 40])])
def test_scaling_sweeps(sweep, sizes):
    submit(f"{sweep}_scaling", "result.json", "-B", "64", "--rounds", "1", options=["-n2"])
    rows = json.loads(Path("result.json").read_text())[sweep]
    assert [(row["ranks"], row["band_limit"]) for row in rows] == list(enumerate(sizes, 1))
    assert all(0 < row["error"] < 1e-13 for row in rows)


def test_the_string_search(cli):
    cli("strings simulate sky.fits -B 16 --tension 1e-4 --density 0.1")
    words = "sky.fits model.h5 report.json -B 16 --density 0.1"
    submit("strings", *words.split(), options=["-n2"])
    assert json.loads(Path("report.json").read_text())["p_value"] == 0.01


def test_significance():
    submit("significance", AWKWARD, "--report", "r.json", "--simulations", "5", options=["-n2"])
    assert json.loads(Path("r.json").read_text())["simulations"] == 5


def test_scattering():
    submit("scattering", AWKWARD, AWKWARD, "out.nc", "-J", "1", options=["-n2"])
    with open_scattering("out.nc") as result:
        assert result.sizes["map"] == 2
        np.testing.assert_allclose(result["mean"], result["vector"][0])


def test_an_ilc_requeues_itself_and_resumes():
    env = with_fault(f"""
import os, time
from s2dw_mpi.apps.separation.combination import Combination
of = Combination.of
def stalled(*arguments):
    if os.environ['SLURM_PROCID'] == '0':
        {WARN_AND_STALL}
    return of(*arguments)
Combination.of = stalled
""")
    words = [AWKWARD, AWKWARD, "out.npy", "--fwhm", "0", "--units", "K"]
    log = submit("ilc", *words, options=["-n2"], env=env)
    assert "kept from an earlier run: fits of channels 0 to 1" in log
    assert not Path("out.npy.steps").exists()
    assert error(np.load("out.npy"), random_alm(40)) < 1e-10


def test_the_wrong_pmi_is_caught():
    words = ["srun", "-n2", "--mpi=none", BIN / "s2dw-mpi", "analysis", AWKWARD, "out.h5"]
    result = subprocess.run(words, capture_output=True, text=True, timeout=100, check=False)
    assert_one_message(result, "launcher started 2 processes")
    assert not Path("out.h5").exists()
