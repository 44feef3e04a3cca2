"""The first exchange: from the ranks that store the a_lm to those that sum them.

A *piece* is a range of l of one block, for all signals. Tables of pieces have a row for each, which
holds the block, the first l and the number of l. `kernels.move_blocks` packs them end to end.
"""

from collections.abc import Sequence

import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.all_to_all import AllToAll, Parts
from s2dw_mpi.parallel.layout import Tile
from s2dw_mpi.parallel.workload import BLOCK, CELL, block_count
from s2dw_mpi.sphere.alm_layout import order_edges, order_start

from .network import Network

# Arrays of one shape, as a list or along the first axis of one array.
Rows = Sequence[np.ndarray] | np.ndarray


class AlmExchange:
    """Fills each rank's tile of a_lm, [block, signal, m, l], from the slices of healpy's order.

    `degrees` is the range of l that this rank sums in the tile.
    """

    def __init__(self, network: Network, tile: Tile, degrees: range, band_limit: int) -> None:
        rank = network.team.rank
        size = network.team.size
        signals = network.layout.work.signals
        edges = order_edges(band_limit, size)  # rank r stores the m from edge r to edge r + 1
        self._network = network
        self._band_limit = band_limit
        self._slice_start = order_start(band_limit, int(edges[rank]))
        self._tile_shape = (len(tile.blocks), signals, BLOCK, 2 * len(degrees))

        # An edge is a block's first order or the band limit, so no block is split between ranks.
        first_block, stop_block = block_count(edges[rank : rank + 2]).tolist()
        stored_blocks = slice(first_block, stop_block)
        destinations, pieces = _pieces_to_hand_out(network, stored_blocks, tile.round)
        is_remote = destinations != rank
        self._local_pieces = pieces[~is_remote]
        self._remote_pieces = pieces[is_remote]

        # The local pieces go straight into the tile, so the send buffer has no place for them.
        lengths = self._remote_pieces[:, 2]
        degrees_per_rank = np.bincount(destinations[is_remote], weights=lengths, minlength=size)
        send_counts = signals * degrees_per_rank.astype(np.intp)
        self._send_size = CELL * int(send_counts.sum())

        # The tile's blocks ascend, and so do the ranks that store them. So the tile itself can be
        # the receive buffer. This rank's count is left in, to keep a place for the local pieces.
        origins = edges.searchsorted(BLOCK * tile.blocks, "right") - 1
        receive_counts = signals * len(degrees) * np.bincount(origins, minlength=size)
        received = Parts.packed(receive_counts, rank)
        self._local_start = CELL * int(received.starts[rank])
        self.plan = AllToAll(Parts.packed(send_counts, rank), received) if size > 1 else None

    def empty_tile(self) -> np.ndarray:
        """Working memory for this rank's tile."""
        return self._network.scratch.array("alm", self._tile_shape).view(complex)

    def forward(self, alm: Rows, tile: np.ndarray) -> None:
        """Fills the tile. `alm` is this rank's slice, with a row for each signal."""
        doubles = tile.view(float).reshape(-1)
        self._move(alm, self._local_pieces, doubles[self._local_start :], forward=True)
        if self.plan:
            buffer = self._send_buffer()
            self._move(alm, self._remote_pieces, buffer, forward=True)
            self._network.all_to_all(self.plan, buffer, doubles, forward=True)

    def backward(self, alm: Rows, tile: np.ndarray) -> None:
        """The adjoint, which adds every rank's tile to the slices."""
        doubles = tile.view(float).reshape(-1)
        if self.plan:
            buffer = self._send_buffer()
            self._network.all_to_all(self.plan, buffer, doubles, forward=False)
            self._move(alm, self._remote_pieces, buffer, forward=False)
        self._move(alm, self._local_pieces, doubles[self._local_start :], forward=False)

    def _send_buffer(self) -> np.ndarray:
        return self._network.scratch.array("alm to send", (self._send_size,))

    def _move(self, alm: Rows, pieces: np.ndarray, packed: np.ndarray, *, forward: bool) -> None:
        kernels.move_blocks(alm, self._slice_start, self._band_limit, pieces, packed, forward)


def _pieces_to_hand_out(
    network: Network, stored_blocks: slice, round: int
) -> tuple[np.ndarray, np.ndarray]:
    """The ranks that need a piece of this rank's blocks in a round, ascending, and those pieces."""
    destinations = [np.empty(0, np.intp)]
    pieces = [np.empty((0, 3), np.intp)]
    for schedule in network.schedules:
        blocks = stored_blocks.start + np.flatnonzero(schedule.rounds[stored_blocks] == round)
        crews = schedule.group.crews[blocks]
        # Crews hold ascending ranks, and so do groups.
        for crew in sorted(set(crews.tolist())):
            tile = schedule.group.tile(crew, round, network.layout.rounds)
            crew_blocks = blocks[crews == crew]
            destinations.append(np.array(tile.ranks).repeat(len(crew_blocks)))
            pieces.append(_cut_by_degree(crew_blocks, tile.degree_edges()))
    return np.concatenate(destinations), np.concatenate(pieces)


def _cut_by_degree(blocks: np.ndarray, degree_edges: np.ndarray) -> np.ndarray:
    """The pieces of some blocks for the first rank of a crew, then those for the next."""
    first_degrees = degree_edges[:-1, None]
    pieces = np.empty((len(first_degrees), len(blocks), 3), np.intp)
    pieces[..., 0] = blocks
    pieces[..., 1] = first_degrees
    pieces[..., 2] = degree_edges[1:, None] - first_degrees
    return pieces.reshape(-1, 3)
