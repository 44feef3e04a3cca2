"""The first stage: from a_lm to Fourier series in theta, by sums over l.

With D(l, k, m) = d^l_km(pi/2), each field of each depth needs

    T[k, m] = i^-m sum over l of D(l, k, m) f_lm g(l) D(l, k, n) u(l)

A *source* is the product f_lm g(l) of one signal and one depth's filter. A *channel* is an order n
with its profile u(l) (see `channels.py`). `sum_columns.py` says where each T is stored.

Much of the cost is the recursion that gives D, which is the same for every source. So the compiled
kernel, `WignerSum`, takes two sources and several channels through one recursion. Most l lie in two
neighbouring depths, which makes a natural pair. This module finds the pairs when the plan is made,
and afterwards only calls the kernels.

At large band limits, the blocks of high m sum a depth's potentials in place of its fields (see
`potentials.py`). These are called the *derived* blocks, and the others the *direct* ones.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.team import divide_up
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.parallel.workload import BLOCK, SWEEP_BLOCKS, DepthLoad, Workload
from s2dw_mpi.wavelets import FilterBank

from .channels import Channel, DepthChannels
from .potentials import Potential
from .sum_columns import SumColumns

SCALAR = Channel(order=0, profile=np.ones(1), plus=1, minus=0)  # the channel of every potential


@dataclass(frozen=True, eq=False)
class _Source:
    """One signal through one filter, which is zero outside `degrees`."""

    signal: int
    degrees: range
    filters: np.ndarray  # g(l) in the first row, and g(l) times synthesis's weights in the second
    rows: dict[Channel, list[int]]  # the first row of the column of each of a channel's fields


_Pair = tuple[_Source, ...]  # two sources that share a recursion, or one that has no partner


class WignerStage:
    """The sums over l of all the depths and signals in `work`.

    Attributes:
        columns: Where the sums of each field are stored.
    """

    def __init__(
        self,
        bank: FilterBank,
        channels: dict[int, DepthChannels],
        potentials: dict[int, list[Potential]],
        work: Workload,
        threads: int,
    ) -> None:
        self.columns = SumColumns(work)
        self._threads = threads
        self._first_derived_block = work.first_derived_block

        direct: list[_Source] = []
        derived: list[_Source] = []
        for load in work.depths:
            filters = _filters(bank, load)
            rows = self.columns.first_rows[load.depth]
            sources = _field_sources(load, channels[load.depth], filters, rows, work.signals)
            direct += sources
            if load.potentials:
                sources = _potential_sources(
                    load, potentials[load.depth], filters, rows, work.signals
                )
            derived += sources

        recursion = kernels.Recursion(work.band_limit)
        self._direct_sums = _plan_sums(recursion, direct)
        if derived == direct:
            self._derived_sums = self._direct_sums
        else:
            self._derived_sums = _plan_sums(recursion, derived)

    def run(
        self,
        alm: np.ndarray,
        blocks: np.ndarray,
        degrees: range,
        sums: np.ndarray,
        *,
        weighted: bool,
        forward: bool,
    ) -> None:
        """Fills sums[block, signal, row] from alm[block, signal, m, l], or does the adjoint.

        `blocks` and `degrees` label the first and the last axis of `alm`.
        """
        if not forward:
            self.columns.clear_padding(sums)
        output = sums if forward else alm

        def run_sweep(sweep: slice) -> None:
            output[sweep] = 0
            first_block = blocks[sweep.start]
            is_derived = first_block >= self._first_derived_block
            lowest_degree = max(degrees.start, BLOCK * first_block)  # since l >= m
            for kernel in self._derived_sums if is_derived else self._direct_sums:
                if max(kernel.start, lowest_degree) < min(kernel.stop, degrees.stop):
                    kernel.add(
                        blocks[sweep], degrees.start, alm[sweep], sums[sweep], weighted, forward
                    )

        direct_count = int(blocks.searchsorted(self._first_derived_block))
        sweeps = self._sweeps(0, direct_count) + self._sweeps(direct_count, len(blocks))
        for_each(run_sweep, sweeps, self._threads)

    def _sweeps(self, start: int, stop: int) -> list[slice]:
        """Splits some places in a tile into sweeps, the sets of blocks that go through one call.

        Neighbouring blocks cost nearly the same, so dealing them out in turn balances the threads.
        """
        sweeps_per_thread = divide_up(stop - start, SWEEP_BLOCKS * self._threads)
        count = self._threads * sweeps_per_thread
        return [slice(first, stop, count) for first in range(start, min(start + count, stop))]


def _filters(bank: FilterBank, load: DepthLoad) -> np.ndarray:
    """A depth's kernel in one row, and in another its product with the weights of synthesis."""
    index = bank._index(load.depth)
    kernel = bank.kernels[index, : load.band_limit]
    chi_step = 2 * np.pi / len(bank.chi)
    weights = bank.weights[index % len(bank.weights), : load.band_limit] * chi_step
    return np.array([kernel, kernel * weights])


def _field_sources(
    load: DepthLoad, channels: DepthChannels, filters: np.ndarray, rows: list[int], signals: int
) -> list[_Source]:
    """The sources that give a depth's fields directly: one for each signal."""
    rows_by_channel = defaultdict(list)
    for (channel, _), row in zip(channels.fields, rows, strict=True):
        rows_by_channel[channel].append(row)
    degrees = range(load.start, load.band_limit)
    return [_Source(signal, degrees, filters, rows_by_channel) for signal in range(signals)]


def _potential_sources(
    load: DepthLoad, potentials: list[Potential], filters: np.ndarray, rows: list[int], signals: int
) -> list[_Source]:
    """The sources that give a depth's potentials, which are stored in its first columns."""
    sources = []
    for potential, row in zip(potentials, rows, strict=False):
        stop = len(potential.profile)
        degrees = range(load.start, stop)
        potential_filters = filters[:, :stop] * potential.profile
        for signal in range(signals):
            sources.append(_Source(signal, degrees, potential_filters, {SCALAR: [row]}))
    return sources


def _plan_sums(recursion: kernels.Recursion, sources: list[_Source]) -> list[kernels.WignerSum]:
    """Kernels that together sum all the sources."""
    # Only sources with the same channels can share a recursion. A coarse depth may lack the
    # highest orders, so such a family is recognised by its lowest channel.
    families: dict[Channel, list[_Source]] = defaultdict(list)
    for source in sources:
        lowest_channel = next(iter(source.rows))
        families[lowest_channel].append(source)

    sums: list[kernels.WignerSum] = []
    for family in families.values():
        family.sort(key=lambda source: source.degrees.stop, reverse=True)
        finest = family[0]
        channels = list(finest.rows)[::-1]  # the kernel takes the highest order first
        all_degrees = np.arange(finest.degrees.stop)
        profiles = np.array([each.profile.take(all_degrees, mode="clip") for each in channels])
        for pair, degrees in _pairs(family):
            sums += _sums_of_pair(recursion, pair, degrees, channels, profiles)
    return sums


def _pairs(family: list[_Source]) -> Iterator[tuple[_Pair, range]]:
    """Pairs up the sources of a family, which are sorted finest first, at every l.

    This goes down in l. Wherever a new source begins, those that are not zero there are paired
    afresh, each with its neighbour. A pair is yielded, with its range of l, when it is broken up.
    """
    stops = sorted({source.degrees.stop for source in family}, reverse=True)
    open_pairs: dict[_Pair, int] = {}  # with the upper end of the range of each
    for stop in [*stops, 0]:
        active = [source for source in family if stop - 1 in source.degrees]
        next_pairs = {}
        for first in range(0, len(active), 2):
            pair = tuple(active[first : first + 2])
            next_pairs[pair] = open_pairs.pop(pair, stop)
        for pair, pair_stop in open_pairs.items():
            lowest_start = min(pair[0].degrees.start, pair[-1].degrees.start)
            yield pair, range(max(stop, lowest_start), pair_stop)
        open_pairs = next_pairs


def _sums_of_pair(
    recursion: kernels.Recursion,
    pair: _Pair,
    degrees: range,
    channels: list[Channel],
    profiles: np.ndarray,
) -> Iterator[kernels.WignerSum]:
    """A kernel for each run of channels that fits in the CPU's registers. Their orders fall."""
    # An order n exists only for l >= n.
    channels = [channel for channel in channels if channel.order < degrees.stop]
    profiles = profiles[len(profiles) - len(channels) :]
    orders = [channel.order for channel in channels]
    for run in kernels.descents(orders, len(pair)):
        rows = []
        for source in pair:
            rows.append([row for channel in channels[run] for row in source.rows[channel]])
        yield kernels.WignerSum(
            recursion,
            start=max(degrees.start, orders[run][-1]),
            stop=degrees.stop,
            orders=orders[run],
            profiles=profiles[run],
            signals=[source.signal for source in pair],
            filters=[source.filters for source in pair],
            rows=rows,
        )
