"""Errors that a map has and its simulations lack: its rounding, and the shapes of its pixels.

A mean over a HEALPix pixel is not centred where the pixel is said to be. It errs by that offset
times the gradient, most of all at latitudes of 42 degrees, and so is not Gaussian. Its size follows

    G = (the pixel's area) (the mean of |gradient|^2),

which is the squared change across a pixel. With healpy's ud_grade at nside 16 to 128, the error had
a variance of up to 5e-5 G, and its square in the worst pixel was 0.03 G. A dipole's error is
the same over wide areas: its C_l was up to (20 / l) PIXEL_SHAPES G times the pixel's area.
"""

import numpy as np

from s2dw_mpi.apps.common.peaks import tangents
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm

# Power below this share of a map's mean square may be its rounding to single precision, which is
# about 1e-15 of it.
ROUNDING = 1e-13
PIXEL_SHAPES = 4 * 5e-5  # of G: the error's variance, with a margin of four
WORST_PIXEL = 0.03 / PIXEL_SHAPES  # the worst pixel's squared error, over that allowance
DIPOLE_KNEE = (
    4 * 20
)  # the degree below which a dipole's error outgrows white noise, with that margin
DIPOLE_SAMPLES = 1000  # any four pixels would fix an exact dipole, but for rounding


class MapErrors:
    """What is allowed for the errors of a field.

    Args:
        field: The data.
        residual: Its values without their dipole. The dipole's own error is still in them.
        alm: Those of the residual.

    Attributes:
        shape_variance: In each pixel, for pixel shapes. It is PIXEL_SHAPES G.
        variance: The same with that for rounding.
        spectrum: The C_l for both, at the degrees of the `alm`.
    """

    def __init__(self, field: Field, residual: np.ndarray, alm: DistributedAlm) -> None:
        sky = field.sky
        pixel_area = 4 * np.pi / sky.values.size
        l = np.arange(alm.band_limit)
        of_residual = 0.0
        of_dipole = 0.0
        if sky.grid.is_healpix:
            squared_gradient = (2 * l + 1) * l * (l + 1) @ alm.spectrum() / (4 * np.pi)
            of_residual = PIXEL_SHAPES * pixel_area * float(squared_gradient)
            if not sky.spin:
                of_dipole = PIXEL_SHAPES * pixel_area * _squared_gradient_of_dipole(field, residual)
        self.shape_variance = of_residual + of_dipole
        self.variance = self.shape_variance + ROUNDING * float(np.mean(np.abs(sky.values) ** 2))
        self.spectrum = pixel_area * (self.variance + of_dipole * DIPOLE_KNEE / l.clip(2))


def _squared_gradient_of_dipole(field: Field, residual: np.ndarray) -> float:
    """The mean over the sphere, which for the dipole d . n is 2 |d|^2 / 3."""
    kept = np.flatnonzero(field.kept > 0)
    samples = kept[:: max(1, len(kept) // DIPOLE_SAMPLES)]
    grid = field.sky.grid
    directions, _, _ = tangents(grid.theta[samples], grid.phi[samples])
    templates = np.column_stack([np.ones(len(samples)), directions])
    removed = field.sky.values[samples] - residual[samples]
    dipole = np.linalg.lstsq(templates, removed)[0][1:]
    return float(2 / 3 * dipole @ dipole)
