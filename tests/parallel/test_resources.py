import re

import numpy as np
import pytest

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.parallel import resources
from s2dw_mpi.parallel.team import Team


def lay(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def test_a_version_2_limit_on_an_ancestor_counts(tmp_path):
    files = {
        "proc/meminfo": "MemTotal: 9000 kB\nMemAvailable:    8000 kB\n",
        "proc/self/cgroup": "0::/job/step\n",
        "sys/fs/cgroup/job/memory.max": "5000\n",
        "sys/fs/cgroup/job/memory.stat": "anon 1000\nfile 3000\nshmem 600\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
    }
    lay(tmp_path, files)
    assert dict(resources.memory_pools(tmp_path)) == {"node": 8192000, "/job": 3400}


def test_a_version_1_limit_counts(tmp_path):
    files = {
        "proc/self/cgroup": "5:cpu:/other\n4:memory:/job\n",
        "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "7000\n",
        "sys/fs/cgroup/memory/job/memory.stat": "rss 10\ntotal_rss 500\ntotal_shmem 70\n",
    }
    lay(tmp_path, files)
    assert dict(resources.memory_pools(tmp_path)) == {"/job": 6430}


def test_a_refusal_names_a_rank_count_that_fits(monkeypatch):
    monkeypatch.setattr(resources, "memory_pools", lambda: [("node", 1e9)])
    with pytest.raises(S2dwError, match=r"needs 30 GB.*1 GB is available; 32 ranks"):
        resources.require_memory(Team(), "it", lambda ranks: 30e9 / ranks)
    with pytest.raises(S2dwError, match="no number of ranks"):
        resources.require_memory(Team(), "it", lambda ranks: 30e9)


def test_a_wrong_refusal_can_be_overridden(monkeypatch):
    monkeypatch.setattr(resources, "memory_pools", lambda: [("node", 1e6)])
    with pytest.raises(S2dwError, match="S2DW_MPI_MEMORY_CHECK=off"):
        resources.require_memory(Team(), "it", lambda ranks: 1e9)
    monkeypatch.setenv("S2DW_MPI_MEMORY_CHECK", "off")
    resources.require_memory(Team(), "it", lambda ranks: 1e9)


def test_the_library_refuses_before_it_allocates(monkeypatch):
    monkeypatch.setattr(resources, "memory_pools", lambda: [("node", 1e8)])
    transform = Transform(Wavelets(1024))
    with pytest.raises(S2dwError, match="would fit") as refusal:
        transform.analysis(np.zeros(524800))
    ranks = int(re.search(r"; (\d+) ranks", str(refusal.value))[1])
    assert transform._engine.memory(transform._base, transform.wavelets.depths)(ranks) <= 1e8


def test_too_little_disk_is_refused(tmp_path):
    with pytest.raises(S2dwError, match=r"needs 1e[+]03 PB of disk"):
        resources.require_disk(tmp_path / "big.h5", 1e18)
