import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import Wavelets
from s2dw_mpi.apps import ScatteringTransform, scattering
from s2dw_mpi.apps.common.footprints import doubt_of_zeros
from s2dw_mpi.observed import Field

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("band_limit", [3, 13])
def test_the_statistics_and_their_gradient_do_not_depend_on_the_rank_count(comm, band_limit):
    alms = [random_alm(band_limit, seed) for seed in range(2)]
    mask = np.arange(192) > 60
    wavelets = Wavelets(band_limit, 2)
    parallel, gradient = ScatteringTransform(wavelets, comm, mask=mask).with_gradient(alms)
    serial, serial_gradient = ScatteringTransform(wavelets, mask=mask).with_gradient(alms)
    for ours, theirs in zip(parallel, serial, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-13)
    for ours, theirs in zip(gradient(serial), serial_gradient(serial), strict=True):
        assert error(ours.gather(everywhere=True), theirs.values) < 1e-12


def test_nor_does_the_vector_of_masked_fields(comm):
    first, second = np.random.default_rng(0).lognormal(size=(2, 192))
    mask = np.arange(192) > 60
    parallel = scattering([Field(first, comm, mask=mask), second]).vector
    serial = scattering([Field(first, mask=mask), second]).vector
    np.testing.assert_allclose(parallel, serial, rtol=0, atol=1e-10)


def test_every_rank_knows_of_zeros_that_only_one_holds(comm):
    sky = np.where(np.arange(192) < 48, 0, 1.0)
    assert "zero on 25%" in doubt_of_zeros(Field(sky, comm))
