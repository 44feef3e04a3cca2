"""Depths that hold only rounding error, such as l = 1 of a map without a dipole."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import FilterBank, Wavelets, design

from .covariances import finest_first

TRANSFORM_ERROR = 1e-12  # in one a_lm, as a share of the signal's norm; also of a HEALPix fit
# Single precision adds white noise with about 1e-15 of a map's mean square. The margin is for
# depths with so few modes that their power scatters widely.
SINGLE_PRECISION_POWER = 1e-13


def rounding_share(field: Field) -> float:
    """The most C_l that rounding can give a field, over its squared norm. Every rank calls it."""
    if field.grid is None:
        return TRANSFORM_ERROR**2
    values = field.sky.values
    with np.errstate(over="ignore"):
        is_double = not np.array_equal(values, values.astype(np.complex64))
    if Ranks(field.comm).max(int(is_double)):
        return TRANSFORM_ERROR**2
    return SINGLE_PRECISION_POWER / math.prod(field.grid.shape)


def rounding_power(
    wavelets: FilterBank, alms: Sequence[DistributedAlm], shares: Sequence[float]
) -> np.ndarray:
    """The most P00 that rounding can give, as [field, depth]. Each part of a signal is a field."""
    gains = design.variances(wavelets, np.ones(wavelets.band_limit))
    rows = []
    for alm, share in zip(alms, shares, strict=True):
        rows += [share * alm.dot(alm) * gains] * alm.parts
    return np.array(rows)


def warn_of_rounding(ranks: Ranks, wavelets: FilterBank, faint_depths: Collection[int]) -> None:
    """The `faint_depths` are the labels of those that hold only rounding error."""
    if not faint_depths:
        return
    labels = [wavelets.depths[place] for place in finest_first(wavelets)]
    others = [label for label in labels if label not in faint_depths]
    advice = "leave those entries out"
    are_coarsest = others and others == labels[: len(others)] and max(others) < min(faint_depths)
    if isinstance(wavelets, Wavelets) and are_coarsest:
        advice = f"leave them out with `max_depth={max(others)}`"
    noun = "depth" if len(faint_depths) == 1 else "depths"
    ranks.warn(
        f"there is only rounding error at {noun} {', '.join(map(str, sorted(faint_depths)))}, so "
        f"the statistics there are NaN if normalised, and make a covariance singular; {advice}"
    )
