"""The first stage: from a_lm to Fourier series in theta, by sums over l."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.parallel.workload import BLOCK, SWEEP_BLOCKS, DepthLoad, column_length
from s2dw_mpi.wavelets import FilterBank

from .channels import Channel, DepthChannels


@dataclass(frozen=True, eq=False)
class _Source:
    """One signal through one depth's kernel."""

    signal: int
    load: DepthLoad
    filters: np.ndarray  # [weighted, l]
    rows: dict[Channel, int]


class WignerStage:
    """The sums of some depths, finest first. Their columns lie end to end, as rows of one array."""

    def __init__(
        self,
        bank: FilterBank,
        channels: dict[int, DepthChannels],
        loads: tuple[DepthLoad, ...],
        signals: int,
        threads: int,
    ) -> None:
        self.threads = threads
        self.field_rows: dict[int, np.ndarray] = {}
        self._ends: list[tuple[int, int]] = []
        families: dict[Channel, list[_Source]] = defaultdict(list)
        row, padding = 0, []
        for load in loads:
            limit, index = load.band_limit, bank._index(load.depth)
            length, own = column_length(limit), channels[load.depth]
            firsts = self.field_rows[load.depth] = row + length * np.arange(load.fields)
            rows = {c: row + length * i for i, (c, odd) in enumerate(own.fields) if not odd}
            weights = bank.weights[index % len(bank.weights), :limit] * (2 * np.pi / len(bank.chi))
            filters = bank.kernels[index, :limit] * np.stack([np.ones(limit), weights])
            families[own.channels[0]] += [_Source(s, load, filters, rows) for s in range(signals)]
            padding.append((firsts[:, None] + np.arange(limit, length)).ravel())
            row += length * load.fields
            self._ends.append((limit, row))
        self._padding = np.concatenate(padding)
        recursion = kernels.Recursion(loads[0].band_limit)
        self._sums = [one for family in families.values() for one in _sums(recursion, family)]

    def rows(self, block: int) -> int:
        """How many rows are in use from this block on; coarser depths have no such m."""
        return max(end for band_limit, end in self._ends if band_limit > BLOCK * block)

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
            (sums if forward else alm)[part] = 0
            lowest = max(l.start, BLOCK * blocks[part.start])
            for one in self._sums:
                if max(one.start, lowest) < min(one.stop, l.stop):
                    one.add(blocks[part], l.start, alm[part], sums[part], weighted, forward)

        # Neighbouring blocks cost nearly the same, so dealing them out balances the threads.
        count = self.threads * -(-len(blocks) // (SWEEP_BLOCKS * self.threads))
        parts = [slice(i, None, count) for i in range(min(count, len(blocks)))]
        for_each(task, parts, self.threads)


def _sums(recursion: kernels.Recursion, family: list[_Source]) -> Iterator[kernels.WignerSum]:
    """Cuts the work of sources that share their channels into what fits the registers."""
    # Highest order first, so that a degree's channels are a tail, and n = 0 is last.
    channels, degrees = list(family[0].rows)[::-1], np.arange(family[0].load.band_limit)
    profiles = np.array([channel.profile.take(degrees, mode="clip") for channel in channels])
    for sources, start, stop in _couples(family):
        first = sum(channel.order >= stop for channel in channels)
        for part in kernels.descents([channel.order for channel in channels[first:]], len(sources)):
            run = slice(first + part.start, first + part.stop)
            yield kernels.WignerSum(
                recursion,
                max(start, channels[run][-1].order),
                stop,
                orders=[channel.order for channel in channels[run]],
                profiles=profiles[run],
                signals=[source.signal for source in sources],
                filters=[source.filters for source in sources],
                rows=[[source.rows[channel] for source in sources] for channel in channels[run]],
                lengths=[column_length(source.load.band_limit) for source in sources],
            )


def _couples(family: list[_Source]) -> Iterator[tuple[tuple[_Source, ...], int, int]]:
    """One or two sources that share a recursion, and the range of l in which they do."""
    stops = sorted({source.load.band_limit for source in family}, reverse=True)
    waiting, active = family[::-1], []
    ongoing: dict[tuple[_Source, ...], int] = {}
    for stop in [*stops, 0]:
        while waiting and waiting[-1].load.band_limit == stop:
            active.append(waiting.pop())
        active = [source for source in active if source.load.start < stop]
        couples = [tuple(active[i : i + 2]) for i in range(0, len(active), 2)]
        following = {couple: ongoing.pop(couple, stop) for couple in couples}
        for couple, top in ongoing.items():
            yield couple, max(stop, min(source.load.start for source in couple)), top
        ongoing = following
