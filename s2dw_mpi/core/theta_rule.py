"""How a Fourier series in theta is evaluated on the rings of a grid, and integrated over them.

A function of theta in [0, pi] is continued over the poles to a whole great *circle*, where it is
periodic and an FFT applies. If the rings are equally spaced, they are points of that circle.
Otherwise the circle is oversampled, and the rings are interpolated from it: a non-uniform FFT.
"""

from functools import cached_property
from typing import NamedTuple

import ducc0
import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import OVERSAMPLED
from s2dw_mpi.sphere.quadrature import PI, circle_weights

from .potentials import HIGHEST_ORDER
from .scratch import fft_plan

# The window of the non-uniform FFT. Together, these three make it exact to rounding.
TAPS = 16  # its width, in points of the circle
OVERSAMPLING = 2.5  # how much finer the circle is than the band limit needs
BETA_PER_TAP = 2.45  # its shape: see `_window`


class Series(NamedTuple):
    """How `kernels.ThetaCircle` reads one column of Wigner sums as a Fourier series."""

    row: int  # the column's first
    order: int  # n; the series of order m is even in theta if m + n is even, and else odd
    turns: int  # the series is multiplied by i to this power
    derivative: int = 0  # and its k-th term by k to this power


def circle_size(grid: Grid, band_limit: int) -> int:
    """Points of the FFT: the grid's own if they are equally spaced, else enough to interpolate."""
    if grid._circle:
        return grid._circle[0]
    least = max(round(2 * OVERSAMPLING * band_limit), 2 * TAPS)
    only_factors_2_3_5 = True  # ducc0 takes this by position only
    return ducc0.fft.good_size(least, only_factors_2_3_5)


class ThetaRule:
    """The compiled circles for one grid and band limit. They differ in the weights of the rings.

    Attributes:
        is_minimal: Whether the grid has only about B equally spaced rings. Then no weight for each
            ring integrates a product of two series exactly.
    """

    def __init__(self, grid: Grid, band_limit: int) -> None:
        self.grid = grid
        self.band_limit = band_limit
        self.is_minimal = bool(grid._circle) and grid.name not in OVERSAMPLED
        self._size = circle_size(grid, band_limit)
        self._fft = fft_plan(self._size)

        # Ring t is a sum of neighbouring points from `first_points[t]`, weighted by `_taps[t]`.
        k = np.arange(band_limit)
        if grid._circle:
            self._offset = grid._circle[1]  # of the first point from the pole, in steps
            first_points = np.arange(grid.rings)
            self._taps = np.ones((grid.rings, 1))
            self._twiddles = np.exp(2j * np.pi * self._offset / self._size * k)
        else:
            self._offset = 0.0
            first_points, self._taps = _windows(grid, self._size)
            self._twiddles = (1 / _window_spectrum(k, self._size)).astype(complex)
        points = first_points[:, None] + np.arange(self._taps.shape[1])
        mirror_images = -points - round(2 * self._offset)  # at -theta
        self._points = self._fft.places[np.stack([points, mirror_images], axis=2) % self._size]
        self._powers_of_k = k ** np.arange(HIGHEST_ORDER + 1.0)[:, None]

    @cached_property
    def plain(self) -> kernels.ThetaCircle:
        """Evaluates a series on the rings, with no weights."""
        return self._circle(np.ones(1))

    @cached_property
    def weighted(self) -> kernels.ThetaCircle:
        """With a quadrature weight for each ring. On a minimal grid it is exact only for high m."""
        if not self.is_minimal:
            return self._circle(self.grid._ring_weights)
        step = 2 * np.pi / self._size
        steps_from_north = np.arange(self.grid.rings) + self._offset
        steps_from_pole = np.minimum(steps_from_north, self._size / 2 - steps_from_north)
        return self._circle(self._phi_weights * step * np.sin(step * steps_from_pole))

    @cached_property
    def doubled(self) -> kernels.ThetaCircle:
        """A quadrature that is exact for every m on a minimal grid.

        It interpolates to twice as many points, by shifting the series by half a step.
        """
        size = self._size
        weights = circle_weights(2 * size, offset=2 * self._offset, degree=size - 1)
        at_points = np.empty(size)
        at_points[self._fft.places] = weights[0::2]
        between_points = np.empty(size)
        between_points[self._fft.places] = weights[1::2] / size
        k = (np.arange(size) + size // 2) % size - size // 2  # signed, in the order of an FFT
        half_step_shift = np.exp(1j * np.pi / size * k)
        half_step_shift[2 * np.abs(k) == size] = 0  # the Nyquist frequency has no sign
        return self._circle(
            self._phi_weights, doubling=(at_points, between_points, half_step_shift)
        )

    @cached_property
    def inverse(self) -> kernels.ThetaCircle:
        """Run backwards, it undoes `plain`: it finds a series from its values on the rings."""
        # The kernel halves the term with k = 0, which has to be undone as well.
        return self._circle(self.grid._pole_factors / self._size, constant_factor=2)

    @property
    def _phi_weights(self) -> np.ndarray:
        """The step in longitude, halved on a pole, which the circle crosses only once."""
        return self.grid._pole_factors * (2 * np.pi / self.grid.longitudes)

    def _circle(
        self,
        ring_weights: np.ndarray,
        *,
        doubling: tuple[np.ndarray, ...] = (),
        constant_factor: float = 1,
    ) -> kernels.ThetaCircle:
        taps = self._taps * ring_weights[:, None]
        twiddles = self._twiddles.copy()
        twiddles[0] *= constant_factor
        return kernels.ThetaCircle(
            self._fft, twiddles, self._powers_of_k, taps, self._points, doubling
        )


def _window(steps: np.ndarray) -> np.ndarray:
    """exp(beta (sqrt(1 - z^2) - 1)) for z = 2 steps / TAPS, written so that it does not cancel."""
    z_squared = np.minimum((2 * steps / TAPS) ** 2, 1)
    return np.exp(-BETA_PER_TAP * TAPS * z_squared / (1 + np.sqrt(1 - z_squared)))


def _windows(grid: Grid, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The first point of the window around each ring, and its values [ring, tap] from there."""
    positions = grid._ring_theta * size / (2 * PI)
    first_points = np.floor(positions).astype(np.intp) - (TAPS // 2 - 1)
    distances = (first_points - positions)[:, None] + np.arange(TAPS)
    return first_points, _window(distances.astype(float))


def _window_spectrum(k: np.ndarray, size: int) -> np.ndarray:
    """The factor by which interpolating with the window multiplies each frequency."""
    steps = np.arange(1, TAPS // 2 + 1)
    return 1 + 2 * np.cos(2 * np.pi / size * k[:, None] * steps) @ _window(steps)
