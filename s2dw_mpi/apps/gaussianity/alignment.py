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
        pairs_in_phi = np.einsum("aip,bjp->ijabp", in_phi, in_phi).reshape(81, -1)
        # Those products hold no order above 2 in phi, so five sums along each ring give them all.
        angles = np.outer(grid.phi, [1, 2])
        self._waves = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
        self._in_waves = (pairs_in_phi @ np.linalg.pinv(self._waves).T).reshape(9, 9, -1)

    def of(self, planes: np.ndarray, ring_weights: np.ndarray) -> float:
        """That of a depth's `real_planes`, which are zero in the gaps.

        The `ring_weights` are those of one sample of each ring, and add up to one over the rest.
        """
        _, ring_count, width = planes.shape
        ring_sums = np.empty((2, ring_count, self._waves.shape[1]))
        rings_per_block = max(1, BLOCK_SAMPLES // width)
        for start in range(0, ring_count, rings_per_block):
            rings = slice(start, start + rings_per_block)
            block = planes[:, rings].reshape(len(planes), -1)
            factors = (self._forms @ block).reshape(2, *block.shape)
            q_parts = np.einsum("fas,as->fs", factors, block).reshape(2, -1, width)
            ring_sums[:, rings] = q_parts @ self._waves
        q_sums = (ring_sums[0] + 1j * ring_sums[1]) * ring_weights[:, None]
        tensor = np.tensordot(self._in_waves, self._pairs_in_theta @ q_sums)
        return float(np.linalg.norm(tensor.real))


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
