import math
from importlib import import_module

import mpmath
import numpy as np
import pytest
from launching import ROOT, assert_one_message, assert_succeeds, command, python
from oracles import error, wigner_d

from s2dw_mpi._kernels.baseline import supported

VARIANTS = [*supported(), "wide"]


def exact(l, k, m):
    """Wigner's sum at pi / 2, in integers until the last step."""
    terms = range(max(0, m - k), min(l + m, l - k) + 1)
    total, term = 0, math.comb(l + m, terms[0]) * math.comb(l - m, terms[0] + k - m)
    for s in terms:
        total += (-1) ** (s + k - m) * term
        term = term * (l + m - s) * (l - k - s) // ((s + 1) * (s + k - m + 1))
    with mpmath.workdps(40):
        ratio = mpmath.binomial(2 * l, l + m) / mpmath.binomial(2 * l, l + k)
        return float(total * mpmath.sqrt(ratio) / mpmath.mpf(2) ** l)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("start", "m"), [(0, 0), (0, 1), (0, 30), (1, 2), (7, 8), (21, 60)])
def test_whole_planes_match_the_matrix_exponential(variant, start, m):
    planes = import_module(f"s2dw_mpi._kernels.{variant}").wigner_d(start, m)
    for l, plane in enumerate(planes, start):
        expected = np.zeros(len(plane))
        if m <= l:
            expected[: l + 1] = wigner_d(l, [np.pi / 2])[0, l:, l + m]
        assert error(plane, expected) < 2e-14


@pytest.mark.parametrize("l", [300, 1023, 1100, 2500, 4096])
def test_values_match_mpmath_where_the_starts_underflow(l):
    kernels, rng = import_module(f"s2dw_mpi._kernels.{VARIANTS[0]}"), np.random.default_rng(l)
    for m in (0, 3, l // 3, int(0.71 * l), l - 70, l - 1, l):
        turning = math.isqrt(l * l - m * m)
        ks = {
            0,
            1,
            l,
            turning,
            max(turning - 9, 0),
            min(turning + 9, l),
            *rng.integers(0, l, 2).tolist(),
        }
        # Both as the first plane of a span, and as the last of a climb.
        planes = kernels.wigner_d(l, m)[0], kernels.wigner_d(l - 63, m)[63]
        for k in ks:
            expected = exact(l, k, m)
            assert all(abs(plane[k] - expected) < 2e-13 * np.abs(plane).max() for plane in planes)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_instruction_set_passes_the_direct_sums(variant):
    script = f"""
import sys; sys.path.insert(0, "tests")
from oracles import *
from s2dw_mpi import Transform, Wavelets
from s2dw_mpi._kernels import kernels
assert kernels.__name__.endswith("{variant}")
for size, n in ((21, 1), (21, 2), (19, 3), (21, 5), (20, 11)):
    transform, alm = Transform(Wavelets(size, n)), random_alm(size)
    for result in transform.analysis_many([alm, alm]) + [transform.analysis(alm)]:
        expected = direct_depth(all_orders(alm), paper_harmonics(size, n, 2, 1), result.grid(1))
        assert error(result[1], expected) < 1e-12
    transform, alm = Transform(Wavelets(150, n)), random_alm(150)
    assert error(transform.synthesis(transform.analysis(alm)), alm) < 4e-14
"""
    assert_succeeds(python(0, "-c", script, cwd=ROOT, env={"S2DW_MPI_SIMD": variant}))


def test_an_unknown_instruction_set_is_refused(tmp_path):
    assert_one_message(command(0, "info", tmp_path, env={"S2DW_MPI_SIMD": "mmx"}), "baseline")
