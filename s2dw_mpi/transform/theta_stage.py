"""The second stage: from Fourier series in theta to their values on the rings."""

import math
from functools import cached_property

import ducc0
import numpy as np

from .._kernels import kernels
from ..parallel.threads import for_each
from ..parallel.workload import BLOCK
from ..sphere import Grid
from ..sphere.quadrature import PI, circle_weights
from .channels import DepthChannels

BATCH_BYTES = 2**19  # of FFTs done in one call, to stay in cache
TAPS = 16  # with 2.5 times oversampling, interpolates to rounding error


def circle_size(grid: Grid, band_limit: int) -> int:
    """Points of the FFT: the grid's own if they are equally spaced, else enough to interpolate."""
    return grid._circle[0] if grid._circle else ducc0.fft.good_size(max(5 * band_limit, 2 * TAPS))


class ThetaStage:
    """One depth. `rows` says where each of its fields starts in the sums of each signal."""

    def __init__(
        self, grid: Grid, band_limit: int, channels: DepthChannels, rows: np.ndarray, signals: int, threads: int
    ) -> None:
        self.grid, self.band_limit, self.signals = grid, band_limit, signals
        self.threads = threads
        self.size = circle_size(grid, band_limit)
        self.offset = grid._circle[1] if grid._circle else 0.0
        self._orders, self._parities = np.array([(c.order, p) for c, p in channels.fields]).T
        self._rows = rows
        k = np.arange(band_limit)
        if grid._circle:
            self._firsts, self._taps = np.arange(grid.rings), np.ones((grid.rings, 1))
            self._twiddles = np.exp(2j * np.pi * self.offset / self.size * k)
        else:
            self._firsts, self._taps, self._twiddles = _interpolation(grid, self.size, k)

    def forward(
        self, sums: np.ndarray, blocks: np.ndarray, rings: np.ndarray, weighted: bool
    ) -> None:
        """Fills rings[ring, block, field] from sums[block, signal, row]."""
        if not rings.size:
            return
        blocks, series = blocks[: rings.shape[1]], self._series(sums)
        sums, rings = _flat(sums), _flat(rings)

        def task(batch: tuple[range, np.ndarray, bool]) -> None:
            run, taps, convolve = batch
            work = np.empty((len(run), self.size, BLOCK // 2), complex)
            series.fold(sums, run.start, work)
            ducc0.fft.c2c(work, axes=(1,), forward=False, out=work)
            if convolve:
                self._weigh(work)
            series.sample(work, taps, run.start, rings)

        for_each(task, self._batches(blocks, weighted), self.threads)

    def backward(
        self, sums: np.ndarray, blocks: np.ndarray, rings: np.ndarray, weighted: bool
    ) -> None:
        if not rings.size:
            return
        blocks, series = blocks[: rings.shape[1]], self._series(sums)
        sums, rings = _flat(sums), _flat(rings)

        def task(batch: tuple[range, np.ndarray, bool]) -> None:
            run, taps, convolve = batch
            work = np.empty((len(run), self.size, BLOCK // 2), complex)
            series.sample_adjoint(work, taps, run.start, rings)
            if convolve:
                self._weigh(work)
            ducc0.fft.c2c(work, axes=(1,), forward=True, out=work)
            series.fold_adjoint(sums, run.start, work)

        for_each(task, self._batches(blocks, weighted), self.threads)

    def _series(self, sums: np.ndarray) -> "kernels.ThetaSeries":
        rows = (sums.shape[2] * np.arange(self.signals)[:, None] + self._rows).ravel()
        signs = np.concatenate([1.0 - 2 * (self._orders % 2)] * self.signals)
        turns = np.concatenate([self._orders - self._parities] * self.signals)
        mirror = self.size - round(2 * self.offset)
        return kernels.ThetaSeries(rows, signs, turns, self._twiddles, self._firsts, mirror)

    def _batches(self, blocks: np.ndarray, weighted: bool) -> list[tuple[range, np.ndarray, bool]]:
        """Runs of series, each with its taps and whether it needs `_weigh`."""
        fields = len(self._rows) * self.signals
        total = len(blocks) * fields
        if not weighted:
            kinds = [(range(total), self._taps, False)]
        elif self.grid._circle and self.grid.name != "s2dw":
            low = fields * int(blocks.searchsorted(self._smooth_order / BLOCK))
            pole_taps, sine_taps = self._minimal_taps
            kinds = [(range(low), pole_taps, True), (range(low, total), sine_taps, False)]
        else:
            kinds = [(range(total), self._taps * self.grid._ring_weights[:, None], False)]
        step = max(1, BATCH_BYTES // (self.size * 8 * BLOCK))
        return [(run[i : i + step], *rest) for run, *rest in kinds for i in range(0, len(run), step)]

    @property
    def _smooth_order(self) -> float:
        """The m from which plain weights sin(theta) integrate exactly, whatever the samples.

        There d^l_mn vanishes so fast at the poles that its product with |sin(theta)| has no kink
        left, and no frequency that the rings would alias: the first is of size exp(-m^2 / 2l).
        """
        return int(self._orders.max()) + 9 * math.sqrt(self.band_limit) + 8

    @cached_property
    def _minimal_taps(self) -> tuple[np.ndarray, np.ndarray]:
        pole_taps = self.grid._pole_factors * (2 * np.pi / self.grid.longitudes)
        sines = np.sin(self.grid._ring_theta).astype(float) * (2 * np.pi / self.size)
        return pole_taps[:, None], (pole_taps * sines)[:, None]

    @cached_property
    def _doubled_rule(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Weights at the rings and half-way between them, and the shifts there and back."""
        weights = circle_weights(2 * self.size, offset=2 * self.offset, degree=self.size - 1)
        k = np.fft.fftfreq(self.size)
        shift = np.where(np.abs(k) < 0.5 - 0.25 / self.size, np.exp(1j * np.pi * k), 0)
        there, back = (ducc0.fft.c2c(s, forward=False, inorm=2) for s in (shift, shift.conj()))
        return weights[::2].repeat(BLOCK), weights[1::2].repeat(BLOCK), there, back

    def _weigh(self, work: np.ndarray) -> None:
        """The quadrature of a grid with only B rings: interpolate to twice as many, and weigh."""
        at_rings, between_rings, there, back = self._doubled_rule
        between = ducc0.fft.convolve_axis(work, np.empty_like(work), 1, there)
        between.view(float).reshape(len(work), -1)[...] *= between_rings
        ducc0.fft.convolve_axis(between, between, 1, back)
        work.view(float).reshape(len(work), -1)[...] *= at_rings
        work += between


def _flat(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), -1, array.shape[-1])


def _window(x: np.ndarray) -> np.ndarray:
    """exp(beta (sqrt(1 - z^2) - 1)), written so that it does not cancel."""
    square = np.minimum((2 * x / TAPS) ** 2, 1)
    return np.exp(-2.45 * TAPS * square / (1 + np.sqrt(1 - square)))


def _interpolation(
    grid: Grid, size: int, k: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A non-uniform FFT: a window around each ring, and the inverse of its spectrum."""
    position = grid._ring_theta * size / (2 * PI)
    firsts = np.floor(position).astype(np.intp) - (TAPS // 2 - 1)
    taps = _window(((firsts - position)[:, None] + np.arange(TAPS)).astype(float))
    x = np.arange(-TAPS // 2, TAPS // 2 + 1)
    spectrum = (_window(x) * np.cos(2 * np.pi / size * k[:, None] * x)).sum(axis=1)
    return firsts, taps, (1 / spectrum).astype(complex)
