"""Notices a map that has zeros, and not gaps, outside its footprint."""

import numpy as np

from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks

# Zeros on this share of the sky raise a Gaussian field's kurtosis from 3 to 3.16.
LEAST_ZERO_SHARE = 0.05


def doubt_of_zeros(field: Field) -> str | None:
    """A warning, if a map without gaps is exactly zero over whole regions. Every rank calls it."""
    if field.grid is None or field.has_gaps:
        return None
    is_zero = field.sky.values.ravel() == 0
    areas = np.abs(field.areas.ravel())
    # Neighbours in the array are neighbours along a ring, so scattered zeros hardly count.
    is_between_zeros = is_zero[:-2] & is_zero[1:-1] & is_zero[2:]
    local_areas = [areas[is_zero].sum(), areas[1:-1][is_between_zeros].sum(), areas[~is_zero].sum()]
    zero_area, connected_area, other_area = Ranks(field.comm).sum(np.array(local_areas))
    whole_area = zero_area + other_area
    if not other_area or connected_area < LEAST_ZERO_SHARE * whole_area:
        return None
    name = field.metadata.get("source", "the map")
    return (
        f"{name} is exactly zero on {zero_area / whole_area:.0%} of the sphere, which counts as "
        "sky; if that is outside its footprint, give the footprint as `mask`"
    )


def warn_of_zeros(field: Field) -> None:
    doubt = doubt_of_zeros(field)
    if doubt:
        Ranks(field.comm).warn(doubt)
