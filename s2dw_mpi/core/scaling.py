"""The part of a signal that the scaling function keeps. It is small, and whole on every rank."""

from collections.abc import Iterator

import numpy as np

from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm_layout import alm_size, order_start


def _runs(alm: DistributedAlm, limit: int) -> Iterator[tuple[int, slice, slice]]:
    """Each of this rank's m below the limit, and where its l lie in the a_lm and in the part."""
    for m in range(alm.orders.start, min(alm.orders.stop, limit)):
        start = alm._run(m).start
        in_alm = slice(start, start + limit - m)
        in_part = slice(order_start(limit, m), order_start(limit, m + 1))
        yield m, in_alm, in_part


def _real_at_order_zero(m: int, values: np.ndarray) -> np.ndarray:
    """Each row is a real signal, whose a_l0 have no imaginary part."""
    return values.real if m == 0 else values


def extract_scaling(alm: DistributedAlm, factors: np.ndarray) -> np.ndarray:
    """The a_lm times `factors[l]`, for the degrees that have a factor, on every rank."""
    part = np.zeros((alm.parts, alm_size(len(factors))), complex)
    for m, in_alm, in_part in _runs(alm, len(factors)):
        part[:, in_part] = _real_at_order_zero(m, alm._rows[:, in_alm]) * factors[m:]
    return alm._team.sum(part)


def add_scaling(alm: DistributedAlm, part: np.ndarray, factors: np.ndarray) -> None:
    """Adds a scaling part times `factors[l]` to the a_lm: the adjoint of `extract_scaling`."""
    for m, in_alm, in_part in _runs(alm, len(factors)):
        alm._rows[:, in_alm] += _real_at_order_zero(m, part[:, in_part]) * factors[m:]
