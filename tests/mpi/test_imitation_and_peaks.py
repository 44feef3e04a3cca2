import numpy as np
import pytest
from oracles import error

from s2dw_mpi import Wavelets
from s2dw_mpi.apps import imitate, statistics
from s2dw_mpi.observed import Field

pytestmark = pytest.mark.mpi

SKY = np.random.default_rng(0).lognormal(size=768)
MASKS = pytest.mark.parametrize("mask", [None, np.arange(768) > 200], ids=["whole", "masked"])


@MASKS
@pytest.mark.filterwarnings("ignore:the new map has not converged")
def test_a_new_map_does_not_depend_on_the_rank_count(comm, mask):
    wavelets = Wavelets(16, 1, max_depth=2)
    parallel = imitate(Field(SKY, comm, mask=mask), wavelets, iterations=3)
    serial = imitate(Field(SKY, mask=mask), wavelets, iterations=3)
    assert error(parallel.alm.gather(everywhere=True), serial.alm.values) < 1e-8
    assert parallel.report == pytest.approx(serial.report)


@MASKS
def test_peaks_are_found_across_the_edges_of_ranks(comm, mask):
    def rows(comm):
        against = Field(SKY[::-1], comm)
        return statistics(Field(SKY, comm, mask=mask), against=against, snr_edges=[-9, 0, 1, 9])

    for ours, theirs in zip(rows(comm), rows(None), strict=True):
        for column in ("peak_counts", "l1_norms", "correlation"):
            np.testing.assert_allclose(ours[column], theirs[column], atol=1e-10)
