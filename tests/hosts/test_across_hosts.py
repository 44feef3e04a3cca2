"""Jobs across the four hosts of .ci/with-hosts, which share a disk and nothing else."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import healpy
import numpy as np
import pytest
from launching import assert_one_message, assert_succeeds, command, fault, launcher, python
from oracles import error

from s2dw_mpi import Coefficients

pytestmark = pytest.mark.hosts
JOB = "analysis sky.fits out.h5 --low-memory --overwrite"


@pytest.fixture(autouse=True)
def sky(cli):
    """A masked map, and its analysis by one process."""
    values = np.random.default_rng(0).normal(size=12 * 64**2)
    values[20000:26000] = healpy.UNSEEN
    healpy.write_map("sky.fits", values, dtype=float)
    cli("analysis sky.fits serial.h5")


def assert_as_serial():
    pairs = zip(Coefficients.load("out.h5"), Coefficients.load("serial.h5"), strict=True)
    assert all(error(ours, serial) < 1e-11 for ours, serial in pairs)


def bytes_from(host):
    line = next(
        row for row in Path("/proc/net/dev").read_text().splitlines() if f"link{host}:" in row
    )
    return int(line.split(":")[1].split()[0])


def test_the_ranks_are_on_four_hosts():
    script = """
import socket
from mpi4py import MPI
world = MPI.COMM_WORLD
found = world.gather((socket.gethostname(), world.Split_type(MPI.COMM_TYPE_SHARED).size))
world.rank or print(found)
"""
    assert (
        assert_succeeds(python(4, "-c", script)).stdout
        == f"{[(f'host{i}', 1) for i in (1, 2, 3, 4)]}\n"
    )


@pytest.mark.parametrize("flags", ["", "--l-ranks 2 --depth-groups 2"])
def test_analysis_and_synthesis_agree_with_one_process(cli, flags):
    before = bytes_from(4)
    assert_succeeds(command(4, f"{JOB} {flags}", "."))
    assert bytes_from(4) - before > 200_000
    assert_as_serial()
    assert_succeeds(command(4, f"synthesis out.h5 back.fits {flags}", "."))
    cli("synthesis serial.h5 expected.fits")
    assert error(healpy.read_map("back.fits"), healpy.read_map("expected.fits")) < 1e-11


def test_a_host_that_is_cut_off_loses_nothing():
    Path("out.h5").write_bytes(b"an earlier output")
    cut = fault("os.system('ip link set eth0 down'); open('cut', 'w').close()")
    words = [*launcher(4), sys.executable, "-c", f"{cut}\nfrom s2dw_mpi.cli import main\nmain()"]
    with subprocess.Popen([*words, *JOB.split()], stdin=subprocess.DEVNULL) as job:
        subprocess.run(["sh", "-c", "until [ -e cut ]; do sleep 0.1; done"], check=True, timeout=60)
        with suppress(subprocess.TimeoutExpired):
            assert job.wait(2)
        # As a scheduler does when a node stops answering. Only this job is on these hosts.
        for host in "1234":
            for process in subprocess.check_output(["ip", "netns", "pids", f"host{host}"]).split():
                with suppress(ProcessLookupError):
                    os.kill(int(process), signal.SIGKILL)
        job.kill()
    subprocess.run(["ip", "-n", "host4", "link", "set", "eth0", "up"], check=True)
    assert Path("out.h5").read_bytes() == b"an earlier output"
    assert "resuming with 3 of 8" in assert_succeeds(command(3, f"{JOB} --resume", ".")).stdout
    assert_as_serial()


def test_a_folder_that_is_local_to_each_host_is_named():
    result = command(4, "analysis sky.fits /mnt/out.h5", ".")
    assert_one_message(result, "on host2 finds no such file, so that folder is probably local")
