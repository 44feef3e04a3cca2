"""The third exchange: the transpose from every ring of some blocks to every block of some rings.

One buffer holds what a rank sends, followed by what it receives. Each half is laid out as

    [other rank, depth, ring, block, series]

in cells, where a *series* is one field of one signal. The stage in theta writes straight into the
first half. The part for this rank itself is never sent, but is read from there.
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
        traffic = list(_traffic(network, round))
        send_counts = np.zeros(size, np.intp)
        receive_counts = np.zeros(size, np.intp)
        for depth in traffic:
            send_counts += depth.sent_by(rank)
            receive_counts += depth.received_by(rank)
        receive_counts[rank] = 0
        sent = Parts.packed(send_counts, rank)
        received = Parts.packed(receive_counts, rank)
        sent_cells = int(send_counts.sum())

        self.plan = AllToAll(sent, received) if size > 1 else None
        self._network = network
        self._send_size = CELL * sent_cells
        self._buffer_size = self._send_size + CELL * int(receive_counts.sum())
        self._outgoing: list[tuple[DepthTraffic, np.ndarray]] = []  # with their `ring_starts`
        self._incoming: list[tuple[DepthTraffic, np.ndarray]] = []  # with their `block_places`
        self._locate(traffic, sent.starts.copy(), sent_cells + received.starts)

    def _locate(
        self, traffic: list[DepthTraffic], send_offsets: np.ndarray, receive_offsets: np.ndarray
    ) -> None:
        """Finds each depth in the buffer. The offsets, one for each rank, move on past it."""
        rank = self._network.team.rank
        for depth in traffic:
            receive_offsets[rank] = send_offsets[rank]  # this part does not move
            if depth.cells_per_ring[rank]:
                self._outgoing.append((depth, depth.ring_starts(rank, send_offsets)))
            if depth.rings_per_rank[rank]:
                self._incoming.append((depth, depth.block_places(receive_offsets)))
            send_offsets += depth.sent_by(rank)
            receive_offsets += depth.received_by(rank)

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
            sent = buffer[: self._send_size]
            received = buffer[self._send_size :]
            self._network.all_to_all(self.plan, sent, received, forward=forward)

    def _move(self, buffer: np.ndarray, spectra: dict[int, Spectra], *, forward: bool) -> None:
        """Copies between the buffer and the spectra. Threads share each depth's rings."""
        threads = self._network.layout.threads

        def move_share(job: tuple[Spectra, np.ndarray, int]) -> None:
            depth, places, thread = job
            rings = share(len(depth.starts), threads, thread)
            kernels.move_rings(
                buffer,
                places,
                depth.values.reshape(-1, depth.values.shape[2]),
                depth.starts,
                depth.lengths,
                depth.kept,
                rings.start,
                rings.stop,
                depth.mixing if forward else np.ascontiguousarray(depth.mixing.T),
                forward,
            )

        jobs = [
            (spectra[traffic.depth], places, thread)
            for traffic, places in self._incoming
            for thread in range(threads)
        ]
        for_each(move_share, jobs, threads)


def _traffic(network: Network, round: int) -> Iterator[DepthTraffic]:
    """That of each depth that has blocks in a round."""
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
