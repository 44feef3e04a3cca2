"""The convention of S2LET and s2wav, as a filter bank. Use it with the "mw" grid."""

import math

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_integer, require_number

from .bank import FilterBank, require_band_limits
from .discrete import require_depth, tabulated
from .kernels import kernel_tables, knot
from .split import binomial_split, orientations


def s2let_wavelets(
    band_limit: int,
    azimuthal_band_limit: int = 1,
    alpha: float = 2.0,
    *,
    min_scale: int = 0,
    kernels: ArrayLike | None = None,
    scaling: ArrayLike | None = None,
) -> FilterBank:
    """Makes the wavelets of S2LET and s2wav, whose scale j peaks at l = alpha^j.

    They carry the factor sqrt((2l + 1) / 8 pi^2), and have 2N - 1 orientations.

    Args:
        band_limit: B, which is S2LET's L.
        azimuthal_band_limit: N.
        alpha: The dilation, which is S2LET's B or lambda.
        min_scale: J_min, the label of the coarsest scale.
        kernels: A row of kappa_j(l) for each scale, to use in place of our own integrals.
        scaling: The kappa_0(l) that goes with those kernels.
    """
    band_limit, azimuthal = require_band_limits(band_limit, azimuthal_band_limit)
    alpha = require_number("alpha", alpha, 1)
    top = require_depth(band_limit, alpha, None)
    depths = range(require_integer("min_scale", min_scale, 0, top), top + 1)
    anchor = knot(1, alpha, -top)
    table, limits, kept = kernel_tables("paper", band_limit, alpha, len(depths) - 1, anchor)
    table = table[::-1]
    if kernels is not None:
        table, given, kept = tabulated(kernels, scaling, band_limit)
        if len(given) != len(depths):
            raise S2dwError(
                f"kernels has {len(given)} rows; scales {depths[0]} to {top} need {len(depths)}"
            )
        limits = tuple(map(max, limits, given[::-1]))
    split = binomial_split(azimuthal)
    return FilterBank(
        depths=depths,
        band_limits=limits[::-1],
        kernels=table * np.sqrt((2 * np.arange(band_limit) + 1) / (8 * math.pi**2)),
        split=split[None],
        scaling=kept,
        weights=np.ones((1, band_limit)),
        chi=orientations(split, full_circle=True),
        attributes={"family": "s2let", "alpha": alpha},
    )


def s2let_scaling(wavelets: FilterBank, scaling: np.ndarray) -> np.ndarray:
    """Returns the a_lm of S2LET's scaling map, which are kappa_0(l) f_lm.

    Args:
        wavelets: From `s2let_wavelets`.
        scaling: The `scaling` of coefficients that were computed with them.
    """
    root = np.sqrt(wavelets.scaling)[np.triu_indices(len(wavelets.scaling))[1]]
    return np.divide(scaling, root, out=np.zeros_like(scaling), where=root > 0)
