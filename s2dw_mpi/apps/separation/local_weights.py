"""The weights that minimise the local variance, under constraints."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform

REACH = 6  # over its width: the band limit of the smoothing, where it has fallen to 1e-8
WIDENINGS = (27, 9, 3, 1)
RIDGE = 1e-10  # of each variance, so that identical or noiseless channels still have a solution
FAR = 1e-7  # the share of the whole sky's covariance in each local one, for deep inside a gap


def solved(covariance: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """w = C^-1 A (A' C^-1 A)^-1 e_0, for each C in [..., channel, channel]."""
    sizes = np.sqrt(np.abs(np.diagonal(covariance, 0, -2, -1)))[..., None]
    sizes = sizes / (sizes.max(axis=-2, keepdims=True) + 1e-150) + 1e-15
    scaled = covariance / sizes / sizes.swapaxes(-1, -2)
    scaled /= np.abs(scaled).max(axis=(-2, -1), keepdims=True) + 1e-300
    norms = np.abs(mixing).max(axis=0)
    columns, first = mixing / norms, np.eye(len(norms))[0] / norms[0]
    inverted = np.linalg.solve(scaled + RIDGE * np.eye(len(mixing)), columns / sizes) / sizes
    gram = columns.T @ inverted
    weights = (
        inverted @ np.linalg.solve(gram, np.broadcast_to(first[:, None], (*gram.shape[:-1], 1)))
    )[..., 0]
    # However ill-conditioned C is, the constraints then hold to rounding.
    return np.asarray(weights + (first - weights @ columns) @ np.linalg.pinv(columns))


class LocalWeights:
    """Finds one depth's weights, which are as smooth as its covariances."""

    def __init__(self, grid: Grid, width: float, comm: Comm, threads: int) -> None:
        """The depth is sampled on a `grid`, and smoothed by a Gaussian of this sigma in radians."""
        self._ranks, self._width, self._threads = Ranks(comm), width, threads
        size = min(max(2, int(REACH / width) + 1), grid.band_limit)
        # Products are summed in runs along each ring, which leaves few samples to transform.
        runs = range(1, grid.longitudes // (2 * size - 1) + 1)
        self._run = max(run for run in runs if grid.longitudes % run == 0)
        summed = Grid(
            grid.name,
            grid.rings,
            grid.longitudes // self._run,
            np.pi * (self._run - 1) / grid.longitudes,
        )
        self._blank = SkyMap(summed, comm)
        self._summed = MapTransform(summed, size, comm, threads)

    def of(
        self, planes: Sequence[np.ndarray], kept: Any, mixing: np.ndarray, chance: float
    ) -> list[DistributedAlm]:
        """Each channel's weight, from this rank's rings of its coefficients where they are `kept`.

        Weights from wider areas are kept where the local ones lower the variance by no more than
        the share `chance`. With zero, the local ones are always taken.
        """
        blank, count, products = self._blank, len(planes), []
        shape, areas = (*blank.values.shape, self._run), blank.grid.areas(blank.rows)
        for first, plane in enumerate(planes):
            runs = (plane * kept).reshape(shape)
            for other in planes[first:]:
                blank.values = np.einsum("tpk,tpk->tp", runs, other.reshape(shape)) * areas
                products.append(self._summed.adjoint(blank))
        found: list[DistributedAlm] = []
        for factor in WIDENINGS if chance else (1,):
            size = min(max(2, int(REACH / (factor * self._width)) + 1), self._summed.band_limit)
            l, plan = np.arange(size), MapTransform("equiangular", size, blank.comm, self._threads)
            window = np.exp(-l * (l + 1) * (factor * self._width) ** 2 / 2)
            like = SkyMap(plan.grid, blank.comm)
            covariance = np.empty((*like.values.shape, count, count))
            for i, j, alm in zip(*np.triu_indices(count), products, strict=True):
                covariance[..., i, j] = covariance[..., j, i] = plan.map_of(
                    alm.resized(size).filtered(window)
                ).values
            whole = self._ranks.sum(
                np.einsum("t,tpij->ij", like.grid.weights[like.rows], covariance)
            )
            covariance += FAR * whole / (4 * np.pi)
            weights = solved(covariance, mixing)
            if found:
                wider = np.stack([plan.map_of(alm).values for alm in found], axis=-1)
                gain, least = (
                    np.einsum("...i,...ij,...j", w, covariance, w)
                    for w in (wider - weights, weights)
                )
                doubt = chance / factor**2 * np.abs(least)
                weights += (doubt / np.maximum(gain, doubt + 1e-300))[..., None] * (wider - weights)
            # This is linear and keeps a constant, so the constraints still hold at every point.
            found = [plan.quadrature(like.with_values(weights[..., i])) for i in range(count)]
        return found
