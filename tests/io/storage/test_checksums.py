"""A checksum changes with what a result depends on, and with nothing else."""

import os
import shutil

import numpy as np
import pytest
from oracles import random_alm

from s2dw_mpi import S2dwError
from s2dw_mpi.io import checksum_of
from s2dw_mpi.sphere import DistributedAlm, SkyMap


def test_a_file_counts_by_its_bytes_and_not_by_its_time(tmp_path):
    path = tmp_path / "map"
    path.write_bytes(bytes(3_000_000))
    copy = shutil.copy(path, tmp_path / "copy")
    assert checksum_of(copy) == checksum_of(path)
    status = path.stat()
    path.write_bytes(bytes(1_500_000) + b"1" + bytes(1_499_999))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert checksum_of(copy) != checksum_of(path)
    with pytest.raises(S2dwError, match="absent"):
        checksum_of(tmp_path / "absent")


def test_a_signal_counts_by_its_values_gaps_spin_and_grid():
    values = np.arange(192.0)
    sky = SkyMap.from_array(values)
    alm = random_alm(8)
    signals = [
        sky,
        sky.masked(values > 0),  # The pixel that it masks is zero anyway.
        SkyMap.from_array(np.roll(values, 1)),
        SkyMap.from_array(values + 0j),
        SkyMap.from_array(values + 0j, spin=2),
        SkyMap.from_array(values.reshape(8, 24), "gauss-legendre"),
        SkyMap.from_array(values.reshape(8, 24), "equiangular"),
        DistributedAlm.from_array(alm),
        DistributedAlm.from_array(alm.conj()),
    ]
    assert len(set(map(checksum_of, signals))) == len(signals)
    assert checksum_of(sky.with_values(values.copy(), source="other")) == checksum_of(sky)
