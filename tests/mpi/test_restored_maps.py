import numpy as np
import pytest
from oracles import error

from s2dw_mpi.apps import deconvolve, denoise
from s2dw_mpi.observed import Field

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("restore", [denoise, deconvolve])
def test_a_map_with_detail_does_not_depend_on_the_rank_count(comm, restore):
    values = np.random.default_rng(0).laplace(size=192)
    values[:12] = np.nan
    sigmas = np.linspace(0.3, 0.6, 192)
    parallel = restore(Field(values, comm, noise_map=sigmas)).map()
    serial = restore(Field(values, noise_map=sigmas)).map()
    assert error(parallel.gather(everywhere=True), serial.values) < 1e-5
