"""The three dilations. Each gives psi_ln at a scale, and its admissibility constants."""

import math
from typing import Protocol

import ducc0
import numpy as np

from s2dw_mpi.errors import S2dwError

from .design import legendre_layout
from .kernels import bump
from .planar import PlanarWavelet, PlaneFunction
from .split import binomial_split, orders

POINTS_PER_PANEL = 16
# The most values of a planar wavelet that its stereographic dilation may take: ten minutes' work.
MOST_SAMPLES = 1e10


class Dilation(Protocol):
    """One wavelet, at every scale a."""

    exponent: int  # The measure over scale is a^exponent d ln(a).
    band_limit: int
    azimuthal_band_limit: int

    def harmonics(self, scale: float) -> np.ndarray:
        """psi_ln as a table [l, n], for as many l as can be nonzero."""

    def energy(self) -> np.ndarray:
        """For each l, the integral over all scales of the sum of |psi_ln|^2."""

    def useful_scales(self) -> tuple[float, float]:
        """The range outside which scales add little to any l from 1 to B."""


def _panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights between each pair of edges."""
    nodes, weights = np.polynomial.legendre.leggauss(POINTS_PER_PANEL)
    starts = edges[:-1, None]
    half_widths = np.diff(edges)[:, None] / 2
    return (starts + half_widths * (1 + nodes)).ravel(), (half_widths * weights).ravel()


def _points_on_circle(azimuthal: int) -> int:
    """Enough that the orders of a wavelet beyond those that are kept do not alias onto them."""
    return 4 * azimuthal + 64


def _orders_at(function: PlaneFunction, radii: np.ndarray, azimuthal: int) -> np.ndarray:
    """The Fourier series of a function round circles about the origin, as [radius, n]."""
    count = _points_on_circle(azimuthal)
    angles = 2 * np.pi * np.arange(count) / count
    samples = function(np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles)))
    return np.fft.fft(samples, axis=1, norm="forward")[:, orders(azimuthal)]


def _pass_band(wavelet: PlanarWavelet) -> tuple[float, float]:
    """The wavenumbers between which all but 1e-4 of the admissibility integral lies."""
    k = np.geomspace(1e-4, wavelet.wavenumber, 512)
    series = _orders_at(wavelet.spectrum, k, wavelet.azimuthal_band_limit)
    integral_below = (np.abs(series) ** 2).sum(axis=1).cumsum()
    low, high = np.interp([5e-5, 1 - 5e-5], integral_below / integral_below[-1], k)
    return low, high


class KernelDilation:
    """K(a l) S_ln, with the paper's bump and split. Scale 1 covers B / alpha < l < B."""

    exponent = 0

    def __init__(self, band_limit: int, azimuthal: int, alpha: float) -> None:
        self.band_limit = band_limit
        self.azimuthal_band_limit = azimuthal
        self.alpha = alpha
        self.split = binomial_split(azimuthal)

    def _kernel(self, k: np.ndarray) -> np.ndarray:
        """The bump, moved from -1 < t < 1 to B / alpha < k < B."""
        return bump(2 * (self.alpha * k / self.band_limit - 1) / (self.alpha - 1) - 1)

    def harmonics(self, scale: float) -> np.ndarray:
        l = np.arange(math.ceil(min(self.band_limit, self.band_limit / scale)))
        return self._kernel(scale * l)[:, None] * self.split.take(l, axis=0, mode="clip")

    def energy(self) -> np.ndarray:
        # With k = a l, the integral is the same at every l, except that l = 0 has none.
        k, weights = _panels(np.geomspace(self.band_limit / self.alpha, self.band_limit, 65))
        energy = np.zeros(self.band_limit)
        energy[1:] = (weights * self._kernel(k) ** 2 / k).sum()
        return energy

    def useful_scales(self) -> tuple[float, float]:
        return 1 / self.alpha, self.band_limit


class HarmonicDilation:
    """psi_ln is order n of a planar wavelet's spectrum at k = a l (the paper's section 2.4)."""

    exponent = 0

    def __init__(self, band_limit: int, wavelet: PlanarWavelet) -> None:
        self.band_limit = band_limit
        self.azimuthal_band_limit = wavelet.azimuthal_band_limit
        self.wavelet = wavelet
        self.n = orders(wavelet.azimuthal_band_limit)

    def _spectrum_by_order(self, k: np.ndarray) -> np.ndarray:
        series = _orders_at(self.wavelet.spectrum, k, self.azimuthal_band_limit)
        # Y_ln is (-1)^n J_n(l theta) e^(in phi) near the pole, and J_n's transform brings i^n.
        powers_of_minus_i = np.array([1, -1j, -1, 1j])
        return series * powers_of_minus_i[self.n % 4]

    def _where_harmonics_exist(self, table: np.ndarray) -> np.ndarray:
        """A table [l, n], set to zero at l = 0 and where |n| exceeds l."""
        l = np.arange(len(table))[:, None]
        return np.where((np.abs(self.n) <= l) & (l > 0), table, 0)

    def harmonics(self, scale: float) -> np.ndarray:
        l = np.arange(math.ceil(min(self.band_limit, self.wavelet.wavenumber / scale)))
        return self._where_harmonics_exist(self._spectrum_by_order(scale * l))

    def energy(self) -> np.ndarray:
        # With k = a l, each order's integral is the same at every l that holds it.
        k, weights = _panels(np.linspace(0, self.wavelet.wavenumber, 33))
        by_order = (np.abs(self._spectrum_by_order(k)) ** 2 * (weights / k)[:, None]).sum(axis=0)
        table = np.broadcast_to(by_order, (self.band_limit, len(by_order)))
        return self._where_harmonics_exist(table).sum(axis=1)

    def useful_scales(self) -> tuple[float, float]:
        low, high = _pass_band(self.wavelet)
        return low / self.band_limit, high


class StereographicDilation:
    """A planar wavelet, lifted to the sphere by r = 2 tan(theta / 2) (the paper's section 2.3)."""

    exponent = -2

    def __init__(self, band_limit: int, wavelet: PlanarWavelet) -> None:
        self.band_limit = band_limit
        self.azimuthal_band_limit = wavelet.azimuthal_band_limit
        self.wavelet = wavelet
        # The integral over ln(a) is negligible outside these ends.
        self._log_scale_ends = (math.log(1e-4 / band_limit), math.log(1e3))
        self._require_feasible()

    def _require_feasible(self) -> None:
        """The work of `energy` grows with the square of the wavelet's wavenumber."""
        wavelet = self.wavelet
        low, high = self._log_scale_ends
        with np.errstate(over="ignore", divide="ignore"):
            scales = (high - low) / self._log_scale_step()
            circles = POINTS_PER_PANEL * self._radial_panels()
            samples = scales * circles * _points_on_circle(self.azimuthal_band_limit)
        if samples > MOST_SAMPLES:
            raise S2dwError(
                f"the stereographic dilation of {wavelet.name} would evaluate it {samples:.0e} "
                f"times, and the limit is {MOST_SAMPLES:.0e}; lower `wavenumber`, or pass "
                "`dilation='harmonic'`"
            )

    def _log_scale_step(self) -> float:
        """Fine enough for the oscillations of the wavelet. The exponent was found by trial."""
        return 2 / np.float64(self.wavelet.wavenumber) ** 1.2

    def _radial_panels(self) -> float:
        """How many panels cover the wavelet, if each spans 8 radians of its fastest wave."""
        return self.wavelet.radius * self.wavelet.wavenumber / 8

    def _colatitudes(self, scale: float) -> tuple[np.ndarray, np.ndarray]:
        """A quadrature in theta that resolves the wavelet, the projection and the harmonics."""
        radii = np.linspace(0, self.wavelet.radius, max(2, math.ceil(self._radial_panels())))
        # At a large scale the first panel covers most of the sphere, so it is halved repeatedly.
        halvings = np.arange(1, max(1, math.log2(scale) + 4))
        radii = np.append(radii, radii[1] / 2.0**halvings)
        edges_for_wavelet = 2 * np.arctan(scale * radii / 2)
        edges_for_harmonics = np.arange(0, edges_for_wavelet.max(), 10 / self.band_limit)
        return _panels(np.union1d(edges_for_wavelet, edges_for_harmonics))

    def harmonics(self, scale: float) -> np.ndarray:
        size = self.band_limit
        azimuthal = self.azimuthal_band_limit
        theta, weights = self._colatitudes(scale)
        tangent = np.tan(theta / 2)
        # The last two factors keep the wavelet's norm through the projection and the dilation.
        weights = weights * 2 * np.pi * np.sin(theta) * (1 + tangent**2) / scale
        rings = _orders_at(self.wavelet.values, 2 * tangent / scale, azimuthal) * weights[:, None]

        # ducc0 knows only n >= 0. The Legendre function of order -n is (-1)^n times that of n.
        table = np.zeros((size, 2 * azimuthal - 1), complex)
        n = np.arange(azimuthal)
        for sign in (1, -1):
            columns = azimuthal - 1 + sign * n
            legendre = np.ascontiguousarray(rings[None, :, columns])
            alm = np.zeros((1, azimuthal * size), complex)
            layout = legendre_layout(size, azimuthal)
            ducc0.sht.leg2alm(leg=legendre, theta=theta, alm=alm, **layout)
            table[:, columns] = alm.reshape(azimuthal, size).T * sign**n
        return table

    def energy(self) -> np.ndarray:
        """The trapezoid rule in ln(a), which converges geometrically for so smooth an integrand."""
        step = self._log_scale_step()
        total = np.zeros(self.band_limit)
        for scale in np.exp(np.arange(*self._log_scale_ends, step)):
            total += (np.abs(self.harmonics(scale)) ** 2).sum(axis=1) / scale**2
        return step * total

    def useful_scales(self) -> tuple[float, float]:
        low, high = _pass_band(self.wavelet)
        # Large scales fade slowly, because they pile up on the opposite pole.
        return low / self.band_limit, 8 * high
