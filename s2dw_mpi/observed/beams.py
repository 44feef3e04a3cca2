"""What an instrument and its pixels do to each degree l of a sky."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_integer, require_number, require_table
from s2dw_mpi.sphere.alm import require_band_limit

ARCMINUTE = math.pi / (180 * 60)
WIDEST = 100.0  # radians: it leaves only the monopole, and a wider beam might overflow

# With these, the pixel window is within 1.1e-4 of HEALPix's tables, up to l = 4 nside.
LARGEST_EXACT_NSIDE = 32  # finer pixels are taken as smaller copies of these
# The Gauss-Legendre rule over a pixel needs more nodes where a cap's edge crosses many of them.
NODES_PER_SIDE = 6
NODES_PER_SIDE_BELOW_NSIDE_8 = 16
DISTANCE_BINS = 400


def gaussian_beam(fwhm: float, band_limit: int, *, spin: int = 0) -> np.ndarray:
    """Computes the transfer function of a Gaussian beam, exp(-(l (l + 1) - spin^2) sigma^2 / 2).

    Args:
        fwhm: Its full width at half maximum, in arcminutes.
        band_limit: The degrees l below this are returned.
        spin: The signal's, which is 2 for Q and U.

    Returns:
        b_l from l = 0. It is 1 there, and at the other degrees below the spin, which are empty.

    Raises:
        S2dwError: If the width is negative or not finite, or the spin is no integer.

    Example:
        >>> gaussian_beam(600, 21)[::10].round(2)
        array([1.  , 0.74, 0.32])
    """
    width = require_number("the beam's FWHM", fwhm, strict=False) * ARCMINUTE
    sigma = width / math.sqrt(8 * math.log(2))
    l = np.arange(require_band_limit(band_limit))
    eigenvalues = (l * (l + 1) - _size_of(spin) ** 2).clip(0)
    return np.exp(-eigenvalues * min(sigma, WIDEST) ** 2 / 2)


def beam_for_spin(beam: ArrayLike, spin: int) -> np.ndarray:
    """One b_l from a user's table, which may have healpy's columns of T, E, B and perhaps TE."""
    table = require_table("the beam", beam, float)
    if table.ndim != 2:
        return table
    starts_with_degrees = (np.diff(table[:, :1], axis=0) == 1).all()
    if table.shape[1] not in (3, 4) or starts_with_degrees:
        raise S2dwError(
            f"the beam has shape {table.shape}; expected b_l from l = 0, or columns of it for T, E "
            "and B, with no column of l"
        )
    return table[:, 1] if abs(spin) == 2 else table[:, 0]


def pixel_window(nside: int, band_limit: int, *, spin: int = 0) -> np.ndarray:
    """Computes what averaging over a HEALPix pixel does to a sky.

    Args:
        nside: The map's resolution.
        band_limit: The degrees l below this are returned.
        spin: The signal's. With 2, this is HEALPix's window for polarisation.

    Returns:
        The factor by which it multiplies each degree, from l = 0. It is 1 below the spin.

    Raises:
        S2dwError: If `nside` or `band_limit` is no positive integer, or the spin is no integer.
    """
    nside = require_integer("nside", nside, 1)
    return _pixel_window(nside, require_band_limit(band_limit), _size_of(spin)).copy()


def _size_of(spin: int) -> int:
    return abs(require_integer("`spin`", spin, -(2**31), 2**31))


@lru_cache(maxsize=16)
def _pixel_window(nside: int, band_limit: int, spin: int) -> np.ndarray:
    """Its square is the mean of Wigner's d^l_ss over the angles between two points of a pixel.

    For s = 0 that is the Legendre polynomial. It comes from the three-term recursion in l.
    """
    exact_nside = min(nside, LARGEST_EXACT_NSIDE)
    chords, shares = _distances_in_a_pixel(exact_nside, spin)
    cosines = 1 - (chords * exact_nside / nside) ** 2 / 2

    squares = np.ones(band_limit)
    previous = np.zeros_like(cosines)
    wigner = ((1 + cosines) / 2) ** spin
    for l in range(spin, band_limit):
        squares[l] = (wigner * shares).sum()
        offset = spin**2 / max(l * (l + 1), 1)
        lowering = (l**2 - spin**2) / max(l, 1)
        raising = ((l + 1) ** 2 - spin**2) / (l + 1)
        following = ((2 * l + 1) * (cosines - offset) * wigner - lowering * previous) / raising
        previous = wigner
        wigner = following
    return np.sqrt(squares.clip(0))


@lru_cache(maxsize=16)
def _distances_in_a_pixel(nside: int, spin: int) -> tuple[np.ndarray, np.ndarray]:
    """A histogram of the chords between two points of a pixel, over all pixels.

    Returns each bin's rms chord, and its share of the pairs.
    """
    node_count = NODES_PER_SIDE_BELOW_NSIDE_8 if nside < 8 else NODES_PER_SIDE
    nodes, node_weights = np.polynomial.legendre.leggauss(node_count)
    point_weights = np.outer(node_weights, node_weights).ravel() / 4
    points, pixel_shares = _points_in_pixels(nside, (nodes + 1) / 2)
    shares = pixel_shares[:, None, None] * np.outer(point_weights, point_weights)
    cosines = np.einsum("pax,pbx->pab", points, points)
    if spin:
        # Both values are carried to the pixel's centre. That turns one against the other by the
        # area of the triangle that the three points make.
        centres, _ = _points_in_pixels(nside, np.array([0.5]))
        areas = np.einsum("pax,pbx->pab", np.cross(centres, points), points) / 2
        shares = shares * np.cos(spin * areas)

    squared_chords = (2 - 2 * cosines).clip(0).ravel()
    bins = (DISTANCE_BINS * np.sqrt(squared_chords / squared_chords.max())).astype(int)
    counts = np.bincount(bins)
    is_used = counts > 0
    mean_squares = np.bincount(bins, squared_chords)[is_used] / counts[is_used]
    return np.sqrt(mean_squares), np.bincount(bins, shares.ravel())[is_used]


def _points_in_pixels(nside: int, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors [pixel, point, xyz], and the share of all pixels that are shaped like each.

    The points lie at `offsets` from 0 to 1 along both sides of a pixel. The pixels are those of the
    eastern half of one polar face and of one equatorial face, which the rest mirror.
    """
    columns, rows = np.tril_indices(nside)
    x_offsets, y_offsets = np.meshgrid(offsets, offsets)
    x = (columns[:, None] + x_offsets.ravel()) / nside
    y = (rows[:, None] + y_offsets.ravel()) / nside

    # HEALPix's projection (Gorski et al. 2005). A polar face has its pole at x = y = 1.
    from_pole = 2 - x - y
    polar_z = np.where(from_pole < 1, 1 - from_pole**2 / 3, 2 * (x + y) / 3)
    polar_phi = np.pi / 4 * (x - y) / np.minimum(from_pole, 1)
    z = np.concatenate([polar_z, 2 * (x + y - 1) / 3])
    phi = np.concatenate([polar_phi, np.pi / 4 * (x - y)])
    radius = np.sqrt(1 - z**2)
    points = np.stack([radius * np.cos(phi), radius * np.sin(phi), z], axis=-1)

    copies_in_face = np.where(columns == rows, 1, 2)
    copies = np.concatenate([8 * copies_in_face, 4 * copies_in_face])
    return points, copies / (12 * nside**2)
