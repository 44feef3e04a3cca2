"""The Gaussian under which applications take local averages."""

import math

import numpy as np

from s2dw_mpi.observed import gaussian_beam

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def gaussian_window(sigma: float, band_limit: int) -> np.ndarray:
    """exp(-l (l + 1) sigma^2 / 2) for each l below the band limit, with sigma in radians."""
    return gaussian_beam(60 * math.degrees(FWHM_PER_SIGMA * sigma), band_limit)
