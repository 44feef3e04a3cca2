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
from .scratch import BATCH_BYTES, thread_scratch

SMOOTH_ORDER = 8.7  # times sqrt(B): the m at which exp(-m^2 / 2B) is below rounding
TAPS = 16  # with 2.5 times oversampling, interpolates to rounding error


def circle_size(grid: Grid, band_limit: int) -> int:
    """Points of the FFT: the grid's own if they are equally spaced, else enough to interpolate."""
    return grid._circle[0] if grid._circle else ducc0.fft.good_size(max(5 * band_limit, 2 * TAPS))


def smooth_order(band_limit: int, order: int) -> float:
    """From this m, d^l_mn vanishes so fast at the poles that |sin(theta)| leaves no kink in it.

    The first frequency that the rings would alias is then of size exp(-m^2 / 2l).
    """
    return order + SMOOTH_ORDER * math.sqrt(band_limit)


class ThetaRule:
    """How a series of one band limit is evaluated on one grid's rings, and integrated there."""

    def __init__(self, grid: Grid, band_limit: int) -> None:
        self.grid, self.size = grid, circle_size(grid, band_limit)
        self.offset = grid._circle[1] if grid._circle else 0.0
        self.mirror = self.size - round(2 * self.offset)
        # With only B equally spaced rings, no weight for each ring integrates a product exactly.
        self.is_minimal = bool(grid._circle) and grid.name != "s2dw"
        k = np.arange(band_limit)
        if grid._circle:
            self.firsts, self.taps = np.arange(grid.rings), np.ones((grid.rings, 1))
            self.twiddles = np.exp(2j * np.pi * self.offset / self.size * k)
        else:
            self.firsts, self.taps, self.twiddles = _interpolation(grid, self.size, k)

    @cached_property
    def weighted_taps(self) -> np.ndarray:
        """With a weight for each ring. On a minimal grid they are exact only for high m."""
        if not self.is_minimal:
            return self.taps * self.grid._ring_weights[:, None]
        t = np.arange(self.grid.rings) + self.offset
        sines = np.sin(2 * np.pi / self.size * np.minimum(t, self.size / 2 - t))
        return self.doubling_taps * (2 * np.pi / self.size) * sines[:, None]

    @cached_property
    def doubling_taps(self) -> np.ndarray:
        return self.grid._pole_factors[:, None] * (2 * np.pi / self.grid.longitudes)

    @cached_property
    def _doubling(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Weights at the rings and half-way between them, and the shifts there and back."""
        weights = circle_weights(2 * self.size, offset=2 * self.offset, degree=self.size - 1)
        k = (np.arange(self.size) + self.size // 2) % self.size - self.size // 2
        shift = np.exp(1j * np.pi / self.size * k) * (2 * np.abs(k) < self.size)
        return weights[::2] + 0j, weights[1::2] / self.size + 0j, shift, shift.conj()

    def doubled_fft(self, work: np.ndarray, spare: np.ndarray) -> np.ndarray:
        """Spectra of the samples times |sin(theta)|, from interpolation to twice the rings."""
        at_rings, between_rings, there, back = self._doubling
        kernels.combine(_fft(work, spare, True), there)
        kernels.combine(_fft(spare, spare, False), between_rings)
        kernels.combine(work, at_rings)
        kernels.combine(_fft(spare, spare, True), back, _fft(work, work, True))
        return spare

    def doubled_fft_adjoint(self, work: np.ndarray, spare: np.ndarray) -> np.ndarray:
        at_rings, between_rings, there, back = self._doubling
        _fft(work, spare, False)
        kernels.combine(work, there)
        kernels.combine(_fft(work, work, False), between_rings)
        kernels.combine(_fft(work, work, True), back)
        kernels.combine(spare, at_rings, _fft(work, work, False))
        return spare


class ThetaStage:
    """One depth. `rows` says where each of its fields starts in the sums of one signal."""

    def __init__(
        self, rule: ThetaRule, channels: DepthChannels, rows: np.ndarray, signals: int, threads: int
    ) -> None:
        self.rule, self.signals, self.threads, self._rows = rule, signals, threads, rows
        fields = channels.fields * signals
        self._signs = np.array([(-1.0) ** channel.order for channel, _ in fields])
        self._turns = np.array([channel.order - parity for channel, parity in fields], np.intp)
        self._smooth_block = smooth_order(len(rule.twiddles), channels.order) / BLOCK

    def run(
        self, sums: np.ndarray, blocks: np.ndarray, rings: np.ndarray, weighted: bool, forward: bool
    ) -> None:
        """Fills rings[ring, block, field] from sums[block, signal, row], or does the adjoint."""
        rule, blocks = self.rule, blocks[: rings.shape[1]]
        rows = (sums.shape[2] * np.arange(self.signals)[:, None] + self._rows).ravel()
        series = kernels.ThetaSeries(
            rows, self._signs, self._turns, rule.twiddles, rule.firsts, rule.mirror
        )
        sums, rings = _flat(sums), _flat(rings)
        doubled = weighted and rule.is_minimal
        low = len(rows) * int(blocks.searchsorted(self._smooth_block)) if doubled else 0

        def task(run: range) -> None:
            double = run.start < low
            taps = rule.doubling_taps if double else rule.weighted_taps if weighted else rule.taps
            work, spare = thread_scratch((2, len(run), rule.size, BLOCK)).view(complex)
            if forward:
                series.fold(sums, run.start, work, True)
                work = rule.doubled_fft_adjoint(work, spare) if double else _fft(work, work, False)
                series.sample(work, taps, run.start, rings, True)
            else:
                series.sample(work, taps, run.start, rings, False)
                work = rule.doubled_fft(work, spare) if double else _fft(work, work, True)
                series.fold(sums, run.start, work, False)

        step = max(1, BATCH_BYTES // (rule.size * 8 * BLOCK))
        kinds = range(low), range(low, rings.shape[1])
        for_each(
            task,
            [run[i : i + step] for run in kinds for i in range(0, len(run), step)],
            self.threads,
        )


def _fft(source: np.ndarray, target: np.ndarray, forward: bool) -> np.ndarray:
    return ducc0.fft.c2c(source, axes=(1,), forward=forward, out=target)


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
