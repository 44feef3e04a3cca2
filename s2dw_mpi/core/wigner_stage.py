"""The first stage: from a_lm to Fourier series in theta, by sums over l."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.parallel.workload import BLOCK, SWEEP_BLOCKS, Workload, block_count, column_length
from s2dw_mpi.wavelets import FilterBank

from .channels import Channel, DepthChannels
from .potentials import Potential

SCALAR = Channel(0, np.ones(1), 1, 0)  # the channel of every potential


@dataclass(frozen=True, eq=False)
class _Source:
    """One signal through one filter, which is zero outside `degrees`."""

    signal: int
    degrees: range
    filters: np.ndarray  # [weighted, l]
    rows: dict[Channel, list[int]]  # where the column of each of a channel's terms begins


class WignerStage:
    """The sums of some depths. Their columns lie end to end, as the rows of one array.

    Attributes:
        columns: For each depth, the first row of each field's column. Where its potentials are
            used, they take the first of these, and the rest are not needed.
    """

    def __init__(
        self,
        bank: FilterBank,
        channels: dict[int, DepthChannels],
        potentials: dict[int, list[Potential]],
        work: Workload,
        threads: int,
    ) -> None:
        self.threads, self._first_derived = threads, work.first_derived_block
        self._place_columns(work)
        direct: list[_Source] = []
        derived: list[_Source] = []
        for load in work.depths:
            limit, index, own = load.band_limit, bank._index(load.depth), channels[load.depth]
            weights = bank.weights[index % len(bank.weights), :limit] * (2 * np.pi / len(bank.chi))
            filters = bank.kernels[index, :limit] * np.stack([np.ones(limit), weights])
            rows, degrees = defaultdict(list), range(load.start, limit)
            for (channel, _), row in zip(own.fields, self.columns[load.depth], strict=True):
                rows[channel].append(row)
            sources = [_Source(signal, degrees, filters, rows) for signal in range(work.signals)]
            direct += sources
            scalars = zip(potentials[load.depth], self.columns[load.depth], strict=False)
            derived += [
                _Source(
                    signal, range(load.start, stop), filters[:, :stop] * p.profile, {SCALAR: [row]}
                )
                for p, row in scalars
                for stop in [len(p.profile)]
                for signal in range(work.signals)
            ] or sources
        recursion = kernels.Recursion(work.band_limit)
        self._direct = list(_sums(recursion, direct))
        self._derived = self._direct if derived == direct else list(_sums(recursion, derived))

    def _place_columns(self, work: Workload) -> None:
        """Those that high m need come first, so that a tile of high m can leave the rest out."""
        ends = []
        for load in work.depths:
            own = [block_count(stop) for _, stop in load.potentials]
            own += [self._first_derived if own else load.blocks] * (load.fields - len(own))
            ends += [(end, load, field) for field, end in enumerate(own)]
        self.columns = {load.depth: [0] * load.fields for load in work.depths}
        self._ends, padding, row = {}, list[int](), 0
        for end, load, field in sorted(ends, key=lambda column: -column[0]):
            self.columns[load.depth][field] = row
            self._ends[end] = row + column_length(load.band_limit)
            padding += range(row + load.band_limit, self._ends[end])
            row = self._ends[end]
        self._padding = np.array(padding)

    def rows(self, block: int) -> int:
        """How many rows are in use from this block on."""
        return max(row for end, row in self._ends.items() if end > block)

    def run(
        self,
        alm: np.ndarray,
        blocks: np.ndarray,
        l: range,
        sums: np.ndarray,
        weighted: bool,
        forward: bool,
    ) -> None:
        """Fills sums[block, signal, row] from alm[block, signal, m, l], or does the adjoint."""
        if not forward:
            sums[:, :, self._padding[: self._padding.searchsorted(sums.shape[2])]] = 0

        def task(part: slice) -> None:
            first = blocks[part.start]
            if forward:
                sums[part] = 0
            else:
                alm[part] = 0
            for one in self._derived if first >= self._first_derived else self._direct:
                if max(one.start, l.start, BLOCK * first) < min(one.stop, l.stop):
                    one.add(blocks[part], l.start, alm[part], sums[part], weighted, forward)

        parts = []
        for start, stop in pairwise(
            [0, int(blocks.searchsorted(self._first_derived)), len(blocks)]
        ):
            # Neighbouring blocks cost nearly the same, so dealing them out balances the threads.
            count = self.threads * -(-(stop - start) // (SWEEP_BLOCKS * self.threads))
            parts += [slice(start + i, stop, count) for i in range(min(count, stop - start))]
        for_each(task, parts, self.threads)


def _sums(recursion: kernels.Recursion, sources: list[_Source]) -> Iterator[kernels.WignerSum]:
    """Sources with the same channels share a descent, in twos, as far as the registers allow."""
    families: dict[Channel, list[_Source]] = defaultdict(list)
    for source in sources:
        families[next(iter(source.rows))].append(source)
    for family in families.values():
        family.sort(key=lambda source: -source.degrees.stop)
        # Highest order first, so that a degree's channels are a tail, and n = 0 is last.
        channels, degrees = list(family[0].rows)[::-1], np.arange(family[0].degrees.stop)
        profiles = np.array([channel.profile.take(degrees, mode="clip") for channel in channels])
        for together, start, stop in _couples(family):
            first = sum(channel.order >= stop for channel in channels)
            for part in kernels.descents(
                [channel.order for channel in channels[first:]], len(together)
            ):
                own = channels[first:][part]
                yield kernels.WignerSum(
                    recursion,
                    max(start, own[-1].order),
                    stop,
                    orders=[channel.order for channel in own],
                    profiles=profiles[first:][part],
                    signals=[source.signal for source in together],
                    filters=[source.filters for source in together],
                    rows=[[row for c in own for row in source.rows[c]] for source in together],
                )


def _couples(family: list[_Source]) -> Iterator[tuple[tuple[_Source, ...], int, int]]:
    """One or two sources that share a recursion, and the range of l in which they do."""
    stops = sorted({source.degrees.stop for source in family}, reverse=True)
    waiting, active = family[::-1], []
    ongoing: dict[tuple[_Source, ...], int] = {}
    for stop in [*stops, 0]:
        while waiting and waiting[-1].degrees.stop == stop:
            active.append(waiting.pop())
        active = [source for source in active if source.degrees.start < stop]
        couples = [tuple(active[i : i + 2]) for i in range(0, len(active), 2)]
        following = {couple: ongoing.pop(couple, stop) for couple in couples}
        for couple, top in ongoing.items():
            yield couple, max(stop, min(source.degrees.start for source in couple)), top
        ongoing = following
