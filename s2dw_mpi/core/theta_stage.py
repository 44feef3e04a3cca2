"""The second stage: from Fourier series in theta to their values on the rings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import ducc0
import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.parallel.workload import BLOCK, CELL, Workload, block_count, column_length
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import OVERSAMPLED
from s2dw_mpi.sphere.quadrature import PI, circle_weights

from .channels import DepthChannels
from .live_orders import live_rings, orders_alive, orders_needed, smooth_order
from .potentials import HIGHEST_ORDER, Derivation, Potential
from .scratch import fft_plan, thread_scratch

PART_BLOCKS = 2
# A window of so many points, on a circle that is so many times finer, interpolates to rounding.
TAPS, OVERSAMPLING, SHAPE = 16, 2.5, 2.45


def circle_size(grid: Grid, band_limit: int) -> int:
    """Points of the FFT: the grid's own if they are equally spaced, else enough to interpolate."""
    if grid._circle:
        return grid._circle[0]
    return ducc0.fft.good_size(max(round(2 * OVERSAMPLING * band_limit), 2 * TAPS), True)


@dataclass(frozen=True)
class Rings:
    """Cells of eight orders. Ring t is [block, series] from `values[starts[t]]`."""

    values: np.ndarray
    starts: np.ndarray
    series: int

    def from_block(self, block: int) -> "Rings":
        return Rings(self.values[block * self.series * CELL :], self.starts, self.series)


class ThetaRule:
    """How a series of one band limit is evaluated on one grid's rings, and integrated there."""

    def __init__(self, grid: Grid, band_limit: int) -> None:
        self.grid, self.band_limit, self.size = grid, band_limit, circle_size(grid, band_limit)
        self._fft, self._offset = fft_plan(self.size), grid._circle[1] if grid._circle else 0.0
        # With only B equally spaced rings, no weight for each ring integrates a product exactly.
        self.is_minimal = bool(grid._circle) and grid.name not in OVERSAMPLED
        k = np.arange(band_limit)
        if grid._circle:
            firsts, self._taps = np.arange(grid.rings), np.ones((grid.rings, 1))
            self._twiddles = np.exp(2j * np.pi * self._offset / self.size * k)
        else:
            firsts, self._taps, self._twiddles = _interpolation(grid, self.size, k)
        self._powers = k ** np.arange(HIGHEST_ORDER + 1.0)[:, None]
        points = firsts[:, None] + np.arange(self._taps.shape[1])
        mirrored = -points - round(2 * self._offset)
        self._points = self._fft.places[np.stack([points, mirrored], axis=2) % self.size]

    def _circle(
        self, weights: np.ndarray, *doubling: np.ndarray, mean: float = 1
    ) -> kernels.ThetaCircle:
        taps = self._taps * weights[:, None]
        twiddles = np.append(mean * self._twiddles[0], self._twiddles[1:])
        return kernels.ThetaCircle(self._fft, twiddles, self._powers, taps, self._points, doubling)

    @cached_property
    def plain(self) -> kernels.ThetaCircle:
        return self._circle(np.ones(1))

    @cached_property
    def weighted(self) -> kernels.ThetaCircle:
        """With a weight for each ring. On a minimal grid they are exact only for high m."""
        if not self.is_minimal:
            return self._circle(self.grid._ring_weights)
        t, step = np.arange(self.grid.rings) + self._offset, 2 * np.pi / self.size
        return self._circle(self._widths * step * np.sin(step * np.minimum(t, self.size / 2 - t)))

    @cached_property
    def doubled(self) -> kernels.ThetaCircle:
        """Exact for every m on a minimal grid."""
        weights = circle_weights(2 * self.size, offset=2 * self._offset, degree=self.size - 1)
        at_points, between = np.empty((2, self.size))
        at_points[self._fft.places], between[self._fft.places] = weights.reshape(-1, 2).T
        k = (np.arange(self.size) + self.size // 2) % self.size - self.size // 2
        shift = np.exp(1j * np.pi / self.size * k) * (2 * np.abs(k) < self.size)
        return self._circle(self._widths, at_points, between / self.size, shift)

    @cached_property
    def dual(self) -> kernels.ThetaCircle:
        """Its `forward` gives ring values from which the adjoint of `plain` returns the series."""
        return self._circle(self.grid._pole_factors / self.size, mean=2)  # k = 0 is halved

    @property
    def _widths(self) -> np.ndarray:
        return self.grid._pole_factors * (2 * np.pi / self.grid.longitudes)


class ThetaStage:
    """One depth. `rows` says where each of its columns starts in the sums of one signal."""

    def __init__(
        self,
        rule: ThetaRule,
        channels: DepthChannels,
        potentials: list[Potential],
        rows: Sequence[int],
        work: Workload,
        threads: int,
    ) -> None:
        self.rule, self.threads, self.signals = rule, threads, work.signals
        size, order = rule.band_limit, channels.order
        self._kept = block_count(orders_needed(rule.grid, size, order))
        self._live = live_rings(self._kept, block_count(size))
        self._smooth_block = smooth_order(size, order) / BLOCK
        fields = zip(rows, channels.fields, strict=True)
        self._fields = [(row, c.order, c.order - odd, 0) for row, (c, odd) in fields]
        # From each of these blocks on, the potentials that reach it.
        self._derivations: dict[int, Derivation] = {}
        if potentials:
            ends = {block_count(len(potential.profile)) for potential in potentials}
            for first in sorted({work.first_derived_block, *ends})[:-1]:
                reaching = {
                    row: p
                    for row, p in zip(rows, potentials, strict=False)
                    if len(p.profile) > BLOCK * first
                }
                self._derivations[first] = Derivation(reaching, rule.grid, len(rows), work.signals)
            alive = block_count(orders_alive(rule.grid._ring_sines, size, order).astype(np.intp))
            self._alive = np.minimum(alive, self._kept)
            self._live_derived = live_rings(self._alive, len(self._live))

    def run(
        self, sums: np.ndarray, blocks: np.ndarray, rings: Rings, weighted: bool, forward: bool
    ) -> None:
        """Fills rings[ring, block, field] from sums[block, signal, row], or does the adjoint."""
        rule, blocks = self.rule, blocks[blocks < len(self._live)]
        rough_below = self._smooth_block if weighted and rule.is_minimal else 0
        cuts = blocks.searchsorted([0, rough_below, *self._derivations, math.inf]).tolist()
        # Each part is of one kind. Small ones keep their derivatives in the cache.
        most = PART_BLOCKS if self._derivations else -(-len(blocks) // self.threads)
        parts = [
            slice(start, min(start + most, stop))
            for first, stop in pairwise(sorted(cuts))
            for start in range(first, stop, most)
        ]

        def task(part: slice) -> None:
            arrays, first = (
                (sums[part], blocks[part], rings.from_block(part.start)),
                blocks[part.start],
            )
            begun = [
                derivation for start, derivation in self._derivations.items() if start <= first
            ]
            if begun:
                self._derived(begun[-1], *arrays, weighted, first < rough_below, forward)
                return
            circle = (
                rule.doubled if first < rough_below else rule.weighted if weighted else rule.plain
            )
            self._series(circle, self._fields, self._live, *arrays, forward)

        for_each(task, parts, self.threads)

    def _series(
        self,
        circle: kernels.ThetaCircle,
        series: Sequence[Sequence[int]],
        live: np.ndarray,
        sums: np.ndarray,
        blocks: np.ndarray,
        rings: Rings,
        forward: bool,
    ) -> None:
        rows = sums.shape[2]
        table = np.array(
            [(s * rows + row, *rest) for s in range(self.signals) for row, *rest in series]
        )
        flat, work = sums.reshape(len(sums), -1, CELL), thread_scratch("work", circle.doubles)
        circle.run(flat, table, live[blocks], rings.values, rings.starts, work, forward)

    def _derived(
        self,
        derivation: Derivation,
        sums: np.ndarray,
        blocks: np.ndarray,
        rings: Rings,
        weighted: bool,
        rough: bool,
        forward: bool,
    ) -> None:
        """Through the derivatives of the potentials. Weights for single rings commute with that."""
        circle = self.rule.weighted if weighted and not rough else self.rule.plain
        count, series = len(rings.starts), self.signals * len(derivation.series)
        stride = len(blocks) * series * CELL
        values = Rings(
            thread_scratch("derivatives", count * stride), stride * np.arange(count), series
        )
        if forward:
            self._series(circle, derivation.series, self._live_derived, sums, blocks, values, True)
            kernels.combine(values, rings, *derivation.forward, blocks, self._alive, self._kept)
        if rough:
            self._exact_weights(blocks, rings, forward)
        if not forward:
            kernels.combine(rings, values, *derivation.backward, blocks, self._alive, self._alive)
            self._series(circle, derivation.series, self._live_derived, sums, blocks, values, False)

    def _exact_weights(self, blocks: np.ndarray, rings: Rings, forward: bool) -> None:
        """Multiplies fields by the matrix that makes a plain sum over few rings their integral."""
        length = column_length(self.rule.band_limit)
        fields = [(i * length, *rest) for i, (_, *rest) in enumerate(self._fields)]
        shape = (len(blocks), self.signals, len(fields) * length, CELL)
        spectra = thread_scratch("spectra", math.prod(shape)).reshape(shape)
        there, back = (self.rule.dual, self.rule.doubled)[:: 1 if forward else -1]
        self._series(there, fields, self._live, spectra, blocks, rings, False)
        self._series(back, fields, self._live, spectra, blocks, rings, True)


def _window(x: np.ndarray) -> np.ndarray:
    """exp(beta (sqrt(1 - z^2) - 1)), written so that it does not cancel."""
    square = np.minimum((2 * x / TAPS) ** 2, 1)
    return np.exp(-SHAPE * TAPS * square / (1 + np.sqrt(1 - square)))


def _interpolation(
    grid: Grid, size: int, k: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A non-uniform FFT: a window around each ring, and the inverse of its spectrum."""
    position = grid._ring_theta * size / (2 * PI)
    firsts = np.floor(position).astype(np.intp) - (TAPS // 2 - 1)
    taps = _window(((firsts - position)[:, None] + np.arange(TAPS)).astype(float))
    x = np.arange(1, TAPS // 2 + 1)
    spectrum = 1 + 2 * np.cos(2 * np.pi / size * k[:, None] * x) @ _window(x)
    return firsts, taps, (1 / spectrum).astype(complex)
