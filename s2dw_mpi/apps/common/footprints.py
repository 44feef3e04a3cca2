"""Notices a map that has zeros, and not gaps, outside its footprint."""

import numpy as np

from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks

# Zeros on this share of the sky raise a Gaussian field's kurtosis from 3 to 3.16.
LEAST_ZERO_SHARE = 0.05


def share_of_zeros(field: Field, least_share: float) -> float:
    """The share of a map's observed sky that is exactly zero. Every rank calls it.

    It is 0 unless whole regions of zeros take up the `least_share`, and the rest is not zero.
    """
    if field.grid is None:
        return 0.0
    is_zero = field.sky.values.ravel() == 0
    areas = np.abs(field.areas.ravel())
    # Neighbours in the array are neighbours along a ring, so scattered zeros hardly count.
    is_between_zeros = is_zero[:-2] & is_zero[1:-1] & is_zero[2:]
    local_areas = [areas[is_zero].sum(), areas[1:-1][is_between_zeros].sum(), areas[~is_zero].sum()]
    zero_area, connected_area, other_area = Ranks(field.comm).sum(np.array(local_areas))
    whole_area = zero_area + other_area
    if not other_area or connected_area < least_share * whole_area:
        return 0.0
    return float(zero_area / whole_area)


def doubt_of_zeros(field: Field) -> str | None:
    """A warning, if a map without gaps is exactly zero over whole regions. Every rank calls it."""
    if field.has_gaps:
        return None
    share = share_of_zeros(field, LEAST_ZERO_SHARE)
    if not share:
        return None
    name = field.metadata.get("source", "the map")
    return (
        f"{name} is exactly zero on {share:.0%} of the sphere, which counts as "
        "sky; if that is outside its footprint, give the footprint as `mask`"
    )


def warn_of_zeros(field: Field) -> None:
    doubt = doubt_of_zeros(field)
    if doubt:
        Ranks(field.comm).warn(doubt)
