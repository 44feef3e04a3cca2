"""The second stage: from Fourier series in theta to their values on the rings.

Each block of orders is transformed on its own. Two things decide how:

- A *derived* block holds the sums of potentials. Their derivatives are evaluated on the rings, and
  then combined into the fields (`derivation.py`). In a direct block, the sums are the fields' own.
- A block is *rough* if it needs the costly quadrature, `ThetaRule.doubled`. These are the blocks of
  low m on a minimal grid, in a transform with weights.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.team import divide_up
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.parallel.workload import BLOCK, CELL, Workload, block_count, column_length

from .channels import DepthChannels
from .derivation import Derivation, plan_derivations
from .live_orders import kept_blocks_and_rings, live_rings, orders_alive, smooth_order
from .potentials import Potential
from .scratch import thread_scratch
from .shared_tables import shared_table
from .theta_rule import Series, ThetaRule

# Blocks times signals at a time, few enough for their derivatives to stay in the cache.
DERIVED_BATCH = 2


@dataclass(frozen=True)
class Rings:
    """Values on the rings, in cells. Ring t is [block, series] from `values[starts[t]]`."""

    values: np.ndarray
    starts: np.ndarray
    series: int

    def from_block(self, place: int) -> "Rings":
        """The same rings, without the blocks before this place."""
        return Rings(self.values[place * self.series * CELL :], self.starts, self.series)


@dataclass(frozen=True)
class _Batch:
    """Neighbouring blocks of a tile that all go the same way, in one call."""

    places: slice
    derivation: Derivation | None
    is_rough: bool


class ThetaStage:
    """The stage for one depth. `rows` says where each of its columns starts in the Wigner sums."""

    def __init__(
        self,
        rule: ThetaRule,
        channels: DepthChannels,
        potentials: list[Potential],
        rows: Sequence[int],
        work: Workload,
        threads: int,
    ) -> None:
        band_limit = rule.band_limit
        order = channels.order
        self._rule = rule
        self._threads = threads
        self._signals = work.signals
        self._block_count = block_count(band_limit)
        self._first_smooth_block = smooth_order(band_limit, order) / BLOCK
        # The Wigner sums lack their factor i^n. Those of odd parity give i F1, where F1 is wanted.
        self._fields = [
            Series(row, channel.order, turns=channel.order - parity)
            for row, (channel, parity) in zip(rows, channels.fields, strict=True)
        ]

        self._kept_blocks, self._kept_rings = shared_table(
            kept_blocks_and_rings, rule.grid, band_limit, order
        )
        self._batches: dict[tuple[bytes, bool], list[_Batch]] = {}  # by blocks and `weighted`

        self._derivations: dict[int, Derivation] = {}  # by the first block that each serves
        if potentials:
            self._derivations = plan_derivations(potentials, rows, rule.grid, work)
            # Derivatives magnify rounding near the poles, so on each ring they are taken only for
            # the blocks that are *alive*, which means above rounding.
            order_limits = orders_alive(rule.grid._ring_sines, band_limit, order).astype(np.intp)
            self._alive_blocks = np.minimum(block_count(order_limits), self._kept_blocks)
            self._alive_rings = live_rings(self._alive_blocks, self._block_count)

    def run(
        self, sums: np.ndarray, blocks: np.ndarray, rings: Rings, *, weighted: bool, forward: bool
    ) -> None:
        """Fills rings[ring, block, field] from sums[block, signal, row], or does the adjoint."""
        rule = self._rule
        key = (blocks.tobytes(), weighted)
        if key not in self._batches:
            self._batches[key] = self._plan_batches(blocks, weighted=weighted)

        def run_batch(batch: _Batch) -> None:
            derivation = batch.derivation
            arrays = (
                sums[batch.places],
                blocks[batch.places],
                rings.from_block(batch.places.start),
            )
            if derivation and batch.is_rough:
                self._run_derived_and_rough(derivation, *arrays, forward=forward)
            elif derivation:
                # A weight for each ring commutes with the derivation, which goes ring by ring.
                circle = rule.weighted if weighted else rule.plain
                self._run_derived(circle, derivation, *arrays, forward=forward)
            elif batch.is_rough:
                self._fft(rule.doubled, self._fields, self._kept_rings, *arrays, forward=forward)
            else:
                circle = rule.weighted if weighted else rule.plain
                self._fft(circle, self._fields, self._kept_rings, *arrays, forward=forward)

        for_each(run_batch, self._batches[key], self._threads)

    def _plan_batches(self, blocks: np.ndarray, *, weighted: bool) -> list[_Batch]:
        """Cuts those of the blocks that this depth has into batches for the threads."""
        numbers = [block for block in blocks.tolist() if block < self._block_count]
        rough_below = self._first_smooth_block if weighted and self._rule.is_minimal else 0
        if self._derivations:
            size = divide_up(DERIVED_BATCH, self._signals)
        else:
            size = divide_up(len(numbers), self._threads)
        changes = sorted([0, rough_below, *self._derivations, math.inf])
        batches = []
        for first, stop in pairwise(bisect_left(numbers, change) for change in changes):
            for start in range(first, stop, size):
                places = slice(start, min(start + size, stop))
                block = numbers[start]
                batches.append(_Batch(places, self._derivation_of(block), block < rough_below))
        return batches

    def _derivation_of(self, block: int) -> Derivation | None:
        for first_block in reversed(self._derivations):
            if first_block <= block:
                return self._derivations[first_block]
        return None

    def _fft(
        self,
        circle: kernels.ThetaCircle,
        series: Sequence[Series],
        ring_ranges: np.ndarray,
        sums: np.ndarray,
        blocks: np.ndarray,
        rings: Rings,
        *,
        forward: bool,
    ) -> None:
        """Evaluates some series of every signal on the rings of `ring_ranges[block]`."""
        # The kernel takes the rows of all the signals as one axis.
        rows_per_signal = sums.shape[2]
        sums = sums.reshape(len(sums), -1, CELL)
        table = _series_table(tuple(series), self._signals, rows_per_signal)
        work = thread_scratch("work", circle.doubles)
        circle.run(sums, table, ring_ranges[blocks], rings.values, rings.starts, work, forward)

    def _run_derived(
        self,
        circle: kernels.ThetaCircle,
        derivation: Derivation,
        sums: np.ndarray,
        blocks: np.ndarray,
        rings: Rings,
        *,
        forward: bool,
    ) -> None:
        """Goes from the sums of the potentials to the fields, through their derivatives."""
        series = derivation.series
        alive_blocks = self._alive_blocks
        derivatives = _scratch_rings(len(rings.starts), len(blocks), self._signals * len(series))
        if forward:
            self._fft(circle, series, self._alive_rings, sums, blocks, derivatives, forward=True)
            terms, factors = derivation.forward
            kernels.combine(
                derivatives, rings, terms, factors, blocks, alive_blocks, self._kept_blocks
            )
        else:
            terms, factors = derivation.backward
            kernels.combine(rings, derivatives, terms, factors, blocks, alive_blocks, alive_blocks)
            self._fft(circle, series, self._alive_rings, sums, blocks, derivatives, forward=False)

    def _run_derived_and_rough(
        self,
        derivation: Derivation,
        sums: np.ndarray,
        blocks: np.ndarray,
        rings: Rings,
        *,
        forward: bool,
    ) -> None:
        """The exact quadrature mixes rings, so it is a step of its own, applied to the fields."""
        rule = self._rule
        if forward:
            self._run_derived(rule.plain, derivation, sums, blocks, rings, forward=True)
            self._through_series(rule.inverse, rule.doubled, blocks, rings)
        else:
            self._through_series(rule.doubled, rule.inverse, blocks, rings)
            self._run_derived(rule.plain, derivation, sums, blocks, rings, forward=False)

    def _through_series(
        self,
        to_series: kernels.ThetaCircle,
        to_rings: kernels.ThetaCircle,
        blocks: np.ndarray,
        rings: Rings,
    ) -> None:
        """Takes the fields from the rings to series by one circle, and back again by another."""
        length = column_length(self._rule.band_limit)
        fields = [Series(i * length, each.order, each.turns) for i, each in enumerate(self._fields)]
        shape = (len(blocks), self._signals, len(fields) * length, CELL)
        sums = thread_scratch("series", math.prod(shape)).reshape(shape)
        self._fft(to_series, fields, self._kept_rings, sums, blocks, rings, forward=False)
        self._fft(to_rings, fields, self._kept_rings, sums, blocks, rings, forward=True)


@lru_cache(maxsize=128)
def _series_table(series: tuple[Series, ...], signals: int, rows_per_signal: int) -> np.ndarray:
    """The series of every signal, as the kernel takes them."""
    return np.array(
        [
            each._replace(row=signal * rows_per_signal + each.row)
            for signal in range(signals)
            for each in series
        ]
    )


def _scratch_rings(rings: int, blocks: int, series: int) -> Rings:
    stride = blocks * series * CELL
    return Rings(thread_scratch("derivatives", rings * stride), stride * np.arange(rings), series)
