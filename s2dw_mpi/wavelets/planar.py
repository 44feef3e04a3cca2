"""Wavelets on the plane, to be carried to the sphere. Each is elongated along x."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.errors import S2dwError, require_integer, require_number

PlaneFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]
_REACH = 10.0  # Beyond this, a unit Gaussian times a low power is below rounding.
MAX_WAVENUMBER = 580  # A Morlet wavelet above this has more orders than any family may have.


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

    Raises:
        S2dwError: If one of the last three is not a positive number.
    """

    name: str
    values: PlaneFunction = field(repr=False)
    spectrum: PlaneFunction = field(repr=False)
    azimuthal_band_limit: int
    radius: float = _REACH
    wavenumber: float = _REACH

    def __post_init__(self) -> None:
        require_integer("`azimuthal_band_limit`", self.azimuthal_band_limit, 1)
        require_number("`radius`", self.radius)
        require_number("`wavenumber`", self.wavenumber)


def _gaussian(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(-(x * x + y * y) / 2)


def mexican_hat() -> PlanarWavelet:
    """Returns the Mexican hat: minus the Laplacian of a Gaussian, with unit norm."""
    norm = 1 / math.sqrt(2 * math.pi)
    return PlanarWavelet(
        "mexican-hat",
        values=lambda x, y: norm * (2 - x * x - y * y) * _gaussian(x, y),
        spectrum=lambda kx, ky: norm * (kx * kx + ky * ky) * _gaussian(kx, ky),
        azimuthal_band_limit=1,
    )


def gaussian_derivative(order: int = _defaults.GAUSSIAN_DERIVATIVE_ORDER) -> PlanarWavelet:
    """Makes the derivative of a Gaussian across its axis.

    Args:
        order: How often it is differentiated, from 1 to 16. It has `order` + 1 orientations.

    Returns:
        The wavelet, with unit norm, for `continuous_wavelets`.

    Raises:
        S2dwError: If the order is out of range.
    """
    order = require_integer("the derivative's `order`", order, 1, 16)
    norm = 1 / math.sqrt(math.sqrt(math.pi) * math.gamma(order + 0.5))
    hermite = np.polynomial.HermiteE.basis(order)
    return PlanarWavelet(
        f"gaussian-derivative-{order}",
        values=lambda x, y: norm * hermite(y) * _gaussian(x, y),
        spectrum=lambda kx, ky: norm * (-1j * ky) ** order * _gaussian(kx, ky),
        azimuthal_band_limit=order + 1,
        radius=_REACH + math.sqrt(order),
        wavenumber=_REACH + math.sqrt(order),
    )


def morlet(wavenumber: float = _defaults.MORLET_WAVENUMBER) -> PlanarWavelet:
    """Makes the real Morlet wavelet: a Gaussian times cos(`wavenumber` y), less its mean.

    Args:
        wavenumber: The radians of the wave in one standard deviation of the Gaussian, above 0.1
            and at most 580. It has about 3.5 orientations for each.

    Returns:
        The wavelet, with unit norm, for `continuous_wavelets`.

    Raises:
        S2dwError: If the wavenumber is out of range.
    """
    k = require_number("the Morlet wavelet's `wavenumber`", wavenumber, 0.1)
    if k > MAX_WAVENUMBER:
        raise S2dwError(
            f"the Morlet wavelet's `wavenumber` must be at most {MAX_WAVENUMBER}, not {k:g}; it "
            "sets the wavelet's shape, so for a smaller wavelet lower `scales`"
        )
    mean = math.exp(-k * k / 2)
    norm = 1 / math.sqrt(math.pi * (0.5 + 1.5 * mean**2 - 2 * mean**1.5))

    def values(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return norm * (np.cos(k * y) - mean) * _gaussian(x, y)

    def spectrum(kx: np.ndarray, ky: np.ndarray) -> np.ndarray:
        peaks = (_gaussian(kx, ky - k) + _gaussian(kx, ky + k)) / 2
        return norm * (peaks - mean * _gaussian(kx, ky))

    # Its orders fall as exp(-n^2 / 2 k^2), so this keeps all but 1e-6 of its energy.
    highest_order = 2 * math.ceil(1.75 * k + 1)
    return PlanarWavelet(
        f"morlet-{k:g}", values, spectrum, highest_order + 1, wavenumber=_REACH + k
    )
