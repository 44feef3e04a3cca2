"""Each script of jobs/, through a real sbatch. .ci/with-slurm starts a SLURM to run them in."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from launching import BIN, ROOT, assert_one_message
from oracles import error, random_alm

from s2dw_mpi import Coefficients, Transform

pytestmark = pytest.mark.slurm
AWKWARD = "my $(map); 'one'.npy"


def submit(script, *words, options=()):
    """Waits for the job, and returns its log."""
    result = subprocess.run(
        [ROOT / "jobs/submit", "--wait", *options, ROOT / f"jobs/{script}.sbatch", *words],
        env=os.environ | {"S2DW_VENV": str(BIN.parent)},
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


@pytest.mark.parametrize(("script", "options"), [("analysis", []), ("hybrid", ["--ntasks=2"])])
def test_one_analysis(script, options):
    # --l-ranks 2 is refused unless the two tasks are one world.
    log = submit(script, AWKWARD, "out.h5", "--l-ranks", "2", options=options)
    assert log.count("wrote out.h5") == 1
    assert_holds("out.h5", random_alm(40))


def test_an_array_of_maps():
    np.save("second.npy", random_alm(20))
    Path("maps.txt").write_bytes(f"{AWKWARD}\r\nsecond.npy\r\n".encode())
    submit("array", "maps.txt", "results", "-N", "2", options=["--array=1-2"])
    assert_holds(f"results/1_{AWKWARD}.h5", random_alm(40))
    assert_holds("results/2_second.npy.h5", random_alm(20))


@pytest.mark.parametrize(("sweep", "sizes"), [("strong", [64, 64]), ("weak", [32, 40])])
def test_scaling_sweeps(sweep, sizes):
    submit(f"{sweep}_scaling", "result.json", "-B", "64", "--rounds", "1")
    rows = json.loads(Path("result.json").read_text())[sweep]
    assert [(row["ranks"], row["band_limit"]) for row in rows] == list(enumerate(sizes, 1))
    assert all(0 < row["error"] < 1e-13 for row in rows)


def test_the_string_search(cli):
    cli("strings simulate sky.fits -B 16 --tension 1e-4 --density 0.1")
    submit("strings", "sky.fits", "model.h5", "report.json", "-B", "16", "--density", "0.1")
    assert json.loads(Path("report.json").read_text())["p_value"] == 0.01


def test_the_wrong_pmi_is_caught():
    words = ["srun", "-n2", "--mpi=none", BIN / "s2dw-mpi", "analysis", AWKWARD, "out.h5"]
    result = subprocess.run(words, capture_output=True, text=True, timeout=100, check=False)
    assert_one_message(result, "launcher started 2 processes")
    assert not Path("out.h5").exists()
