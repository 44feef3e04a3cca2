"""What moves between ranks in one round, in the order that an analysis moves it.

Each step has an adjoint for synthesis. What a rank would send to itself stays where it is.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.layout import Tile
from s2dw_mpi.parallel.team import Team, share
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.parallel.workload import BLOCK, DepthLoad, block_count
from s2dw_mpi.sphere.alm import order_edges, order_start

from .phi_stage import Spectra
from .scratch import Scratch


class Round:
    """This rank's part in a round.

    Attributes:
        blocks, degrees: The part of its crew's tile that it sums.
        finished: The slice of `blocks` whose complete sums it takes through the FFT in theta.
    """

    def __init__(
        self, tiles: list[Tile], team: Team, signals: int, threads: int, scratch: Scratch
    ) -> None:
        self.tiles, self.team, self.signals = tiles, team, signals
        self.threads, self.scratch = threads, scratch
        self.tile = next((tile for tile in tiles if team.rank in tile.crew.ranks), None)
        self.blocks, self.degrees, self.finished = np.empty(0, np.intp), range(0), slice(0)
        if self.tile:
            self.blocks, self.finished = self.tile.blocks, self.tile.finished_by(team.rank)
            self.degrees = self.tile.degrees()[team.rank - self.tile.crew.ranks.start]

    def alm_tile(self) -> np.ndarray:
        shape = (len(self.blocks), self.signals, BLOCK, 2 * len(self.degrees))
        return self.scratch.array("alm", shape).view(complex)

    def move_alm(self, alm: np.ndarray, band_limit: int, tile: np.ndarray, forward: bool) -> None:
        """Fills every rank's tile from the slices of a_lm, or adds the tiles to the slices."""
        edges, me = order_edges(band_limit, self.team.size), self.team.rank
        offset = order_start(band_limit, int(edges[me]))
        owners = edges.searchsorted(BLOCK * self.blocks, "right") - 1
        held = [(int(owner), tile[i]) for i, owner in enumerate(owners) if owner != me]
        pieces = []
        for rank, index, block, l in self._wanted_from(range(*edges[me : me + 2])):
            piece = tile[index] if rank == me else np.empty((*tile.shape[1:3], len(l)), complex)
            pieces.append((rank, block, l.start, piece))
        lent = [(rank, piece) for rank, _, _, piece in pieces if rank != me]

        if not forward:
            self.team.exchange(held, lent)
        for _, block, start, piece in pieces:
            kernels.move_block(alm, offset, band_limit, block, start, piece, forward)
        if forward:
            self.team.exchange(lent, held)

    def _wanted_from(self, orders: range) -> Iterator[tuple[int, int, int, range]]:
        """(rank, index in its tile, block, degrees) for every use of these orders."""
        ends = [block_count(orders.start), block_count(orders.stop)]
        for tile in self.tiles:
            indices = range(*tile.blocks.searchsorted(ends))
            for rank, l in zip(tile.crew.ranks, tile.degrees(), strict=True) if indices else ():
                if l:
                    yield from ((rank, i, int(tile.blocks[i]), l) for i in indices)

    def reduce_over_l(self, sums: np.ndarray) -> None:
        """Completes sums[finished] with the partial sums of the rest of the crew."""
        mine, theirs = sums[self.finished], self._shares(sums)
        partial = self.scratch.array("partial", (len(theirs), *mine.shape))
        self.team.exchange(theirs, [(rank, partial[i]) for i, (rank, _) in enumerate(theirs)])
        for part in partial:
            mine += part

    def share_over_l(self, sums: np.ndarray) -> None:
        """Gives every rank of the crew all of the sums."""
        theirs = self._shares(sums)
        self.team.exchange([(rank, sums[self.finished]) for rank, _ in theirs], theirs)

    def _shares(self, sums: np.ndarray) -> list[tuple[int, np.ndarray]]:
        if not self.tile:
            return []
        others = [rank for rank in self.tile.crew.ranks if rank != self.team.rank]
        return [(rank, sums[self.tile.finished_by(rank)]) for rank in others]

    def finished_part(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return sums[self.finished], self.blocks[self.finished]

    def rings(self) -> dict[int, np.ndarray]:
        """Room for [ring, block, field] of each depth, for the blocks that this rank finishes."""
        shapes = {
            load.depth: (load.rings, len(blocks), load.fields * self.signals, 2 * BLOCK)
            for load in (self.tile.crew.work.depths if self.tile else ())
            if len(blocks := _within(self.blocks[self.finished], load))
        }
        return self.scratch.arrays("rings", shapes)

    def transpose(
        self,
        loads: Sequence[DepthLoad],
        rings: dict[int, np.ndarray],
        spectra: dict[int, Spectra],
        forward: bool,
    ) -> None:
        """From every ring of some blocks to `spectra`, all m of this rank's rings, or back."""
        lowest = BLOCK * min(tile.blocks[0] for tile in self.tiles)
        for load in loads:
            if load.band_limit > lowest:
                self._transpose(load, rings.get(load.depth), spectra[load.depth], forward)

    def _transpose(
        self, load: DepthLoad, rings: np.ndarray | None, spectra: Spectra, forward: bool
    ) -> None:
        me, size = self.team.rank, self.team.size
        sources = {
            rank: blocks
            for tile in self.tiles
            if tile.crew.work.includes(load)
            for rank in tile.crew.ranks
            if len(blocks := _within(tile.blocks[tile.finished_by(rank)], load))
        }
        fields, own_rings = load.fields * self.signals, len(spectra.starts)
        values = spectra.values.reshape(fields, spectra.values.shape[2])
        shapes = {r: (own_rings, len(b), fields, 2 * BLOCK) for r, b in sources.items() if r != me}
        pieces = self.scratch.arrays("transpose", shapes)
        by_ring = list(pieces.items())
        if rings is not None:
            pieces[me] = rings[share(load.rings, size, me)]
        by_order = [
            (rank, rings[share(load.rings, size, rank)])
            for rank in range(size)
            if rank != me and rings is not None
        ]

        mixing = spectra.mixing if forward else np.ascontiguousarray(spectra.mixing.T)

        def place(thread: int) -> None:
            part = share(own_rings, self.threads, thread)
            places = spectra.starts[part], spectra.lengths[part], spectra.kept[part]
            for rank, piece in pieces.items():
                kernels.move_rings(piece[part], sources[rank], values, *places, mixing, forward)

        if forward:
            self.team.exchange(by_order, by_ring)
        for_each(place, range(self.threads if pieces else 0), self.threads)
        if not forward:
            self.team.exchange(by_ring, by_order)


def _within(blocks: np.ndarray, load: DepthLoad) -> np.ndarray:
    return blocks[: blocks.searchsorted(block_count(load.band_limit))]
