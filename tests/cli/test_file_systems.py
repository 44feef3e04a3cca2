"""The habits of NFS, Lustre and node-local disks, mocked under a real mpiexec."""

import numpy as np
import pytest
from launching import assert_one_message, assert_succeeds, command
from oracles import error, random_alm

from s2dw_mpi import Coefficients, Transform

# Each starts several interpreters.
pytestmark = pytest.mark.slow

# On NFS, flock is a lock on every byte, which blocks the locks that ROMIO takes to write.
NFS_LOCKS = """
import fcntl, struct
whole = struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0)
fcntl.flock = lambda descriptor, _: fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, whole)
"""


def misdirected(ending, other, seconds=1000):
    """For so many seconds, rank 1 opens `other` in place of any name with this ending."""
    return f"""
import os, re, time
from mpi4py import MPI
from s2dw_mpi.io.storage import sharing
sharing.PATIENCE_SECONDS, real, since = {2 if seconds < 1 else 0.3}, os.open, []
def stale(path, *more, **options):
    if re.search(r"{ending}$", str(path)):
        since.append(time.monotonic())
        path = "{other}" if since[-1] - since[0] < {seconds} else path
    return real(path, *more, **options)
if MPI.COMM_WORLD.rank == 1:
    os.open = stale
"""


@pytest.fixture
def folder(tmp_path):
    np.save(tmp_path / "alm.npy", random_alm(24))
    np.save(tmp_path / "old.npy", random_alm(24, seed=1))
    (tmp_path / "empty").touch()
    return tmp_path


def assert_right(folder):
    loaded = Coefficients.load(folder / "out.h5")
    assert error(Transform(loaded.wavelets).synthesis(loaded), random_alm(24)) < 1e-13


def test_the_lock_does_not_block_mpi_io_on_nfs(folder):
    env = {"ROMIO_FSTYPE_FORCE": "nfs:"}
    assert_succeeds(command(2, "analysis alm.npy out.h5", folder, before=NFS_LOCKS, env=env))
    assert_right(folder)


@pytest.mark.parametrize(
    ("line", "ending", "other", "cause"),
    [
        ("analysis alm.npy out.h5", "partial", "empty", "cache of names is stale"),
        ("analysis alm.npy out.h5", "partial", "absent", "local to each node"),
        ("analysis alm.npy out.h5", "alm.npy", "old.npy", "sees another file"),
        ("convert alm.npy out.fits", "partial", "empty", "cache of names is stale"),
        ("simulate out.fits -B 16", r"\.s2dw-\w+", "absent", "local to each node"),
    ],
)
def test_a_rank_that_sees_another_file_stops_the_job(folder, line, ending, other, cause):
    result = command(2, line, folder, before=misdirected(ending, other))
    assert_one_message(result, cause)
    assert "rank 1 on" in result.stderr
    assert sorted(path.name for path in folder.iterdir()) == ["alm.npy", "empty", "old.npy"]


def test_a_cache_that_catches_up_is_waited_for(folder):
    late = misdirected("partial", "absent", 0.5)
    assert_succeeds(command(2, "analysis alm.npy out.h5", folder, before=late))
    assert_right(folder)


def test_hints_may_be_as_long_as_the_library_allows(folder):
    line, hints = "analysis alm.npy out.h5", "romio_lustre_cb_lock_ahead_write=1"
    assert_one_message(
        command(2, line, folder, env={"S2DW_MPI_HINTS": 9 * "x" * 99 + hints}), "long"
    )
    assert_succeeds(command(2, line, folder, env={"S2DW_MPI_HINTS": hints}))
    assert_right(folder)
