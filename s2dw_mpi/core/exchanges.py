"""What moves between ranks in one round: the a_lm, the partial sums over l, and the rings.

Each is one collective for all depths together, and each has an adjoint for synthesis. Their counts
and offsets are arrays, found once for the plan. What a rank would send to itself stays where it is.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.all_to_all import AllToAll, Parts
from s2dw_mpi.parallel.layout import Layout, Tile
from s2dw_mpi.parallel.ranks import wait
from s2dw_mpi.parallel.team import Team, share, share_edges
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.parallel.workload import BLOCK, CELL, CELL_BYTES, DepthLoad, block_count
from s2dw_mpi.sphere.alm import order_edges, order_start

from .phi_stage import Spectra
from .scratch import Scratch
from .theta_stage import Rings

Schedule = list[tuple[np.ndarray, np.ndarray]]  # `Group.schedule` of each group


@dataclass
class Network:
    """What all the exchanges of a plan share."""

    team: Team
    layout: Layout
    scratch: Scratch
    pieces: int = 1

    def start(
        self, plan: AllToAll | None, source: np.ndarray, target: np.ndarray, forward: bool
    ) -> list[Any]:
        return plan.start(self.team, source, target, forward, self.pieces) if plan else []


class AlmExchange:
    """Fills each rank's tile, [block, signal, m, l], from the slices of healpy's order."""

    def __init__(
        self, network: Network, schedule: Schedule, tile: Tile, degrees: range, band_limit: int
    ) -> None:
        layout, me, size = network.layout, network.team.rank, network.team.size
        self.network, self.band_limit, signals = network, band_limit, layout.work.signals
        self.shape = (len(tile.blocks), signals, BLOCK, 2 * len(degrees))
        edges = order_edges(band_limit, size)
        self._offset = order_start(band_limit, int(edges[me]))

        # Every use of this rank's blocks, as (rank, block, first l, number of l).
        uses = [np.empty((0, 4), np.intp)]
        first, stop = block_count(edges[me : me + 2]).tolist()
        for group, (rounds, _) in zip(layout.groups, schedule, strict=True):
            own = first + np.flatnonzero(rounds[first:stop] == tile.round)
            for crew in set(group.crews[own].tolist()):
                theirs = group.tile(crew, tile.round, layout.rounds)
                blocks, cuts = own[group.crews[own] == crew], theirs.degree_edges()
                rows = np.empty((len(theirs.ranks), len(blocks), 4), np.intp)
                rows[..., 0], rows[..., 1] = np.array(theirs.ranks)[:, None], blocks
                rows[..., 2], rows[..., 3] = cuts[:-1, None], np.diff(cuts)[:, None]
                uses.append(rows.reshape(-1, 4))
        table = np.concatenate(uses)
        table = table[table[:, 0].argsort(kind="stable")]
        self._own, self._lent = table[table[:, 0] == me, 1:], table[table[:, 0] != me]
        counts = signals * np.bincount(self._lent[:, 0], self._lent[:, 3], size).astype(np.intp)
        self._lent, self._lent_cells = self._lent[:, 1:].copy(), int(counts.sum())

        owners = edges.searchsorted(BLOCK * tile.blocks, "right") - 1
        received = Parts.packed(signals * len(degrees) * np.bincount(owners, minlength=size), me)
        self._own_start = CELL * int(received.starts[me])
        self.plan = AllToAll(Parts.packed(counts, me), received) if size > 1 else None

    def tile(self) -> np.ndarray:
        return self.network.scratch.array("alm", self.shape).view(complex)

    def run(self, alm: np.ndarray, tile: np.ndarray, forward: bool) -> None:
        """If not `forward`, it adds the tiles to the slices."""
        flat = tile.view(float).reshape(-1)
        lent = self.network.scratch.array("lent", (CELL * self._lent_cells,))
        if not forward:
            wait(self.network.start(self.plan, lent, flat, False))
        for table, room in ((self._lent, lent), (self._own, flat[self._own_start :])):
            kernels.move_blocks(alm, self._offset, self.band_limit, table, room, forward)
        if forward:
            wait(self.network.start(self.plan, lent, flat, True))


class SumExchange:
    """Completes the sums, [block, signal, row], of the blocks that this rank finishes."""

    def __init__(self, network: Network, tile: Tile, rows: int) -> None:
        me, size, self.network = network.team.rank, network.team.size, network
        self.shape = (len(tile.blocks), network.layout.work.signals, rows, CELL)
        edges, self._others = tile.finished_edges(), len(tile.ranks) - 1
        self.finished = slice(*edges[me - tile.ranks.start :][:2].tolist())
        self.plan = self._sharing = None
        if network.layout.l_ranks > 1:
            theirs, mine = np.zeros((2, size), np.intp)
            theirs[tile.ranks.start : tile.ranks.stop] = np.diff(edges) * self.shape[1] * rows
            mine[tile.ranks.start : tile.ranks.stop], mine[me] = theirs[me], 0
            self.plan = AllToAll(Parts.packed(theirs, me), Parts.packed(mine, me))
            self._sharing = AllToAll(self.plan.sent, Parts(0 * mine, mine))

    def sums(self) -> np.ndarray:
        return self.network.scratch.array("sums", self.shape)

    def reduce(self, sums: np.ndarray) -> None:
        """Adds the partial sums of the rest of the crew."""
        if self.plan:
            mine = sums[self.finished]
            partial = self.network.scratch.array("partial", (self._others, *mine.shape))
            wait(self.network.start(self.plan, sums, partial, True))
            for part in partial if mine.size else ():
                mine += part

    def share(self, sums: np.ndarray) -> None:
        """Gives every rank of the crew all of the sums."""
        if self._sharing:
            # A copy, since MPI forbids sending from within the array that receives.
            mine = self.network.scratch.array("partial", sums[self.finished].shape)
            mine[...] = sums[self.finished]
            wait(self.network.start(self._sharing, sums, mine, False))


class RingExchange:
    """The transpose, from every ring of some blocks to every block of this rank's rings.

    One array holds what is sent, as [rank, depth, ring, block, field], and then what is received.
    """

    def __init__(self, network: Network, schedule: Schedule, round: int) -> None:
        me, size, self.network = network.team.rank, network.team.size, network
        signals = network.layout.work.signals
        sent, received = np.zeros((2, size), np.intp)
        found = []
        for load, blocks, finishers in _finished(network.layout, schedule, round):
            rings = np.diff(share_edges(load.rings, size))
            widths = np.bincount(finishers, minlength=size) * (load.fields * signals)
            found.append((load, blocks, finishers, rings, widths, sent.copy(), received.copy()))
            sent += rings * widths[me]
            received += rings[me] * widths
        received[me] = 0
        sending, receiving = Parts.packed(sent, me), Parts.packed(received, me)
        self._sent, self._size = CELL * int(sent.sum()), CELL * int(sent.sum() + received.sum())
        self.plan = AllToAll(sending, receiving) if size > 1 else None

        self._rows: dict[int, tuple[np.ndarray, int]] = {}
        self._cells: dict[int, np.ndarray] = {}
        for load, blocks, finishers, rings, widths, sent_before, received_before in found:
            fields, sends = load.fields * signals, sending.starts + sent_before
            if widths[me]:
                firsts = (sends - (rings.cumsum() - rings) * widths[me]).repeat(rings)
                self._rows[load.depth] = (
                    CELL * (firsts + np.arange(load.rings) * widths[me]),
                    fields,
                )
            if rings[me]:
                starts = self._sent // CELL + receiving.starts + received_before
                starts[me], order = sends[me], finishers.argsort(kind="stable")
                places = np.empty_like(order)
                places[order] = (
                    fields * np.arange(len(order)) - (widths.cumsum() - widths)[finishers[order]]
                )
                cells = blocks, CELL * (starts[finishers] + places), CELL * widths[finishers]
                self._cells[load.depth] = np.array(cells)

    def room(self) -> np.ndarray:
        return self.network.scratch.array("rings", (self._size,))

    def rings(self, room: np.ndarray) -> Iterator[tuple[int, Rings]]:
        """Of each depth of which this rank finishes some blocks."""
        return ((depth, Rings(room, *rows)) for depth, rows in self._rows.items())

    def start(self, room: np.ndarray, forward: bool) -> list[Any]:
        return self.network.start(self.plan, room[: self._sent], room[self._sent :], forward)

    def place(self, room: np.ndarray, spectra: dict[int, Spectra], forward: bool) -> None:
        """Moves what has been received into the spectra, or the other way."""
        threads = self.network.layout.threads

        def task(job: tuple[int, int]) -> None:
            own = spectra[job[0]]
            part = share(len(own.starts), threads, job[1])
            values = own.values.reshape(-1, own.values.shape[2])
            rings = own.starts, own.lengths, own.kept, part.start, part.stop
            mixing = own.mixing if forward else np.ascontiguousarray(own.mixing.T)
            kernels.move_rings(room, self._cells[job[0]], values, *rings, mixing, forward)

        for_each(task, [(j, thread) for j in self._cells for thread in range(threads)], threads)


def _finished(
    layout: Layout, schedule: Schedule, round: int
) -> Iterator[tuple[DepthLoad, np.ndarray, np.ndarray]]:
    """Each depth that has blocks in a round, with those, and the rank that finishes each."""
    for group, (rounds, finishers) in zip(layout.groups, schedule, strict=True):
        blocks = np.flatnonzero(rounds == round)
        for load in group.work.depths:
            if len(own := blocks[blocks < load.blocks]):
                yield load, own, finishers[own]


class Round:
    """This rank's part in a round: the `blocks` and `degrees` that it sums, and its exchanges."""

    def __init__(
        self,
        network: Network,
        schedule: Schedule,
        index: int,
        band_limit: int,
        rows: Callable[[int], int],
    ) -> None:
        layout, me = network.layout, network.team.rank
        group = layout.group_of(me)
        tile = group.tile(group.crew_of(me), index, layout.rounds)
        self.blocks, self.degrees = tile.blocks, range(0)
        if len(tile.blocks):
            self.degrees = range(*tile.degree_edges()[me - tile.ranks.start :][:2].tolist())
        self.alm = AlmExchange(network, schedule, tile, self.degrees, band_limit)
        self.over_l = SumExchange(network, tile, rows(tile.blocks[0]) if len(tile.blocks) else 0)
        self.transpose = RingExchange(network, schedule, index)


def plan_rounds(
    team: Team, layout: Layout, scratch: Scratch, band_limit: int, rows: Callable[[int], int]
) -> list[Round]:
    network = Network(team, layout, scratch)
    schedule = [group.schedule(layout.rounds) for group in layout.groups]
    rounds = [Round(network, schedule, i, band_limit, rows) for i in range(layout.rounds)]
    plans = [part.plan for r in rounds for part in (r.alm, r.over_l, r.transpose) if part.plan]
    if plans:
        largest = int(team.max(max(plan.bytes for plan in plans)))
        network.pieces = max(1, -(-largest // max(team.limit, CELL_BYTES)))
    return rounds
