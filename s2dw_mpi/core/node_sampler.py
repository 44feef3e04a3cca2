"""A small transform: from a_lm to one depth's fields at a few colatitudes, and back.

It stops short of the FFT in longitude, so its values are those of each order m on its own. Fields
and channels are defined in `channels.py`.
"""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm_layout import order_start, part_factors
from s2dw_mpi.sphere.description import Description

from .channels import DepthChannels
from .live_orders import orders_alive


@dataclass(frozen=True)
class _WignerSum:
    """The sum over l of f_lm h(l) d^l_mn(theta), for one channel and one sign of its order n."""

    order: int
    analysis_filter: np.ndarray  # h(l)
    synthesis_filter: np.ndarray  # h(l) times the weights of synthesis


class NodeSampler:
    """One depth's fields at the *nodes*: some northern colatitudes, and their mirror images.

    Attributes:
        order_limits: For each node, the m from which the fields are below rounding. They ascend.
        node_stops: Order m is sampled only at the nodes before `node_stops[m]`. By default, at all.
        node_count: The length of the last axis of the values.
        row_count: The length of their first axis. A *row* is one field of one real part of the
            signal, in one hemisphere.
        norm_per_value: The most that the quadrature of a value of 1 can add to an order's norm.
    """

    def __init__(
        self, kind: Description, depth: int, channels: DepthChannels, theta: np.ndarray
    ) -> None:
        band_limit = kind.wavelets.depth_band_limit(depth)
        self.order_limits = orders_alive(np.sin(theta).astype(float), band_limit, channels.order)
        self.node_count = len(theta)
        self.node_stops = np.full(band_limit, self.node_count)
        self._node_sums = kernels.NodeSums(theta)
        self._parts = kind.parts
        self._sums = _wigner_sums(kind, depth, channels)

        # Analysis mixes the fields into orientations, and synthesis unmixes them by the transpose.
        # Nothing happens to the orientations in between, so the two are applied as one matrix.
        mixing = channels.mixing(part_factors(kind.parts, kind.spin), real=kind.dtype == float)
        mixed_and_unmixed = np.kron(mixing.T @ mixing, np.eye(2))  # In each hemisphere.
        self._sums_to_fields = _fields_from_sums(channels, kind.parts)
        self._fields_to_sums = self._sums_to_fields.conj().T @ mixed_and_unmixed
        self.row_count = len(self._sums_to_fields)

        # This bound holds because |d^l_mn| is at most one.
        largest_filter = max(np.linalg.norm(term.synthesis_filter) for term in self._sums)
        self.norm_per_value = np.abs(self._fields_to_sums).sum() * largest_filter

    def values(self, alm: DistributedAlm, orders: np.ndarray) -> np.ndarray:
        """The fields of some of this rank's orders, as [row, order, node]."""
        table = self._order_table(alm, orders)
        shape = (len(orders), self.node_count)
        # The axis of length two is the parity of l + m.
        sums = np.zeros((len(self._sums), self._parts, 2, *shape), complex)
        for term, result in zip(self._sums, sums, strict=True):
            self._node_sums.run(
                alm._rows, table, term.order, term.analysis_filter, result, forward=True
            )
        fields = self._sums_to_fields @ sums.reshape(self.row_count, -1)
        return fields.reshape(self.row_count, *shape)

    def add_quadrature(self, values: np.ndarray, orders: np.ndarray, alm: DistributedAlm) -> None:
        """Adds to the a_lm the synthesis of values that are already times their solid angles."""
        table = self._order_table(alm, orders)
        sums = self._fields_to_sums @ values.reshape(self.row_count, -1)
        sums = sums.reshape(len(self._sums), self._parts, 2, *values.shape[1:])
        for term, source in zip(self._sums, sums, strict=True):
            self._node_sums.run(
                alm._rows, table, term.order, term.synthesis_filter, source, forward=False
            )

    def _order_table(self, alm: DistributedAlm, orders: np.ndarray) -> np.ndarray:
        """For `NodeSums`, each order's m, where its l = 0 would lie, and its range of nodes."""
        origins = order_start(alm.band_limit, orders) - orders - alm.indices.start
        first_nodes = self.order_limits.searchsorted(orders, "right")
        return np.stack([orders, origins, first_nodes, self.node_stops[orders]], axis=1)


def _wigner_sums(kind: Description, depth: int, channels: DepthChannels) -> list[_WignerSum]:
    """Each channel's sum for +n, and then for -n unless n is zero."""
    bank = kind.wavelets
    band_limit = bank.depth_band_limit(depth)
    depth_filter = bank.kernel(depth)[:band_limit]
    chi_step = 2 * np.pi / len(bank.chi)
    weights = bank._row_of(bank.weights, depth)[:band_limit] * chi_step
    sums = []
    for channel in channels.channels:
        analysis_filter = depth_filter * channel.profile.take(np.arange(band_limit), mode="clip")
        synthesis_filter = analysis_filter * weights
        sums.append(_WignerSum(channel.order, analysis_filter, synthesis_filter))
        if channel.order != 0:
            sums.append(_WignerSum(-channel.order, analysis_filter, synthesis_filter))
    return sums


def _fields_from_sums(channels: DepthChannels, parts: int) -> np.ndarray:
    """The matrix from (Wigner sum, part, parity of l + m) to (part, field, hemisphere).

    A channel's sum for n is F0 + i F1, and that for -n is (-1)^n (F0 - i F1), which gives its
    fields F0 and F1. A northern sum is its even part plus its odd part. Since d^l_mn(pi - theta) is
    (-1)^(l + m) d^l_m,-n(theta), a southern one is the even part less the odd part, for -n.
    """
    count = len(channels.fields)  # There are as many sums as fields.
    north, south = 0, 1
    matrix = np.zeros((count, 2, count, 2), complex)  # [field, hemisphere, sum, parity]
    first = 0
    for channel in channels.channels:
        if channel.order == 0:
            fields_from_sums = np.ones((1, 1))
        else:
            sign = (-1) ** channel.order
            fields_from_sums = np.array([[1, sign], [-1j, 1j * sign]]) / 2
        block = slice(first, first + len(fields_from_sums))
        matrix[block, north, block] = fields_from_sums[:, :, None] * [1, 1]
        matrix[block, south, block] = fields_from_sums[:, ::-1, None] * [1, -1]
        first = block.stop
    # Each part of a complex signal has the same matrix, and the parts do not mix.
    with_parts = np.einsum("pq,fhsr->pfhsqr", np.eye(parts), matrix)
    return with_parts.reshape(2 * parts * count, -1)
