"""The first stage: from a_lm to Fourier series in theta, by sums over l.

A depth's wavelet psi_ln is made of real products g(l) u(l). The *filter* g is the depth's K_j(l). A
*channel* is an order n with its profile u(l), and a *source* is one signal times a filter. With
D(l, k, m) = d^l_km(pi/2), each source and channel need

    T[k, m] = i^-m sum over l of D(l, k, m) f_lm g(l) D(l, k, n) u(l)

The terms with even l + k and those with odd l + k are summed apart. Each of the two sums is the
series of a real function on the sphere, which is called a *field* (see `channels.py`; it is not an
`observed.Field`). `sum_columns.py` says where each is stored.

The formula in docs/architecture.md has two more factors, which do not depend on l, and so come
later. The stage in theta applies i^n. The complex constants that turn g(l) u(l) into conj(psi_ln)
are applied when the fields are mixed into orientations.

Much of the cost is the recursion that gives D, which is the same for every source. So the compiled
`WignerSum` takes a *bundle* of sources, and several channels, through one recursion. Most l lie in
two neighbouring depths, so even one signal has two sources there, and a batch has many. This module
finds the bundles when the plan is made, and afterwards only runs their sums.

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
from s2dw_mpi.parallel.workload import DepthLoad, Workload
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


_Bundle = tuple[_Source, ...]  # sources that share a recursion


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
        self._sweep_blocks = work.sweep_blocks

        direct_sources: list[_Source] = []
        derived_sources: list[_Source] = []
        for load in work.depths:
            filters = _filters(bank, load)
            rows = self.columns.first_rows[load.depth]
            field_sources = _field_sources(load, channels[load.depth], filters, rows, work.signals)
            direct_sources += field_sources
            if load.potentials:
                derived_sources += _potential_sources(
                    load, potentials[load.depth], filters, rows, work.signals
                )
            else:
                derived_sources += field_sources

        recursion = kernels.Recursion(work.band_limit)
        self._direct_sums = _plan_sums(recursion, direct_sources)
        if any(load.potentials for load in work.depths):
            self._derived_sums = _plan_sums(recursion, derived_sources)
        else:
            self._derived_sums = self._direct_sums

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

        def run_sweep(sweep: slice) -> None:
            is_derived = blocks[sweep.start] >= self._first_derived_block
            jobs = self._derived_sums if is_derived else self._direct_sums
            kernels.run_sums(
                jobs, blocks[sweep], degrees.start, alm[sweep], sums[sweep], weighted, forward
            )

        direct_count = int(blocks.searchsorted(self._first_derived_block))
        sweeps = self._sweeps(0, direct_count) + self._sweeps(direct_count, len(blocks))
        for_each(run_sweep, sweeps, self._threads)

    def _sweeps(self, start: int, stop: int) -> list[slice]:
        """Splits some places in a tile into sweeps, the sets of blocks that go through one call.

        Neighbouring blocks cost nearly the same, so dealing them out in turn balances the threads.
        """
        sweeps_per_thread = divide_up(stop - start, self._sweep_blocks * self._threads)
        count = self._threads * sweeps_per_thread
        return [slice(first, stop, count) for first in range(start, min(start + count, stop))]


def _filters(bank: FilterBank, load: DepthLoad) -> np.ndarray:
    """A depth's filter g(l) in one row, and in another g(l) times the weights of synthesis."""
    index = bank._index(load.depth)
    depth_filter = bank.kernels[index, : load.band_limit]
    chi_step = 2 * np.pi / len(bank.chi)
    weights = bank.weights[index % len(bank.weights), : load.band_limit] * chi_step
    return np.array([depth_filter, depth_filter * weights])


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
    """Compiled sums that together cover all the sources."""
    # Only sources with the same channels can share a recursion. A coarse depth may lack the
    # highest orders, so such partners are recognised by their lowest channel.
    by_lowest_channel: dict[Channel, list[_Source]] = defaultdict(list)
    for source in sources:
        lowest_channel = next(iter(source.rows))
        by_lowest_channel[lowest_channel].append(source)

    sums: list[kernels.WignerSum] = []
    for partners in by_lowest_channel.values():
        partners.sort(key=lambda source: source.degrees.stop, reverse=True)
        finest = partners[0]
        channels = list(finest.rows)[::-1]  # `WignerSum` takes the highest order first
        all_degrees = np.arange(finest.degrees.stop)
        profiles = np.array([each.profile.take(all_degrees, mode="clip") for each in channels])
        for bundle, degrees in _bundles(partners):
            sums += _sums_of_bundle(recursion, bundle, degrees, channels, profiles)
    return sums


def _bundles(sources: list[_Source]) -> Iterator[tuple[_Bundle, range]]:
    """Bundles some sources, which are sorted finest first, at every l.

    This goes down in l. At the upper end of each source's degrees, the sources that are not zero
    there are bundled afresh, each with its neighbours. A bundle is *open* for as long as it is
    formed again. Once it is not, it is yielded with its range of l.
    """
    stops = sorted({source.degrees.stop for source in sources}, reverse=True)
    open_bundles: dict[_Bundle, int] = {}  # with the upper end of the range of each
    for stop in [*stops, 0]:  # No source lies below 0, so the last pass closes every bundle.
        active = [source for source in sources if stop - 1 in source.degrees]
        next_bundles = {}
        for first in range(0, len(active), kernels.MOST_SOURCES):
            bundle = tuple(active[first : first + kernels.MOST_SOURCES])
            # A bundle that was open keeps its upper end, and a new one has it here.
            next_bundles[bundle] = open_bundles.pop(bundle, stop)
        # What is left in `open_bundles` was not formed again, so its range goes no lower than this.
        for bundle, bundle_stop in open_bundles.items():
            lowest_start = min(source.degrees.start for source in bundle)
            yield bundle, range(max(stop, lowest_start), bundle_stop)
        open_bundles = next_bundles


def _sums_of_bundle(
    recursion: kernels.Recursion,
    bundle: _Bundle,
    degrees: range,
    channels: list[Channel],
    profiles: np.ndarray,
) -> Iterator[kernels.WignerSum]:
    """A compiled sum for each run of channels that fits in the registers. Their orders fall."""
    # An order n exists only for l >= n.
    channels = [channel for channel in channels if channel.order < degrees.stop]
    profiles = profiles[len(profiles) - len(channels) :]
    orders = [channel.order for channel in channels]
    for run in kernels.descents(orders, len(bundle)):
        rows = []
        for source in bundle:
            rows.append([row for channel in channels[run] for row in source.rows[channel]])
        yield kernels.WignerSum(
            recursion,
            start=max(degrees.start, orders[run][-1]),
            stop=degrees.stop,
            orders=orders[run],
            profiles=profiles[run],
            signals=[source.signal for source in bundle],
            filters=[source.filters for source in bundle],
            rows=rows,
        )
