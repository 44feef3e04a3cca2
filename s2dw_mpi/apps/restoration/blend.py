"""Joins the linear estimate and the sparse one."""

import numpy as np

from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import FilterBank, design


def blended(
    wavelets: FilterBank, linear: DistributedAlm, sparse: DistributedAlm, shares: np.ndarray
) -> DistributedAlm:
    """Takes that share of each depth from the sparse estimate, and the rest from the linear one."""
    depth_powers = design.power(wavelets) * wavelets.weights  # [depth, l]
    share_of_degree = shares @ depth_powers / depth_powers.sum(axis=0).clip(1e-300)
    return linear + (sparse - linear).filtered(share_of_degree)
