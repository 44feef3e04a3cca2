"""The scale-discretised wavelets of the paper's section 4, and filter banks like them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi import _defaults
from s2dw_mpi._choices import KERNELS
from s2dw_mpi.errors import (
    S2dwError,
    require_choice,
    require_integer,
    require_number,
    require_table,
)

from .bank import FilterBank, synthesis_weights
from .kernels import ScalingFunction, deepest, kernel_tables
from .limits import MAX_DEPTHS, require_band_limits, warn_unused
from .split import (
    SplitFunction,
    binomial_split,
    custom_split,
    orientations,
    require_unity,
)


class Wavelets(FilterBank):
    """The paper's steerable wavelets, from which a signal is reconstructed exactly.

    Depth 0 is the finest. The squared kernels and the squared scaling function must sum to one at
    every l, and so must the squares of the split. Both are checked to 1e-10.

    Args:
        band_limit: B. Signals hold the degrees l below it.
        azimuthal_band_limit: N, from 1 to B. It is the number of orientations; 1 is axisymmetric.
        alpha: The dilation from one depth to the next, which is above 1. A table of kernels
            does not use it.
        max_depth: J, the coarsest depth. By default it is the largest, log_alpha(B) rounded up.
        kernel: "paper", "s2dw" (with its knots rounded as S2DW does), "needlet" or "spline". Or a
            scaling function Phi(x) of an array of x = k / B in [0, 1), falling from Phi(0) = 1.
            Or a table of K_j(l), of shape (J + 1, B).
        scaling: With a table of kernels, Phi(l) for the first degrees. By default, the mean alone.
        split: Your own S_ln: 2N - 1 values for n from 1 - N, a table with a row for each l (the
            last row repeats), or a function of (l, n).

    Raises:
        S2dwError: If an argument is out of range, if the kernels or the split do not sum to one,
            or if the tables would not fit in memory.

    Example:
        >>> from s2dw_mpi import Wavelets
        >>> wavelets = Wavelets(band_limit=32, azimuthal_band_limit=3)
        >>> wavelets.depths
        range(0, 6)
        >>> wavelets.band_limits
        (32, 32, 16, 8, 4, 2)
        >>> len(wavelets.chi)
        3
    """

    def __init__(
        self,
        band_limit: int,
        azimuthal_band_limit: int = _defaults.WAVELETS_AZIMUTHAL_BAND_LIMIT,
        alpha: float = _defaults.WAVELETS_ALPHA,
        max_depth: int | None = None,
        *,
        kernel: str | ScalingFunction | ArrayLike = "paper",
        scaling: ArrayLike | None = None,
        split: ArrayLike | SplitFunction | None = None,
    ) -> None:
        band_limit, azimuthal = require_band_limits(band_limit, azimuthal_band_limit)
        alpha = require_number("`alpha`", alpha, 1)
        name = require_choice("`kernel`", kernel, KERNELS) if isinstance(kernel, str) else "custom"
        if isinstance(kernel, str) or callable(kernel):
            if scaling is not None:
                raise S2dwError("`scaling` goes with a table of kernels; this kernel has its own")
            max_depth = require_depth(band_limit, alpha, max_depth)
            kernels, band_limits, phi_squared = kernel_tables(kernel, band_limit, alpha, max_depth)
            require_unity("the scaling function", phi_squared[:1])
        else:
            kernels, band_limits, phi_squared = tabulated(kernel, scaling, band_limit)
            if max_depth not in (None, len(kernels) - 1):
                raise S2dwError(
                    f"`max_depth` is {max_depth}, but the table of kernels ends at depth "
                    f"{len(kernels) - 1}; leave `max_depth` out"
                )
            if alpha != _defaults.WAVELETS_ALPHA:
                warn_unused("alpha", "the kernels come from a table; it is only recorded")
        if split is None:
            split_table = binomial_split(azimuthal)
        else:
            split_table = custom_split(split, band_limit, azimuthal)
        super().__init__(
            depths=range(len(kernels)),
            band_limits=band_limits,
            kernels=kernels,
            split=split_table[None],
            scaling=phi_squared,
            weights=synthesis_weights(band_limit),
            chi=orientations(split_table),
            attributes={
                "family": "discrete",
                "alpha": alpha,
                "kernel": name,
                "split": "paper" if split is None else "custom",
            },
        )

    @property
    def alpha(self) -> float:
        """The dilation from one depth to the next."""
        return float(self.attributes["alpha"])


def require_depth(band_limit: int, alpha: float, max_depth: int | None) -> int:
    """Returns J, which is the largest there can be unless `max_depth` is given."""
    depth = deepest(band_limit, alpha)
    if max_depth is not None:
        depth = require_integer("the depth J (`max_depth`)", max_depth, 0, depth)
    if depth >= MAX_DEPTHS:
        least_alpha = math.ceil(1e4 * band_limit ** (1 / (MAX_DEPTHS - 1))) / 1e4
        raise S2dwError(
            f"`alpha={alpha}` gives {depth + 1} depths, and the limit is {MAX_DEPTHS}; "
            f"use `alpha` of at least {least_alpha} or a smaller J"
        )
    return depth


def tabulated(
    kernel: ArrayLike, scaling: ArrayLike | None, band_limit: int
) -> tuple[np.ndarray, tuple[int, ...], np.ndarray]:
    """A user's kernels, checked to resolve the identity, with their band limits and Phi^2."""
    kernels = require_table("the table of kernels", kernel, float)
    phi = np.ones(1) if scaling is None else require_table("`scaling`", scaling, float)
    if kernels.ndim != 2 or kernels.shape[1] != band_limit or not 0 < len(kernels) <= MAX_DEPTHS:
        raise S2dwError(
            f"the table of kernels has shape {kernels.shape}; expected (depths, {band_limit}), "
            f"with at most {MAX_DEPTHS} depths"
        )
    if phi.ndim != 1 or not 0 < len(phi) <= band_limit:
        raise S2dwError(f"`scaling` has shape {phi.shape}; expected up to {band_limit} values")
    if kernels[:, 0].any():
        raise S2dwError("the wavelets are not admissible at l = 0: a kernel is not zero")

    total = (kernels**2).sum(axis=0)
    total[: len(phi)] += phi**2
    require_unity("Phi^2 plus the sum of K_j^2", total)
    band_limits = tuple(max(1, len(np.trim_zeros(row, "b"))) for row in kernels)
    phi_squared = np.trim_zeros(phi**2 / total[: len(phi)], "b")
    return kernels / np.sqrt(total), band_limits, phi_squared
