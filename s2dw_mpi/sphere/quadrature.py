"""Nodes and weights for integrals over theta."""

import ducc0
import numpy as np

from s2dw_mpi._kernels import kernels

PI = 4 * np.arctan(np.longdouble(1))  # in extended precision, which np.pi lacks


def circle_weights(points: int, *, offset: float, degree: int) -> np.ndarray:
    """Weights at theta = 2 pi (i + offset) / points for the integral of f |sin(theta)|.

    They come from the Fourier series of |sin(theta)|, so are exact for f up to `degree`.
    """
    k = np.arange(0, degree + 1, 2)
    spectrum = np.zeros(points // 2 + 1, complex)
    spectrum[k] = 4 / (points * (1.0 - k * k)) * np.exp(2j * np.pi * offset * k / points)
    return ducc0.fft.c2r(spectrum, lastsize=points, forward=False)


def gauss_legendre(rings: int) -> tuple[np.ndarray, np.ndarray]:
    """Colatitudes in extended precision, and weights that sum to two.

    A node rounded to double is off by a phase of l times the rounding, which would be the largest
    error of the transform. One Newton step removes it.
    """
    # The nodes are the roots of P_rings(cos(theta)). The southern ones mirror the northern ones.
    north = ducc0.misc.GL_thetas(rings)[: (rings + 1) // 2].astype(np.longdouble)
    gap = 2 * np.sin(north / 2) ** 2  # 1 - cos(theta), which keeps its digits near the pole
    legendre, difference = kernels.legendre_pair(rings, gap)  # P_l, and P_l - P_(l-1)
    slope_times_sine = rings * (difference - gap * legendre)
    north -= legendre * np.sin(north) / slope_times_sine
    south = PI - north[: rings // 2][::-1]
    weights = ducc0.misc.GL_weights(rings, 1) / (2 * np.pi)
    return np.concatenate([north, south]), weights
