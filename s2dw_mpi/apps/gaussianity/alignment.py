"""How far the features of one depth point the same way across the sky."""

import numpy as np

from s2dw_mpi.sphere import Grid
from s2dw_mpi.wavelets import FilterBank

BLOCK_SAMPLES = 2**13  # so that a block of rings and its products stay in the L2 cache


class Alignment:
    """The size of the mean, in three dimensions, of the orientation tensor of |W|^2.

    At each point, the term in exp(2 i chi) of |W|^2 has a complex amplitude q, which gives the
    direction and the strength of the feature there. The tensor is Re(q e e), for the tangent vector
    e = south + i east. Its mean is zero if features point every way alike, and the size of that
    mean does not depend on the frame.
    """

    def __init__(self, wavelets: FilterBank, grid: Grid) -> None:
        form = _second_harmonic_form(wavelets, grid)
        self._forms = np.vstack([form.real, form.imag])
        in_theta, in_phi = _factors_of_tangent(grid)
        self._pairs_in_theta = (in_theta[:, None] * in_theta).reshape(9, -1)
        self._pairs_in_phi = np.einsum("aip,bjp->ijabp", in_phi, in_phi).reshape(9, -1)

    def of(self, planes: np.ndarray, weights: np.ndarray) -> float:
        """That of a depth's `real_planes`, whose samples have `weights` that add up to one."""
        q_parts = np.empty((2, *weights.shape))
        rings_per_block = max(1, BLOCK_SAMPLES // weights.shape[1])
        for start in range(0, len(weights), rings_per_block):
            rings = slice(start, start + rings_per_block)
            block = planes[:, rings]
            factors = (self._forms @ block.reshape(len(block), -1)).reshape(2, *block.shape)
            np.einsum("farp,arp->frp", factors, block, out=q_parts[:, rings])
        q_parts *= weights
        q_real, q_imaginary = q_parts
        pairs = self._pairs_in_theta
        summed_over_rings = pairs.real @ q_real - pairs.imag @ q_imaginary
        tensor = self._pairs_in_phi @ summed_over_rings.ravel()
        return float(np.linalg.norm(tensor))


def _second_harmonic_form(wavelets: FilterBank, grid: Grid) -> np.ndarray:
    """The matrix K for which q = x K x, where x holds the real planes' values at a point.

    q is the sum over n of W_(n + 2) conj(W_n), where W is the sum of W_n exp(i n chi).
    """
    highest = wavelets.azimuthal_band_limit - 1
    has_every_order = len(grid.chi) == 2 * highest + 1
    step = 1 if has_every_order else 2
    orders = np.arange(-highest, highest + 1, step)
    to_series = np.exp(-1j * np.outer(orders, grid.chi)) / len(orders)
    if not wavelets.is_real:
        to_series = np.hstack([to_series, 1j * to_series])
    shift = 2 // step
    return np.asarray(to_series[shift:].T @ to_series[:-shift].conj())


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
