import healpy
import numpy as np
import pytest
from oracles import random_alm

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.apps import (
    denoise,
)

CALLS = {
    "filter": lambda t, alm: t.filter(alm, lambda depth, array: None),
    "many": lambda t, alm: t.analysis_many([alm] * 3),
    "stream": lambda t, alm: list(t.stream(alm, low_memory=True).items()),
    "synthesis": lambda t, alm: t.synthesis(Transform(t.wavelets, t.grid(0).name).analysis(alm)),
}


def assert_rises_to_one(seen):
    assert len(set(seen)) > 2
    assert seen[0] >= 0
    assert (np.diff(seen) > -1e-12).all()
    assert seen[-1] == pytest.approx(1)


@pytest.mark.parametrize("grid", ["equiangular", "healpix"])
@pytest.mark.parametrize("call", CALLS)
def test_progress_only_rises(grid, call):
    seen = []
    CALLS[call](Transform(Wavelets(264), grid, progress=seen.append), random_alm(264))  # 3 rounds
    assert_rises_to_one(seen)


def test_denoising_reports_the_whole_job():
    seen, sky = [], healpy.alm2map(random_alm(16), 8)
    denoise(Transform(Wavelets(16)), sky, mask=np.arange(768) > 9, progress=seen.append)
    assert_rises_to_one(seen)
