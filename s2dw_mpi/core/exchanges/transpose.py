"""The third exchange: the transpose from every ring of some blocks to every block of some rings.

One buffer holds what a rank sends, followed by what it receives. Each of these two parts is

    [other rank, depth, ring, block, series]

in cells, where a *series* is one field of one signal. The stage in theta writes straight into the
first part. The rings that a rank keeps for itself lie there too. They are never sent, so the second
part has no place for them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.core.phi_stage import Spectra
from s2dw_mpi.core.theta_stage import Rings
from s2dw_mpi.parallel.all_to_all import AllToAll, Parts
from s2dw_mpi.parallel.team import share, share_edges
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.parallel.workload import CELL

from .network import Network


@dataclass(frozen=True)
class DepthTraffic:
    """What one depth adds to the transpose of one round."""

    depth: int
    series: int
    blocks: np.ndarray  # those of the round, ascending
    finishers: np.ndarray  # the rank that sends each of them
    rings_per_rank: np.ndarray  # how many rings each rank receives
    cells_per_ring: np.ndarray  # how many cells each rank sends for one ring

    def sent_by(self, rank: int) -> np.ndarray:
        """How many cells a rank sends to each rank."""
        return self.rings_per_rank * self.cells_per_ring[rank]

    def received_by(self, rank: int) -> np.ndarray:
        """How many cells a rank receives from each rank."""
        return self.rings_per_rank[rank] * self.cells_per_ring

    def ring_starts(self, rank: int, send_offsets: np.ndarray) -> np.ndarray:
        """Where each ring begins in a sender's buffer, in doubles.

        The rings for rank r lie end to end, from cell `send_offsets[r]`.
        """
        receivers = np.arange(len(self.rings_per_rank)).repeat(self.rings_per_rank)
        place_at_receiver = _place_in_run(receivers, self.rings_per_rank)
        return CELL * (send_offsets[receivers] + place_at_receiver * self.cells_per_ring[rank])

    def block_places(self, receive_offsets: np.ndarray) -> np.ndarray:
        """Where each block lies in a receiver's buffer, as `kernels.move_rings` takes it.

        What came from rank r begins at cell `receive_offsets[r]`. The three rows are the blocks,
        their starts on the first ring, and their strides from ring to ring, in doubles.
        """
        by_sender = self.finishers.argsort(kind="stable")
        blocks_per_rank = self.cells_per_ring // self.series
        place_at_sender = np.empty_like(by_sender)
        place_at_sender[by_sender] = _place_in_run(self.finishers[by_sender], blocks_per_rank)
        starts = receive_offsets[self.finishers] + place_at_sender * self.series
        strides = self.cells_per_ring[self.finishers]
        return np.array([self.blocks, CELL * starts, CELL * strides])


class RingExchange:
    """The transpose of one round, for all depths."""

    def __init__(self, network: Network, round: int) -> None:
        rank = network.team.rank
        size = network.team.size
        traffic_of_depths = list(_traffic_of_depths(network, round))
        send_counts = np.zeros(size, np.intp)
        receive_counts = np.zeros(size, np.intp)
        for traffic in traffic_of_depths:
            send_counts += traffic.sent_by(rank)
            receive_counts += traffic.received_by(rank)
        receive_counts[rank] = 0  # Its own rings have their place only among what is sent.
        sent = Parts.packed(send_counts, rank)
        received = Parts.packed(receive_counts, rank)

        self.plan = AllToAll(sent, received) if size > 1 else None
        self._network = network
        self._send_size = CELL * int(send_counts.sum())
        self._buffer_size = self._send_size + CELL * int(receive_counts.sum())
        self._outgoing: list[tuple[DepthTraffic, np.ndarray]] = []  # with their `ring_starts`
        self._incoming: list[tuple[DepthTraffic, np.ndarray]] = []  # with their `block_places`
        self._locate_depths(traffic_of_depths, sent, received)

    def _locate_depths(
        self, traffic_of_depths: list[DepthTraffic], sent: Parts, received: Parts
    ) -> None:
        """Notes where each depth lies in the buffer, in `_outgoing` and `_incoming`."""
        rank = self._network.team.rank
        # For each other rank, these are the cells of the buffer at which the next depth begins.
        send_offsets = sent.starts.copy()
        first_received_cell = self._send_size // CELL
        receive_offsets = first_received_cell + received.starts
        for traffic in traffic_of_depths:
            # This rank's own rings are read from where they were written.
            receive_offsets[rank] = send_offsets[rank]
            if traffic.cells_per_ring[rank]:
                self._outgoing.append((traffic, traffic.ring_starts(rank, send_offsets)))
            if traffic.rings_per_rank[rank]:
                self._incoming.append((traffic, traffic.block_places(receive_offsets)))
            send_offsets += traffic.sent_by(rank)
            receive_offsets += traffic.received_by(rank)

    def empty_buffer(self) -> np.ndarray:
        """Working memory for what is sent and received."""
        return self._network.scratch.array("rings", (self._buffer_size,))

    def rings(self, buffer: np.ndarray) -> dict[int, Rings]:
        """The rings in the buffer of each depth of which this rank finishes some blocks."""
        return {
            traffic.depth: Rings(buffer, starts, traffic.series)
            for traffic, starts in self._outgoing
        }

    def forward(self, buffer: np.ndarray, spectra: dict[int, Spectra]) -> None:
        """Sends the `rings`, and writes the blocks that arrive into the spectra of each depth."""
        self._send(buffer, forward=True)
        self._move(buffer, spectra, forward=True)

    def backward(self, buffer: np.ndarray, spectra: dict[int, Spectra]) -> None:
        """The adjoint, which fills the `rings` from the spectra of all ranks."""
        self._move(buffer, spectra, forward=False)
        self._send(buffer, forward=False)

    def _send(self, buffer: np.ndarray, *, forward: bool) -> None:
        if self.plan:
            upstream = buffer[: self._send_size]
            downstream = buffer[self._send_size :]
            self._network.all_to_all(self.plan, upstream, downstream, forward=forward)

    def _move(self, buffer: np.ndarray, spectra: dict[int, Spectra], *, forward: bool) -> None:
        """Copies between the buffer and the spectra. Threads share each depth's rings."""
        threads = self._network.layout.threads

        def move_share(job: tuple[Spectra, np.ndarray, int]) -> None:
            depth_spectra, places, thread = job
            rings = share(len(depth_spectra.starts), threads, thread)
            mixing = depth_spectra.mixing
            if not forward:
                mixing = np.ascontiguousarray(mixing.T)
            kernels.move_rings(
                buffer,
                places,
                depth_spectra.values,
                depth_spectra.starts,
                depth_spectra.lengths,
                depth_spectra.kept,
                rings.start,
                rings.stop,
                mixing,
                forward,
            )

        jobs = [
            (spectra[traffic.depth], places, thread)
            for traffic, places in self._incoming
            for thread in range(threads)
        ]
        for_each(move_share, jobs, threads)


def _traffic_of_depths(network: Network, round: int) -> Iterator[DepthTraffic]:
    """The traffic of each depth that has blocks in a round."""
    size = network.team.size
    for schedule in network.schedules:
        round_blocks = np.flatnonzero(schedule.rounds == round)
        for load in schedule.group.work.depths:
            blocks = round_blocks[round_blocks < load.blocks]
            if not len(blocks):
                continue
            series = load.fields * network.layout.work.signals
            finishers = schedule.finishers[blocks]
            ring_edges = share_edges(load.rings, size)
            yield DepthTraffic(
                depth=load.depth,
                series=series,
                blocks=blocks,
                finishers=finishers,
                rings_per_rank=ring_edges[1:] - ring_edges[:-1],
                cells_per_ring=series * np.bincount(finishers, minlength=size),
            )


def _place_in_run(ranks: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Numbers items from zero within each rank. `ranks` ascends, and has r `counts[r]` times."""
    firsts = counts.cumsum() - counts
    return np.arange(len(ranks)) - firsts[ranks]
