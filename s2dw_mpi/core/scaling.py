"""The part of a signal that the scaling function keeps. It is small, and whole on every rank."""

import numpy as np

from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import alm_size, order_start


def _places(alm: DistributedAlm, limit: int) -> list[tuple[int, slice, slice]]:
    """For this rank's m below the limit: their l in its slice, and in the scaling part."""
    return [
        (
            m,
            slice(start, start + limit - m),
            slice(order_start(limit, m), order_start(limit, m + 1)),
        )
        for m in range(alm.orders.start, min(alm.orders.stop, limit))
        for start in [alm._run(m).start]
    ]


def extract_scaling(alm: DistributedAlm, factors: np.ndarray) -> np.ndarray:
    part = np.zeros((alm.parts, alm_size(len(factors))), complex)
    for m, own, there in _places(alm, len(factors)):
        values = alm._rows[:, own] if m else alm._rows[:, own].real
        part[:, there] = values * factors[m:]
    return alm._team.sum(part)


def add_scaling(alm: DistributedAlm, part: np.ndarray, factors: np.ndarray) -> None:
    for m, own, there in _places(alm, len(factors)):
        alm._rows[:, own] += (part[:, there] if m else part[:, there].real) * factors[m:]
