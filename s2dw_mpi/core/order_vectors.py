"""The a_lm of a few orders as vectors, on which the harmonics act as real matrices.

A grid that is symmetric about the equator does not mix a signal's symmetric part with its
antisymmetric part. So each order m has two vectors, one for each *symmetry*, and each is known from
its values in the north.

- Without spin, symmetry p has the degrees at which l + m has the parity p. They give one *field*,
  the sum of a_lm d^l_m0.
- With spin s, symmetry p has E_lm at those degrees, and i B_lm at the others. They give two fields:
  the sum of (E + iB) d^l_m,-s is the map's order m, and that of (-1)^s (E - iB) d^l_ms is the
  conjugate of its order -m.
"""

import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.sphere import DistributedAlm

SYMMETRIES = 2
NODES_AT_ONCE = 16  # As many as `NodeSums` takes through one recursion with AVX2.


def field_count(spin: int) -> int:
    return 2 if spin else 1


class OrderVectors:
    """Where the vectors of some of this rank's `orders` lie in a_lm that are laid out like `alm`.

    All are padded to the length of the first order's.

    Attributes:
        fields: How many there are, which is also the number of rows of a_lm in one signal.
        has_harmonic: [symmetry, order, entry]. It is False in the padding, and below l = |s|.
    """

    def __init__(self, alm: DistributedAlm, orders: range) -> None:
        self.orders = orders
        self.fields = field_count(alm.spin)
        self._band_limit = alm.band_limit
        self._spin = alm.spin
        runs = [alm._run(m) for m in orders]
        self._span = slice(runs[0].start, runs[-1].stop)
        span_size = self._span.stop - self._span.start

        # For each symmetry and entry, l - m and the row of a_lm: 0 for E and 1 for B.
        longest = self._band_limit - orders.start
        symmetries = np.arange(SYMMETRIES)[:, None, None]
        if alm.spin:
            self._excess = np.tile(np.arange(longest), (SYMMETRIES, 1, 1))
        else:
            self._excess = np.arange(0, longest, 2) + symmetries
        self._row = (self._excess + symmetries) % 2

        degrees = np.array(orders)[:, None] + self._excess
        is_stored = degrees < self._band_limit
        self.has_harmonic = is_stored & (degrees >= abs(alm.spin))
        run_starts = np.array([run.start - self._span.start for run in runs])
        places = self._row * span_size + run_starts[:, None] + self._excess
        self._place_of_entry = np.where(is_stored, places, 0)
        self._entry_of_place = np.empty(self.fields * span_size, np.intp)
        self._entry_of_place[places[is_stored]] = np.flatnonzero(is_stored)

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The vectors of several signals, as [symmetry, order, entry, column].

        Each signal has two columns, for its real and imaginary parts. The padding is arbitrary.
        """
        by_place = self._by_place(rows).copy()
        by_place[1:] *= 1j
        flat = by_place.reshape(-1, by_place.shape[-1])
        return flat.take(self._place_of_entry, axis=0).view(float)

    def add(self, vectors: np.ndarray, rows: np.ndarray) -> None:
        """Adds vectors, laid out as `read` gives them, to the a_lm."""
        target = self._by_place(rows)
        flat = vectors.view(complex).reshape(-1, target.shape[-1])
        by_place = flat.take(self._entry_of_place, axis=0).reshape(target.shape)
        by_place[1:] *= -1j
        target += by_place

    def harmonics(self, theta: np.ndarray) -> np.ndarray:
        """The matrices from the vectors to the fields, as [symmetry, order, node, field, entry].

        They are scaled so that their columns are orthonormal over the northern hemisphere.
        """
        tables = [self._wigner(theta, -self._spin)]
        if self._spin:
            signs = (-1) ** self._spin * np.where(self._row == 0, 1, -1)
            tables.append(self._wigner(theta, self._spin) * signs[:, :, None])
        return np.stack(tables, axis=3)

    def _by_place(self, rows: np.ndarray) -> np.ndarray:
        """A view of these orders, as [row of a signal, index, signal]."""
        return rows.reshape(-1, self.fields, rows.shape[1])[..., self._span].transpose(1, 2, 0)

    def _wigner(self, theta: np.ndarray, n: int) -> np.ndarray:
        """Normalised d^l_mn(theta), as [symmetry, order, node, entry]."""
        count = len(self.orders)
        width = int(self._excess.max()) + 1
        orders = np.array(self.orders)
        norms = np.sqrt((2 * np.arange(self._band_limit) + 1) / (2 * np.pi * self.fields))

        # The adjoint of the sums gives a harmonic back from a value of 1 at a single node. Real and
        # imaginary parts do not mix, so each row of a_lm takes two nodes.
        origins = width * np.arange(count) - orders
        order_table = np.column_stack(np.broadcast_arrays(orders, origins, 0, NODES_AT_ONCE))
        units = np.eye(NODES_AT_ONCE)
        unit_values = np.tile((units[0::2] + 1j * units[1::2])[:, None, None], (1, 2, count, 1))
        table = np.empty((len(theta), count, width))
        for first in range(0, len(theta), NODES_AT_ONCE):
            nodes = slice(first, first + NODES_AT_ONCE)
            order_table[:, 3] = len(theta[nodes])
            pairs = np.zeros((len(unit_values), count * width), complex)
            sums = kernels.NodeSums(theta[nodes])
            sums.run(pairs, order_table, n, norms, unit_values, forward=False)
            by_node = np.stack([pairs.real, pairs.imag], axis=1).reshape(-1, count, width)
            table[nodes] = by_node[: len(theta[nodes])]
        return table.take(self._excess[:, 0], axis=2).transpose(2, 1, 0, 3)
