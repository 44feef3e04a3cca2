"""The second exchange, within a crew: a reduce-scatter of the sums over l.

Its adjoint is an all-gather. Both are done as all-to-alls of the whole communicator, with zero
counts outside the crew, so that no communicator is needed for each crew.
"""

import numpy as np

from s2dw_mpi.parallel.all_to_all import AllToAll, Parts
from s2dw_mpi.parallel.layout import Tile
from s2dw_mpi.parallel.workload import CELL

from .network import Network


class SumExchange:
    """Completes the Wigner sums, [block, signal, row], of the blocks that this rank finishes.

    Attributes:
        finished: The places in the tile of those blocks.
        plan: The all-to-all of the reduction. There is none if no crew has a second rank.
    """

    def __init__(self, network: Network, tile: Tile, rows: int) -> None:
        rank = network.team.rank
        signals = network.layout.work.signals
        edges = tile.finished_edges()
        place = rank - tile.ranks.start
        self.finished = slice(int(edges[place]), int(edges[place + 1]))
        self.plan: AllToAll | None = None
        self._gather_plan: AllToAll | None = None
        self._network = network
        self._shape = (len(tile.blocks), signals, rows, CELL)
        self._crew_mates = len(tile.ranks) - 1
        if network.layout.l_ranks == 1:
            return

        # Each rank of the crew is sent the partial sums of the blocks that it finishes.
        crew = slice(tile.ranks.start, tile.ranks.stop)
        send_counts = np.zeros(network.team.size, np.intp)
        send_counts[crew] = np.diff(edges) * signals * rows
        # The tile's sums are the send buffer. Those that this rank finishes stay in their place.
        sent = Parts.packed(send_counts, rank)

        # So the receive buffer needs no place for them, and holds only the rest of the crew's.
        receive_counts = np.zeros_like(send_counts)
        receive_counts[crew] = send_counts[rank]
        receive_counts[rank] = 0
        self.plan = AllToAll(sent, Parts.packed(receive_counts, rank))

        # On the way back they all get the same sums, so every part starts at the same place.
        same_for_all = Parts(starts=np.zeros_like(receive_counts), counts=receive_counts)
        self._gather_plan = AllToAll(sent, same_for_all)

    def empty_sums(self) -> np.ndarray:
        """Working memory for the sums of the whole tile."""
        return self._network.scratch.array("sums", self._shape)

    def forward(self, sums: np.ndarray) -> None:
        """Adds the partial sums of the rest of the crew to the blocks that this rank finishes."""
        if not self.plan:
            return
        total = sums[self.finished]
        received = self._network.scratch.array("partial sums", (self._crew_mates, *total.shape))
        self._network.all_to_all(self.plan, upstream=sums, downstream=received, forward=True)
        if total.size:
            for partial in received:
                total += partial

    def backward(self, sums: np.ndarray) -> None:
        """The adjoint, which gives every rank of the crew all the blocks of the tile."""
        if not self._gather_plan:
            return
        # MPI forbids sending from within the array that receives.
        outgoing = self._network.scratch.array("partial sums", sums[self.finished].shape)
        outgoing[...] = sums[self.finished]
        self._network.all_to_all(
            self._gather_plan, upstream=sums, downstream=outgoing, forward=False
        )
