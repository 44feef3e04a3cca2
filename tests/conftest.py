import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import shutil
import signal
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Any other skip is a failure, and in CI so are these.
ALLOWED_SKIPS = () if os.environ.get("CI") else ("S2DW_TEST_DATA", "pys2let", "Octave")


def pytest_addoption(parser):
    parser.addoption("--with-slurm", action="store_true", help="submit the scripts of jobs/")
    parser.addoption("--with-hosts", action="store_true", help="run across .ci/with-hosts")


def under_mpi(config):
    return config.getoption("--only-mpi") or config.getoption("--with-mpi")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if under_mpi(config):
        from mpi4py import MPI

        if MPI.COMM_WORLD.rank:
            sys.stdout = open(os.devnull, "w")  # noqa: SIM115


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests that need a launcher are left out without one, where pytest-mpi would skip them."""
    launchers = {name: config.getoption(f"--with-{name}") for name in ("slurm", "hosts")}
    launchers["mpi"] = under_mpi(config)
    missing = [marker for marker, is_present in launchers.items() if not is_present]
    left_out = [item for item in items if any(map(item.get_closest_marker, missing))]
    items[:] = [item for item in items if item not in left_out]
    config.hook.pytest_deselected(items=left_out)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and not any(reason in str(report.longrepr) for reason in ALLOWED_SKIPS):
        report.outcome = "failed"
        report.longrepr = f"unexpected skip: {report.longrepr}"
    if report.failed and under_mpi(item.config):
        from mpi4py import MPI

        # The other ranks may be waiting for this one.
        print(f"FAILED on rank {MPI.COMM_WORLD.rank}: {item.nodeid}", file=sys.__stderr__)
        print(report.longreprtext, file=sys.__stderr__, flush=True)
        MPI.COMM_WORLD.Abort(1)
    return report


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_path(comm):
    """A temporary folder that is the same on every rank."""
    folder = comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None)
    yield Path(folder)
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)


@pytest.fixture
def real_data():
    if "S2DW_TEST_DATA" not in os.environ:
        pytest.skip("S2DW_TEST_DATA does not name the folder of WMAP and Earth maps")
    return Path(os.environ["S2DW_TEST_DATA"]).resolve()


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process, in a temporary folder. Expects success by default."""
    from s2dw_mpi.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(line, *words, fails=None):
        status = main([*line.split(), *map(str, words)])
        outcome = Outcome(status, *capsys.readouterr())
        if fails is None:
            assert status == 0, outcome.err
        else:
            assert status != 0
            assert outcome.err.count("s2dw-mpi: error:") == 1
            assert "Traceback" not in outcome.err
            assert fails in outcome.err
        return outcome

    return run
