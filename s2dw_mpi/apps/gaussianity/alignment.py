"""How far the features of one depth point the same way across the sky."""

import numpy as np

from s2dw_mpi.sphere import Grid
from s2dw_mpi.wavelets import FilterBank


def alignment(wavelets: FilterBank, grid: Grid, array: np.ndarray, areas: np.ndarray) -> float:
    """The size of the mean, in three dimensions, of the orientation tensor of |W|^2.

    At each point, the term in exp(2 i chi) of |W|^2 has a complex amplitude q, which gives the
    direction and the strength of the feature there. The tensor is Re(q e e), for the tangent vector
    e = south + i east. Its mean is zero if features point every way alike, and the size of that
    mean does not depend on the frame.
    """
    weighted = _second_harmonic(wavelets, grid, array) * areas / areas.sum()
    in_theta, in_phi = _factors_of_tangent(grid)
    summed_over_rings = (in_theta[:, None] * in_theta) @ weighted
    tensor = np.einsum("abp,aip,bjp->ij", summed_over_rings, in_phi, in_phi).real
    return float(np.linalg.norm(tensor))


def _second_harmonic(wavelets: FilterBank, grid: Grid, array: np.ndarray) -> np.ndarray:
    """q is the sum over n of W_(n + 2) conj(W_n), where W is the sum of W_n exp(i n chi)."""
    highest = wavelets.azimuthal_band_limit - 1
    has_every_order = len(array) == 2 * highest + 1
    step = 1 if has_every_order else 2
    orders = np.arange(-highest, highest + 1, step)
    series = np.tensordot(np.exp(-1j * np.outer(orders, grid.chi)), array, 1) / len(orders)
    shift = 2 // step
    return np.asarray((series[shift:] * series[:-shift].conj()).sum(axis=0))


def _factors_of_tangent(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """South + i east is a sum of three products, of a number in theta and a vector in phi.

    The numbers are at [product, ring], and the vectors at [product, axis, longitude]. Keeping them
    apart saves making a vector for every sample.
    """
    cosine = np.cos(grid.phi)
    sine = np.sin(grid.phi)
    zero = np.zeros_like(sine)
    outward = [cosine, sine, zero]
    east = [-sine, cosine, zero]
    along_axis = [zero, zero, np.ones_like(sine)]
    in_theta = np.array([np.cos(grid.theta), np.full(grid.rings, 1j), -np.sin(grid.theta)])
    return in_theta, np.array([outward, east, along_axis])
