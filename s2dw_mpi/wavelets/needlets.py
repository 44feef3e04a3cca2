"""Cosine needlets, which papers on component separation specify by the l at which each peaks."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_table
from s2dw_mpi.parallel import Ranks

from .bank import FilterBank
from .discrete import Wavelets
from .limits import MAX_DEPTHS, require_band_limits, require_room


def cosine_needlets(band_limit: int, peaks: ArrayLike, azimuthal_band_limit: int = 1) -> FilterBank:
    """Makes the cosine needlets of Planck's NILC and of pyilc, from a list of peaks in l.

    Each kernel is one at its own peak, and falls as a quarter of a cosine's period to zero at the
    peaks on either side. The last stays at one up to the band limit, so synthesis is exact. The
    band that peaks at l = 0 is the scaling part, whether or not 0 is listed.

    Args:
        band_limit: B. Signals hold the degrees l below it.
        peaks: The degrees at which the kernels peak, in rising order. They may go beyond B, and a
            band that lies wholly there is left out with a warning.
        azimuthal_band_limit: N. Above one, the needlets have the paper's directional split.

    Returns:
        The family. Depth 0 is the finest, and so has the last peak.

    Raises:
        S2dwError: If an argument is out of range, or if the peaks do not rise.

    Example:
        >>> from s2dw_mpi.wavelets import cosine_needlets
        >>> needlets = cosine_needlets(64, [0, 10, 20, 40])
        >>> needlets.band_limits
        (64, 40, 20)
        >>> needlets.kernel(1)[[10, 15, 20, 30, 40]].round(3).tolist()
        [0.0, 0.707, 1.0, 0.707, 0.0]
    """
    band_limit, azimuthal = require_band_limits(band_limit, azimuthal_band_limit)
    all_peaks = _below_band_limit(_checked_from_zero(peaks), band_limit)
    require_room(f"{len(all_peaks)} kernels", 8 * len(all_peaks) * band_limit)

    # This counts the bands: it is k at peak k, and rises linearly from one peak to the next.
    band_numbers = np.arange(len(all_peaks))
    band_of_degree = np.interp(np.arange(band_limit), all_peaks, band_numbers)
    nearness = (1 - np.abs(band_of_degree - band_numbers[:, None])).clip(0)
    windows = np.sin(np.pi / 2 * nearness)

    wavelets = Wavelets(band_limit, azimuthal, kernel=windows[:0:-1], scaling=windows[0])
    attributes = {"family": "cosine needlets", "peaks": _listed(all_peaks)}
    return replace(FilterBank._from_bank(wavelets), attributes=attributes)


def _checked_from_zero(peaks: ArrayLike) -> np.ndarray:
    degrees = np.atleast_1d(require_table("`peaks`", peaks, float))
    if degrees.ndim != 1 or len(degrees) > MAX_DEPTHS:
        raise S2dwError(
            f"`peaks` has shape {degrees.shape}; expected a list of at most {MAX_DEPTHS} degrees l"
        )
    if (degrees < 0).any() or (np.diff(degrees) <= 0).any():
        raise S2dwError(f"`peaks` must be degrees l in rising order, not {_listed(degrees)}")
    if not (degrees >= 1).any():
        raise S2dwError("`peaks` must have a degree of at least 1")
    if ((degrees > 0) & (degrees < 1)).any():
        raise S2dwError(f"`peaks` has {_listed(degrees)}; no degree l lies between 0 and 1")
    return np.union1d(0, degrees)


def _below_band_limit(peaks: np.ndarray, band_limit: int) -> np.ndarray:
    """The peaks of the bands that begin below B. A band begins just above the peak before it."""
    count = 1 + np.count_nonzero(peaks[:-1] < band_limit - 1)
    if count < len(peaks):
        Ranks().warn(
            f"the needlets that peak at l = {_listed(peaks[count:])} hold no degree below "
            f"B = {band_limit}, and are left out"
        )
    return peaks[:count]


def _listed(degrees: np.ndarray) -> str:
    return ",".join(f"{degree:.15g}" for degree in degrees)
