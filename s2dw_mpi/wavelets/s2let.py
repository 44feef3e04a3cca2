"""The convention of S2LET and s2wav, as a filter bank. Use it with the "mw" grid."""

import math

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_integer, require_number

from .bank import FilterBank
from .discrete import require_depth, tabulated
from .kernels import kernel_tables, knot
from .limits import require_band_limits, warn_unused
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

    Returns:
        The family. Its depths are S2LET's scales, from J_min at the coarsest to J at the finest.

    Raises:
        S2dwError: If an argument is out of range, or if `kernels` has the wrong shape or does not
            sum to one with `scaling`.

    Example:
        >>> from s2dw_mpi.wavelets import s2let_wavelets
        >>> wavelets = s2let_wavelets(32, min_scale=2)
        >>> wavelets.depths
        range(2, 6)
        >>> wavelets.band_limits
        (8, 16, 32, 32)
    """
    band_limit, azimuthal = require_band_limits(band_limit, azimuthal_band_limit)
    alpha = require_number("`alpha`", alpha, 1)
    finest = require_depth(band_limit, alpha, None)
    coarsest = require_integer("`min_scale`", min_scale, 0, finest)
    depths = range(coarsest, finest + 1)

    finest_peak = knot(1, alpha, -finest)
    table, band_limits, phi_squared = kernel_tables(
        "paper", band_limit, alpha, finest - coarsest, anchor=finest_peak
    )
    # The paper counts from the finest depth, and S2LET from the coarsest.
    table = table[::-1]
    band_limits = band_limits[::-1]
    if kernels is not None:
        table, table_limits, phi_squared = tabulated(kernels, scaling, band_limit)
        if len(table) != len(depths):
            raise S2dwError(
                f"`kernels` has {len(table)} rows; scales {coarsest} to {finest} need {len(depths)}"
            )
        band_limits = tuple(map(max, band_limits, table_limits))
    elif scaling is not None:
        warn_unused("scaling", "it goes with `kernels`, which was not given")

    split = binomial_split(azimuthal)
    return FilterBank(
        depths=depths,
        band_limits=band_limits,
        kernels=table * np.sqrt((2 * np.arange(band_limit) + 1) / (8 * math.pi**2)),
        split=split[None],
        scaling=phi_squared,
        weights=np.ones((1, band_limit)),
        chi=orientations(split, full_circle=True),
        attributes={"family": "s2let", "alpha": alpha},
    )


def s2let_scaling(wavelets: FilterBank, scaling: np.ndarray) -> np.ndarray:
    """Converts the scaling part of coefficients to the a_lm of S2LET's scaling map.

    Args:
        wavelets: From `s2let_wavelets`.
        scaling: The `scaling` of coefficients that were computed with them.

    Returns:
        The a_lm kappa_0(l) f_lm, in the shape of `scaling`.
    """
    # The scaling part holds kappa_0^2 f_lm, with m slowest and l from m, like an upper triangle.
    _, degrees = np.triu_indices(len(wavelets.scaling))
    kappa = np.sqrt(wavelets.scaling)[degrees]
    return np.divide(scaling, kappa, out=np.zeros_like(scaling), where=kappa > 0)
