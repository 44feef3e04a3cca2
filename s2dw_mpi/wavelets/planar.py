"""Wavelets on the plane, to be carried to the sphere. Each is elongated along x."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from s2dw_mpi.errors import require_integer, require_number

PlaneFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]
_REACH = 10.0  # of a unit Gaussian, times a low power, before it is below rounding


@dataclass(frozen=True)
class PlanarWavelet:
    """A function of zero mean on the plane, of about unit size.

    Attributes:
        name: What files and messages call it.
        values: psi(x, y), for the stereographic dilation.
        spectrum: Its Fourier transform at (k_x, k_y), over 2 pi, for the harmonic dilation.
        azimuthal_band_limit: Orders from this one up are dropped.
        radius: Beyond this, `values` is negligible.
        wavenumber: Beyond this, `spectrum` is negligible.
    """

    name: str
    values: PlaneFunction = field(repr=False)
    spectrum: PlaneFunction = field(repr=False)
    azimuthal_band_limit: int
    radius: float = _REACH
    wavenumber: float = _REACH


def _gaussian(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(-(x * x + y * y) / 2)


def mexican_hat() -> PlanarWavelet:
    """Returns the Mexican hat: minus the Laplacian of a Gaussian, with unit norm."""
    norm = 1 / math.sqrt(2 * math.pi)
    return PlanarWavelet(
        "mexican-hat",
        lambda x, y: norm * (2 - x * x - y * y) * _gaussian(x, y),
        lambda x, y: norm * (x * x + y * y) * _gaussian(x, y),
        azimuthal_band_limit=1,
    )


def gaussian_derivative(order: int = 1) -> PlanarWavelet:
    """Returns the derivative of a Gaussian across its axis, of an `order` from 1 to 16.

    It has unit norm, and `order` + 1 orientations.
    """
    order = require_integer("the order of the derivative", order, 1, 16)
    norm = 1 / math.sqrt(math.sqrt(math.pi) * math.gamma(order + 0.5))
    hermite = np.polynomial.HermiteE.basis(order)
    return PlanarWavelet(
        f"gaussian-derivative-{order}",
        lambda x, y: norm * hermite(y) * _gaussian(x, y),
        lambda x, y: norm * (-1j * y) ** order * _gaussian(x, y),
        azimuthal_band_limit=order + 1,
        radius=_REACH + math.sqrt(order),
        wavenumber=_REACH + math.sqrt(order),
    )


def morlet(wavenumber: float = 5.0) -> PlanarWavelet:
    """Returns the real Morlet wavelet: a Gaussian times cos(`wavenumber` y), less its mean."""
    k = require_number("the Morlet wavenumber", wavenumber, 0.1)
    mean = math.exp(-k * k / 2)
    norm = 1 / math.sqrt(math.pi * (0.5 + 1.5 * mean**2 - 2 * mean**1.5))
    return PlanarWavelet(
        f"morlet-{k:g}",
        lambda x, y: norm * (np.cos(k * y) - mean) * _gaussian(x, y),
        lambda x, y: (
            norm * ((_gaussian(x, y - k) + _gaussian(x, y + k)) / 2 - mean * _gaussian(x, y))
        ),
        # Its orders fall as exp(-n^2 / 2 k^2): this keeps all but 1e-6 of its energy.
        azimuthal_band_limit=2 * math.ceil(1.75 * k + 1) + 1,
        wavenumber=_REACH + k,
    )
