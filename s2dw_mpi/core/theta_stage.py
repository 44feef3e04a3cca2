"""The second stage: from Fourier series in theta to their values on the rings."""

import math
from functools import cached_property

import ducc0
import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.team import share
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.parallel.workload import BLOCK
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.quadrature import PI, circle_weights

from .channels import DepthChannels
from .scratch import fft_plan, thread_scratch

SMOOTH_ORDER = 8.7  # times sqrt(B): the m at which exp(-m^2 / 2B) is below rounding
TAPS = 16  # with 2.5 times oversampling, interpolates to rounding error


def circle_size(grid: Grid, band_limit: int) -> int:
    """Points of the FFT: the grid's own if they are equally spaced, else enough to interpolate."""
    if grid._circle:
        return grid._circle[0]
    return ducc0.fft.good_size(max(5 * band_limit, 2 * TAPS), True)


def smooth_order(band_limit: int, order: int) -> float:
    """From this m, d^l_mn vanishes so fast at the poles that |sin(theta)| leaves no kink in it.

    The first frequency that the rings would alias is then of size exp(-m^2 / 2l).
    """
    return order + SMOOTH_ORDER * math.sqrt(band_limit)


class ThetaRule:
    """How a series of one band limit is evaluated on one grid's rings, and integrated there."""

    def __init__(self, grid: Grid, band_limit: int) -> None:
        self.grid, self.band_limit, self.size = grid, band_limit, circle_size(grid, band_limit)
        self._fft, self._offset = fft_plan(self.size), grid._circle[1] if grid._circle else 0.0
        # With only B equally spaced rings, no weight for each ring integrates a product exactly.
        self.is_minimal = bool(grid._circle) and grid.name != "s2dw"
        k = np.arange(band_limit)
        if grid._circle:
            firsts, self._taps = np.arange(grid.rings), np.ones((grid.rings, 1))
            self._twiddles = np.exp(2j * np.pi * self._offset / self.size * k)
        else:
            firsts, self._taps, self._twiddles = _interpolation(grid, self.size, k)
        points = firsts[:, None] + np.arange(self._taps.shape[1])
        mirrored = -points - round(2 * self._offset)
        self._points = self._fft.places[np.stack([points, mirrored], axis=2) % self.size]

    def _circle(self, weights: np.ndarray, *doubling: np.ndarray) -> kernels.ThetaCircle:
        taps = self._taps * weights[:, None]
        return kernels.ThetaCircle(self._fft, self._twiddles, taps, self._points, doubling)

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

    @property
    def _widths(self) -> np.ndarray:
        return self.grid._pole_factors * (2 * np.pi / self.grid.longitudes)


class ThetaStage:
    """One depth. `rows` says where each of its fields starts in the sums of one signal."""

    def __init__(
        self, rule: ThetaRule, channels: DepthChannels, rows: np.ndarray, signals: int, threads: int
    ) -> None:
        self.rule, self.threads = rule, threads
        orders, parities = np.transpose([(c.order, parity) for c, parity in channels.fields])
        self._fields = np.tile(np.stack([rows, orders, orders - parities], axis=1), (signals, 1))
        self._signals = np.arange(signals).repeat(len(rows))
        self._smooth_block = smooth_order(rule.band_limit, channels.order) / BLOCK

    def run(
        self, sums: np.ndarray, blocks: np.ndarray, rings: np.ndarray, weighted: bool, forward: bool
    ) -> None:
        """Fills rings[ring, block, field] from sums[block, signal, row], or does the adjoint."""
        rule, blocks, fields = self.rule, blocks[: rings.shape[1]], self._fields.copy()
        fields[:, 0] += sums.shape[2] * self._signals
        sums, rings = _flat(sums), _flat(rings)
        doubled = weighted and rule.is_minimal
        low = len(fields) * int(blocks.searchsorted(self._smooth_block)) if doubled else 0
        kinds = [(rule.weighted if weighted else rule.plain, range(low, rings.shape[1]))]
        kinds += [(rule.doubled, range(low))] if low else []

        def task(thread: int) -> None:
            for circle, series in kinds:
                own, work = series[share(len(series), self.threads, thread)], circle.doubles
                circle.run(sums, fields, own.start, own.stop, rings, thread_scratch(work), forward)

        for_each(task, range(self.threads), self.threads)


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
