"""A job that is requeued after it has written its output. A stand-in plays srun."""

import os
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from launching import BIN, ROOT
from oracles import random_alm

SRUN = """#!/usr/bin/env bash
[ "$1" != --mpi=none ] || exit 0
while [[ $1 == --* ]]; do shift; done
exec "$@"
"""


@pytest.mark.slow
@pytest.mark.parametrize(("restarts", "age", "status"), [(1, 0, 0), (1, 200, 1), (0, 0, 1)])
def test_only_an_output_of_the_job_itself_counts_as_finished(cli, restarts, age, status):
    np.save("sky.npy", random_alm(8))
    Path("my out.h5").write_text("finished")
    os.utime("my out.h5", (time.time() - age,) * 2)
    Path("srun").write_text(SRUN)
    Path("srun").chmod(0o755)
    env = os.environ | {
        "PATH": f"{Path.cwd()}:{os.environ['PATH']}",
        "S2DW_JOBS": str(ROOT / "jobs"),
        "S2DW_VENV": str(BIN.parent),
        "S2DW_SUBMITTED": str(int(time.time()) - 100),
        "SLURM_JOB_ID": "1",
        "SLURM_RESTART_COUNT": str(restarts),
    }
    words = ["bash", ROOT / "jobs/analysis.sbatch", "sky.npy", "my out.h5"]
    result = subprocess.run(words, env=env, capture_output=True, text=True, check=False)
    assert result.returncode == status, result.stderr
    assert "my out.h5 exists" in result.stderr
    assert Path("my out.h5").read_text() == "finished"
