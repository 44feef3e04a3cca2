import healpy
import numpy as np
import pytest
from oracles import direct_analysis, error, random_flm

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.transform import coefficients_at

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("grid", ["equiangular", "healpix"])
def test_every_rank_gets_the_direct_sum_and_the_gaps(comm, grid):
    wavelets = Wavelets(9, 3)
    flm = random_flm(9, spin=2)
    coefficients = Transform(wavelets, grid, comm).analysis(flm, spin=2)
    is_kept = np.arange(48) % 3 > 0
    coefficients.mask = 1.0 * is_kept
    theta = np.array([0, 0.7, 1.9, np.pi])
    phi = np.array([0.1, 2.2, -1.3])
    for depth in (0, wavelets.max_depth):  # At the coarsest, some ranks have no ring.
        values = coefficients_at(coefficients, depth, theta[:, None], phi, 0.4)
        (expected,) = direct_analysis(flm, wavelets.harmonics(depth), [0.4], theta, phi)
        assert error(values.data, expected) < 1e-11
        assert np.array_equal(values.mask, ~is_kept[healpy.ang2pix(2, theta[:, None], phi)])

    if comm.size > 1:
        with pytest.raises(S2dwError, match="differ"):
            coefficients_at(coefficients, 0, 1, comm.rank)
