"""Joins the linear estimate and the sparse one."""

import numpy as np

from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import FilterBank, design


def blended(
    wavelets: FilterBank, linear: DistributedAlm, sparse: DistributedAlm, shares: np.ndarray
) -> DistributedAlm:
    """Takes that share of each depth from the sparse estimate, and the rest from the linear one."""
    return linear + (sparse - linear).filtered(by_degree(wavelets, shares))


def by_degree(wavelets: FilterBank, by_depth: np.ndarray) -> np.ndarray:
    """For each l, the mean of a number over the depths that hold it."""
    depth_powers = design.power(wavelets) * wavelets.weights  # [depth, l]
    return np.asarray(by_depth @ depth_powers / depth_powers.sum(axis=0).clip(1e-300))
