"""An approximate inverse of the Wiener filter's equations, for conjugate gradients."""

import numpy as np

from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import MapTransform

from .data import Data

FINEST, RATIO, COARSEST = 1.8, 1.7, 0.5  # the widths of the levels: times 1 / B, and in radians


class Preconditioner:
    """Divides by the diagonal in l, and adds a correction for the gaps at each of several scales.

    In a gap only the prior holds the solution, and it can be a million times weaker than the data
    are elsewhere. So at each scale, the residual is divided by the diagonal of the equations in a
    basis of Gaussian blobs, as in the multilevel method of Bramble, Pasciak & Xu (1990).
    """

    def __init__(self, data: Data, *, multilevel: bool) -> None:
        assert data.sky
        self._ranks, self._levels = Ranks(data.sky.comm), []
        comm, threads, size = data.sky.comm, data.transform.threads, data.pixels.band_limit
        if not multilevel:
            return
        weights = MapTransform(
            data.sky.grid, min(2 * size, data.sky.grid.highest_band_limit), comm, threads
        ).quadrature(data.sky.with_values(data.weights))
        width, plans = FINEST / size, dict[int, MapTransform]()
        while width < COARSEST and (limit := min(size, int(5 / width))) > abs(data.sky.spin):
            plan = plans.setdefault(limit, MapTransform("equiangular", limit, comm, threads))
            # A blob's square is a blob of half the variance.
            squared = _blob(width / np.sqrt(2), 2 * limit)
            fine = MapTransform("equiangular", 2 * limit, comm, threads)
            seen = fine.map_of(weights.resized(2 * limit).filtered(squared)).nearest(plan.grid)
            self._levels.append(
                (plan, _blob(width, limit), np.abs(seen.values), plan.grid.areas(seen.rows))
            )
            width *= RATIO

    def set_prior(self, prior: np.ndarray) -> None:
        """The prior's precision at each l, in units of the noise's."""
        self._diagonal, self._corrections = 1 / (prior + 1), []
        for plan, blob, seen, areas in self._levels:
            window = blob * self._diagonal[: len(blob)]
            energy = (2 * np.arange(len(blob)) + 1) * window**2
            held = (energy * prior[: len(blob)]).sum() / energy.sum() + 1e-12
            gains = (1 / (held + seen) - 3 / (held + 1)).clip(0) * areas
            if self._ranks.max(int(gains.any())):
                self._corrections.append((plan, window, gains))

    def __call__(self, left: DistributedAlm) -> DistributedAlm:
        result = left.filtered(self._diagonal)
        for plan, window, gains in self._corrections:
            blobs = plan.map_of(left.resized(plan.band_limit).filtered(window))
            blobs.values *= gains
            result += plan.adjoint(blobs).filtered(window).resized(left.band_limit)
        return result


def _blob(width: float, band_limit: int) -> np.ndarray:
    l = np.arange(band_limit)
    return np.exp(-l * (l + 1) * width**2 / 2)
