"""What an instrument and its pixels do to each degree l of a sky."""

import math
from functools import cache

import ducc0
import numpy as np
import scipy

from s2dw_mpi.errors import require_integer, require_number
from s2dw_mpi.sphere.alm import require_band_limit

ARCMINUTE = math.pi / (180 * 60)
WIDEST = 100.0  # radians: it leaves only the monopole, and a wider beam might overflow


def gaussian_beam(fwhm: float, band_limit: int) -> np.ndarray:
    """Computes the transfer function of a Gaussian beam.

    Args:
        fwhm: Its full width at half maximum, in arcminutes.
        band_limit: The degrees l below this are returned.

    Returns:
        b_l from l = 0, where it is 1.

    Raises:
        S2dwError: If the width is negative or not finite.

    Example:
        >>> gaussian_beam(600, 21)[::10].round(2)
        array([1.  , 0.74, 0.32])
    """
    width = require_number("the beam's FWHM", fwhm, strict=False) * ARCMINUTE
    sigma = width / math.sqrt(8 * math.log(2))
    l = np.arange(require_band_limit(band_limit))
    return np.exp(-l * (l + 1) * min(sigma, WIDEST) ** 2 / 2)


def pixel_window(nside: int, band_limit: int) -> np.ndarray:
    """Computes what averaging over a HEALPix pixel does to a sky.

    Args:
        nside: The map's resolution.
        band_limit: The degrees l below this are returned.

    Returns:
        The factor by which it multiplies each degree, from l = 0.

    Raises:
        S2dwError: If either is no positive integer.
    """
    # Its square is the mean of P_l(cos d) over pairs of points of a pixel, a distance d apart.
    # Pixels are small, so a Bessel function stands for the Legendre polynomial.
    distances, shares = _distances_in_a_pixel()
    require_integer("nside", nside, 1)
    l = np.arange(require_band_limit(band_limit))
    wavenumbers = np.sqrt(l * (l + 1.0))
    squares = scipy.special.j0(wavenumbers[:, None] * distances / nside) @ shares
    return np.sqrt(squares.clip(0))


@cache
def _distances_in_a_pixel() -> tuple[np.ndarray, np.ndarray]:
    """A histogram of how far apart two points of a HEALPix pixel are, times nside."""
    nside = 16
    points_per_side = 16
    points_per_pixel = points_per_side**2
    fine = ducc0.healpix.Healpix_Base(nside * points_per_side, "NEST")
    # Every third pixel, on one face of each polar cap and one of the belt, stands for all.
    pixels = np.arange(12 * nside**2).reshape(12, -1)[[0, 4, 8], ::3].ravel()
    points = fine.pix2vec(pixels[:, None] * points_per_pixel + np.arange(points_per_pixel))
    cosines = points @ points.transpose(0, 2, 1)
    chords = np.sqrt(np.maximum(2 - 2 * cosines, 0))
    # A lattice of points lacks this share of the whole pixel's spread.
    chords /= math.sqrt(1 - 1 / points_per_pixel)
    counts, edges = np.histogram(nside * chords, bins=400, range=(0, 2.4))
    return (edges[1:] + edges[:-1]) / 2, counts / counts.sum()
