import math
from importlib import import_module
from itertools import product

import mpmath
import numpy as np
import pytest
from launching import ROOT, assert_one_message, assert_succeeds, command, python
from oracles import error, wigner_d

from s2dw_mpi._kernels.baseline import supported
from s2dw_mpi.parallel.workload import column_length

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


def products(variant, l, m, n, span=0):
    """d^l_km d^l_kn for every k: the sums of one a_lm, with `span` empty degrees either side."""
    kernels = import_module(f"s2dw_mpi._kernels.{variant}")
    start, stop = max(l - span, 0), l + span + 1
    length, ones = column_length(stop), np.ones((2, stop))
    alm, sums = np.zeros((1, 1, 8, stop - start), complex), np.zeros((1, 1, 2 * length, 16))
    alm[0, 0, m % 8, l - start] = 1j ** (m % 4)
    one = kernels.WignerSum(
        kernels.Recursion(stop), start, stop, [n], ones, [0], [ones], [[0, length]]
    )
    kernels.run_sums([one], np.array([m // 8]), start, alm, sums, False, True)
    return sums[0, 0, :, m % 8].reshape(2, -1).sum(axis=0)[: l + 1]


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("l", [0, 1, 2, 7, 8, 23, 24, 61])
def test_whole_planes_match_the_matrix_exponential(variant, l):
    plane = wigner_d(l, [np.pi / 2])[0, l:, l:]
    for m, n in product(range(l + 1), {0, min(l, 1), l // 2, l}):
        assert error(products(variant, l, m, n, span=m), plane[:, m] * plane[:, n]) < 4e-15


@pytest.mark.parametrize("l", [300, 1023, 1100, 2500, 4096])
def test_values_match_mpmath_where_the_starts_underflow(l):
    rng = np.random.default_rng(l)
    for m in (0, 3, l // 3, int(0.71 * l), l - 70, l - 1, l):
        turning = math.isqrt(l * l - m * m)
        ks = {0, 1, l, turning, max(turning - 9, 0), min(turning + 9, l)}
        # The order descends in lanes over m, in lanes over l, and in both.
        pairs = (m, 1), (1, m), (m, m)
        found = [products(VARIANTS[0], l, *pair, span) for pair in pairs for span in (0, 200)]
        for k in ks | set(rng.integers(0, l, 2).tolist()):
            value = exact(l, k, m)
            expected = [value * exact(l, k, 1)] * 4 + [value**2] * 2
            for ours, theirs in zip(found, expected, strict=True):
                assert abs(ours[k] - theirs) < 2e-13 * np.abs(ours).max()


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.slow
def test_every_instruction_set_passes_the_direct_sums(variant):
    script = f"""
import sys; sys.path.insert(0, "tests")
from oracles import *
from s2dw_mpi import Transform, Wavelets
from s2dw_mpi._kernels import kernels
assert kernels.__name__.endswith("{variant}")
for size, n in ((21, 1), (21, 2), (19, 3), (21, 5), (20, 11), (25, 4)):
    transform, alm = Transform(Wavelets(size, n)), random_alm(size)
    for result in transform.analysis_many([alm] * 3) + [transform.analysis(alm)]:
        expected = direct_depth(all_orders(alm), paper_harmonics(size, n, 2, 1), result.grid(1))
        assert error(result[1], expected) < 1e-12
    transform, alm = Transform(Wavelets(150, n)), random_alm(150)
    assert error(transform.synthesis(transform.analysis(alm)), alm) < 4e-14
"""
    assert_succeeds(python(0, "-c", script, cwd=ROOT, env={"S2DW_MPI_SIMD": variant}))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("orders", [[0], [1], [2, 0], [3, 1], [4, 2, 0]])
@pytest.mark.parametrize("sources", [2, 3, 8, 15, 16])
def test_sources_that_share_a_descent_get_their_own_sums(variant, orders, sources):
    kernels = import_module(f"s2dw_mpi._kernels.{variant}")
    rng = np.random.default_rng(sources)
    start = 9
    stop = 150
    blocks = np.array([0, 13])
    length = column_length(stop)
    profiles = rng.normal(size=(len(orders), stop))
    filters = list(rng.normal(size=(sources, 2, stop)))
    recursion = kernels.Recursion(stop)

    def jobs(signals):
        for run in kernels.descents(orders, len(signals)):
            # Channel c has the columns 2c and 2c + 1, after one spare row.
            columns = [[1 + column * length for column in range(6)[2 * run.start :]]] * len(signals)
            chosen = [filters[signal] for signal in signals]
            yield kernels.WignerSum(
                recursion, start, stop, orders[run], profiles[run], signals, chosen, columns
            )

    together = list(jobs(list(range(sources))))
    singly = [job for signal in range(sources) for job in jobs([signal])]
    alm = rng.normal(size=(2, sources, 8, 2 * stop)).view(complex)
    sums = np.zeros((2, sources, 1 + 6 * length, 16))
    for forward, output in ((True, sums), (False, alm)):
        for weighted in (False, True):
            kernels.run_sums(singly, blocks, 0, alm, sums, weighted, forward)
            expected = output.copy()
            output[...] = np.nan
            kernels.run_sums(together, blocks, 0, alm, sums, weighted, forward)
            assert error(output, expected) < 1e-14 * np.abs(expected).max()


def test_an_unknown_instruction_set_is_refused(tmp_path):
    assert_one_message(command(0, "info", tmp_path, env={"S2DW_MPI_SIMD": "mmx"}), "baseline")
