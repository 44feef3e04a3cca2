"""The three dilations. Each gives psi_ln at a scale, and its admissibility constants."""

import math
from typing import Protocol

import ducc0
import numpy as np

from .design import legendre_layout
from .kernels import bump
from .planar import PlanarWavelet, PlaneFunction
from .split import binomial_split, orders


class Dilation(Protocol):
    exponent: int  # the measure over scale is a^exponent d ln(a)

    def harmonics(self, scale: float) -> np.ndarray:
        """[l, n], for as many l as can be nonzero."""

    def energy(self) -> np.ndarray:
        """For each l, the integral over all scales of the sum of |psi_ln|^2."""

    def useful_scales(self) -> tuple[float, float]:
        """The range outside which scales add little to any l from 1 to B."""


def _panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights between each pair of edges."""
    x, w = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()


def _orders_at(function: PlaneFunction, radii: np.ndarray, azimuthal: int) -> np.ndarray:
    """[radius, n]: the Fourier series of a function round circles about the origin."""
    count = 4 * azimuthal + 64
    angles = 2 * np.pi * np.arange(count) / count
    samples = function(np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles)))
    return np.fft.fft(samples, axis=1, norm="forward")[:, orders(azimuthal)]


def _pass_band(wavelet: PlanarWavelet) -> tuple[float, float]:
    """The wavenumbers between which all but 1e-4 of the admissibility integral lies."""
    k = np.geomspace(1e-4, wavelet.wavenumber, 512)
    below = (
        (np.abs(_orders_at(wavelet.spectrum, k, wavelet.azimuthal_band_limit)) ** 2)
        .sum(axis=1)
        .cumsum()
    )
    low, high = np.interp([5e-5, 1 - 5e-5], below / below[-1], k)
    return low, high


class KernelDilation:
    """K(a l) S_ln, with the paper's bump and split. Scale 1 covers B / alpha < l < B."""

    exponent = 0

    def __init__(self, band_limit: int, azimuthal: int, alpha: float) -> None:
        self.band_limit, self.alpha, self.split = band_limit, alpha, binomial_split(azimuthal)

    def _kernel(self, k: np.ndarray) -> np.ndarray:
        return bump(2 * (self.alpha * k / self.band_limit - 1) / (self.alpha - 1) - 1)

    def harmonics(self, scale: float) -> np.ndarray:
        l = np.arange(math.ceil(min(self.band_limit, self.band_limit / scale)))
        return self._kernel(scale * l)[:, None] * self.split.take(l, axis=0, mode="clip")

    def energy(self) -> np.ndarray:
        k, weights = _panels(np.geomspace(self.band_limit / self.alpha, self.band_limit, 65))
        return (weights * self._kernel(k) ** 2 / k).sum() * (np.arange(self.band_limit) > 0)

    def useful_scales(self) -> tuple[float, float]:
        return 1 / self.alpha, self.band_limit


class HarmonicDilation:
    """psi_ln = i^n psi~_n(a l), from a planar wavelet's spectrum (the paper's section 2.4)."""

    exponent = 0

    def __init__(self, band_limit: int, wavelet: PlanarWavelet) -> None:
        self.band_limit, self.wavelet = band_limit, wavelet
        self.n = orders(wavelet.azimuthal_band_limit)

    def _generators(self, k: np.ndarray) -> np.ndarray:
        series = _orders_at(self.wavelet.spectrum, k, self.wavelet.azimuthal_band_limit)
        # Y_ln is (-1)^n J_n(l theta) e^(in phi) near the pole, and J_n's transform brings i^n.
        return series * np.array([1, -1j, -1, 1j])[self.n % 4]

    def _exists(self, count: int) -> np.ndarray:
        l = np.arange(count)[:, None]
        return (np.abs(self.n) <= l) & (l > 0)

    def harmonics(self, scale: float) -> np.ndarray:
        count = math.ceil(min(self.band_limit, self.wavelet.wavenumber / scale))
        return self._generators(scale * np.arange(count)) * self._exists(count)

    def energy(self) -> np.ndarray:
        k, weights = _panels(np.linspace(0, self.wavelet.wavenumber, 33))
        by_order = (np.abs(self._generators(k)) ** 2 * (weights / k)[:, None]).sum(axis=0)
        return (by_order * self._exists(self.band_limit)).sum(axis=1)

    def useful_scales(self) -> tuple[float, float]:
        low, high = _pass_band(self.wavelet)
        return low / self.band_limit, high


class StereographicDilation:
    """A planar wavelet, lifted to the sphere by r = 2 tan(theta / 2) (the paper's section 2.3)."""

    exponent = -2

    def __init__(self, band_limit: int, wavelet: PlanarWavelet) -> None:
        self.band_limit, self.wavelet = band_limit, wavelet

    def harmonics(self, scale: float) -> np.ndarray:
        wavelet, size = self.wavelet, self.band_limit
        # Panels narrow enough for the wavelet, for the projection, and for the harmonics.
        even = np.linspace(0, wavelet.radius, math.ceil(wavelet.radius * wavelet.wavenumber / 8))
        radii = np.append(even, even[1] / 2.0 ** np.arange(1, max(1, math.log2(scale) + 4)))
        knots = 2 * np.arctan(scale * radii / 2)
        theta, weights = _panels(np.union1d(knots, np.arange(0, knots.max(), 10 / size)))

        tangent, count = np.tan(theta / 2), wavelet.azimuthal_band_limit
        weights = weights * 2 * np.pi * np.sin(theta) * (1 + tangent**2) / scale
        rings = _orders_at(wavelet.values, 2 * tangent / scale, count) * weights[:, None]
        result = np.zeros((size, 2 * count - 1), complex)
        for sign in (1, -1):
            columns, alm = count - 1 + sign * np.arange(count), np.zeros((1, count * size), complex)
            leg = np.ascontiguousarray(rings[None, :, columns])
            ducc0.sht.leg2alm(leg=leg, theta=theta, alm=alm, **legendre_layout(size, count))
            result[:, columns] = alm.reshape(count, size).T * sign ** np.arange(count)
        return result

    def energy(self) -> np.ndarray:
        """The trapezoid rule in ln(a), which converges geometrically for so smooth an integrand."""
        step = 2 / self.wavelet.wavenumber**1.2
        scales = np.exp(np.arange(math.log(1e-4 / self.band_limit), math.log(1e3), step))
        return step * sum((np.abs(self.harmonics(a)) ** 2).sum(axis=1) / a**2 for a in scales)

    def useful_scales(self) -> tuple[float, float]:
        low, high = _pass_band(self.wavelet)
        return low / self.band_limit, 8 * high  # large scales fade slowly, as they pile on the pole
