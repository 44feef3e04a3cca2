"""The tables with which `kernels.combine` makes fields from the derivatives of potentials.

On each ring, a field is a sum of terms of the form

    factor(theta) m^p (the d-th derivative in theta of a potential)

`potentials.py` has the formulas. Here they are evaluated on the rings of one grid.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from s2dw_mpi.parallel.workload import BLOCK, Workload, block_count
from s2dw_mpi.sphere import Grid

from .potentials import Potential
from .theta_rule import Series

# The columns of the kernel's table of terms. A term that is turned is also multiplied by i.
TARGET, SOURCE, POWER_OF_M, TURNED = range(4)
LEAST_SINE = 1e-20  # only avoids a division by zero: the derived orders all vanish on a pole


class Derivation:
    """The tables for some potentials, which are listed by the first rows of their sums.

    Attributes:
        series: The derivatives that are needed, for one signal.
        forward: The terms that give the fields of all signals, and their factors [ring, term].
        backward: The same for the adjoint.
    """

    def __init__(
        self, potentials: dict[int, Potential], grid: Grid, fields: int, signals: int
    ) -> None:
        self.series: list[Series] = []
        for row, potential in potentials.items():
            # The d-th derivative has the factor (ik)^d, and the symmetry of order d.
            for d in range(potential.order + 1):
                self.series.append(Series(row, order=d, turns=d, derivative=d))

        factors_by_term = _terms_of_one_signal(list(potentials.values()), grid)
        terms = np.tile(list(factors_by_term), (signals, 1))
        factors = np.tile(np.transpose(list(factors_by_term.values())), signals)
        signal_of_term = np.arange(signals).repeat(len(factors_by_term))
        terms[:, TARGET] += signal_of_term * fields
        terms[:, SOURCE] += signal_of_term * len(self.series)

        # The field F1 is -i times the part that is odd in m, so its adjoint has +i.
        signs = np.where(terms[:, TURNED], -1, 1)
        self.forward = _sorted_by_target(terms, factors * signs)
        self.backward = _sorted_by_target(terms[:, [SOURCE, TARGET, POWER_OF_M, TURNED]], factors)


def plan_derivations(
    potentials: list[Potential], rows: Sequence[int], grid: Grid, work: Workload
) -> dict[int, Derivation]:
    """The derivations of one depth, by the first block that each serves, in ascending order.

    A potential that ends at a lower l has no higher m either, so a new derivation begins there.
    `rows` has the first row of each of the depth's columns, of which the potentials take the first.
    """
    stop_blocks = {block_count(len(potential.profile)) for potential in potentials}
    edges = sorted({work.first_derived_block, *stop_blocks})
    derivations = {}
    for first_block in edges[:-1]:
        remaining = {
            row: potential
            for row, potential in zip(rows, potentials, strict=False)
            if len(potential.profile) > BLOCK * first_block
        }
        derivations[first_block] = Derivation(remaining, grid, len(rows), work.signals)
    return derivations


def _terms_of_one_signal(
    potentials: list[Potential], grid: Grid
) -> dict[tuple[int, ...], np.ndarray]:
    """Each row of the table of terms, with its factor on every ring."""
    sines = grid._ring_sines.clip(LEAST_SINE)
    cotangents = np.cos(grid._ring_theta).astype(float) / sines
    factors: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(len(sines)))
    first_series = 0
    for potential in potentials:
        for field, (operator, parity) in potential.fields.items():
            for (d, p, q), coefficient in operator.items():
                if p % 2 == parity:
                    term = (field, first_series + d, p, parity)
                    factors[term] += coefficient * cotangents**q / sines**p
        first_series += potential.order + 1
    return factors


def _sorted_by_target(terms: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = terms[:, TARGET].argsort(kind="stable")
    return np.ascontiguousarray(terms[order]), np.ascontiguousarray(factors[:, order])
