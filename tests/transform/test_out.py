import tracemalloc

import numpy as np
import pytest
from oracles import error, random_alm, random_flm

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.sphere import DistributedAlm


@pytest.mark.parametrize("grid", ["equiangular", "healpix"])
@pytest.mark.parametrize("distributed", [False, True])
@pytest.mark.parametrize("make", [random_alm, random_flm, lambda *a: random_alm(*a, parts=2)])
def test_results_are_written_over_earlier_ones(grid, distributed, make):
    transform = Transform(Wavelets(20, 3, 1.2), grid)
    coefficients = transform.analysis(make(20, 0))
    back, alm = transform.synthesis(coefficients, distributed=distributed), make(20, 1)
    assert transform.analysis(alm, out=coefficients) is coefficients
    assert transform.synthesis(coefficients, out=back) is back
    expected = transform.analysis(alm)
    assert all(error(a, b) == 0 for a, b in zip(coefficients, expected, strict=True))
    fresh = transform.synthesis(expected, distributed=distributed)
    assert error(getattr(back, "values", back), getattr(fresh, "values", fresh)) == 0
    assert error(alm, make(20, 1)) == 0


def test_a_loop_allocates_no_array_the_size_of_a_signal():
    transform, alm = Transform(Wavelets(512)), random_alm(512)
    coefficients = transform.analysis(alm)
    back = transform.synthesis(coefficients, out=np.empty_like(alm))
    transform.analysis(alm, out=coefficients)
    tracemalloc.start()
    transform.synthesis(transform.analysis(alm, out=coefficients), out=back)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < alm.nbytes / 2


def test_the_wrong_out_is_refused():
    transform, alm = Transform(Wavelets(9)), random_alm(9)
    for other in (Transform(Wavelets(9), "mw").analysis(alm), transform.analysis(random_flm(9))):
        with pytest.raises(S2dwError, match="not what this analysis gives"):
            transform.analysis(alm, out=other)
    for out in (np.zeros(45), np.zeros(44, complex), DistributedAlm(9, parts=2)):
        with pytest.raises(S2dwError, match="out must be"):
            transform.synthesis(transform.analysis(alm), out=out)
