"""Each script of jobs/, through a real sbatch. .ci/with-slurm starts a SLURM to run them in."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from launching import BIN, ROOT, assert_one_message, fault
from oracles import error, random_alm

from s2dw_mpi import Coefficients, Transform
from s2dw_mpi.io import open_scattering

pytestmark = pytest.mark.slurm
AWKWARD = "my $(map); 'one'.npy"


def submit(script, *words, options=(), env=None):
    """Waits for the job, and returns its log."""
    result = subprocess.run(
        [ROOT / "jobs/submit", "--wait", *options, ROOT / f"jobs/{script}.sbatch", *words],
        env=os.environ | {"S2DW_VENV": str(BIN.parent)} | (env or {}),
        timeout=200,
        check=False,
    )
    log = "".join(path.read_text() for path in sorted(Path().glob("slurm-*.out")))
    assert result.returncode == 0, log
    return log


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
    warn = "os.system('scancel --batch --signal=USR1 $SLURM_JOB_ID'); time.sleep(100)"
    stall = fault(f"if 'SLURM_RESTART_COUNT' not in os.environ: {warn}", rank=0)
    command = Path("slow/bin/s2dw-mpi")
    command.parent.mkdir(parents=True)
    command.write_text(f"#!{sys.executable}\n{stall}\nfrom s2dw_mpi.cli import main\nexit(main())")
    command.chmod(0o755)
    env = {"S2DW_VENV": str(Path("slow").resolve())}
    log = submit("analysis", AWKWARD, "out.h5", "--low-memory", options=["-n2"], env=env)
    assert "requeueing to resume" in log
    assert "resuming with 3 of" in log
    assert_holds("out.h5", random_alm(40))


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


def test_an_ilc():
    submit("ilc", AWKWARD, AWKWARD, "out.npy", "--fwhm", "0", "--units", "K", options=["-n2"])
    assert error(np.load("out.npy"), random_alm(40)) < 1e-10


def test_the_wrong_pmi_is_caught():
    words = ["srun", "-n2", "--mpi=none", BIN / "s2dw-mpi", "analysis", AWKWARD, "out.h5"]
    result = subprocess.run(words, capture_output=True, text=True, timeout=100, check=False)
    assert_one_message(result, "launcher started 2 processes")
    assert not Path("out.h5").exists()
