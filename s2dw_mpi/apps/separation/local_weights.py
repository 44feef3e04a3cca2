"""The weights that minimise the local variance, under constraints."""

import math
from collections.abc import Sequence

import numpy as np

from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform
from s2dw_mpi.wavelets import FilterBank, design

from .combination import SCALING

REACH = 6  # a Gaussian's band limit times its width: there it has fallen to 1e-8
WIDENINGS = (27, 9, 3, 1)  # the widths that are tried, as multiples of the narrowest
RIDGE = 1e-10  # of each variance, so that identical or noiseless channels still have a solution
FAR = 1e-7  # the share of the whole sky's covariance in each local one, for deep inside a gap


def smoothing_width(wavelets: FilterBank, depth: int, freedom: int, tolerance: float) -> float:
    """The sigma in radians of the smallest area in which chance cancels only the tolerance.

    Each free weight, of which there are `freedom`, cancels one mode of those in the area.
    """
    if depth == SCALING:
        modes = (2 * np.arange(len(wavelets.scaling)) + 1) @ wavelets.scaling
    else:
        modes_by_depth = 8 * np.pi**2 * (wavelets.weights * design.power(wavelets)).sum(axis=1)
        modes = modes_by_depth[wavelets.depths.index(depth)]
    return math.sqrt(2 * max(freedom, 1) / (tolerance * max(modes, 1)))


def least_variance_weights(covariance: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """w = C^-1 A (A' C^-1 A)^-1 e_0, for each C in [..., channel, channel]."""
    # Channels and components differ in size by many orders, so C and A are scaled to about one.
    sigmas = np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1)))[..., None]
    sigmas = sigmas / (sigmas.max(axis=-2, keepdims=True) + 1e-150) + 1e-15
    correlation = covariance / sigmas / sigmas.swapaxes(-1, -2)
    correlation /= np.abs(correlation).max(axis=(-2, -1), keepdims=True) + 1e-300
    correlation += RIDGE * np.eye(len(mixing))
    norms = np.abs(mixing).max(axis=0)
    columns = mixing / norms
    wanted_responses = np.eye(len(norms))[0] / norms[0]

    weighted_columns = np.linalg.solve(correlation, columns / sigmas) / sigmas  # C^-1 A
    gram = columns.T @ weighted_columns
    right_sides = np.broadcast_to(wanted_responses[:, None], (*gram.shape[:-1], 1))
    multipliers = np.linalg.solve(gram, right_sides)
    weights = (weighted_columns @ multipliers)[..., 0]

    # However ill-conditioned C is, this makes the constraints hold to rounding.
    shortfall = wanted_responses - weights @ columns
    return weights + shortfall @ np.linalg.pinv(columns)


class LocalWeights:
    """Finds one plane's weights, which are as smooth as its covariances."""

    def __init__(self, grid: Grid, width: float, comm: Comm, threads: int) -> None:
        """The plane is sampled on a `grid`, and smoothed by a Gaussian of this sigma in radians."""
        self._width = width
        self._comm = comm
        self._threads = threads
        self._band_limit = min(_band_limit_of_gaussian(width), grid.band_limit)

        # Products are summed in runs along each ring, which leaves few samples to transform.
        longest_run = grid.longitudes // (2 * self._band_limit - 1)
        self._run = max(run for run in range(1, longest_run + 1) if grid.longitudes % run == 0)
        middle_of_first_run = np.pi * (self._run - 1) / grid.longitudes
        self._grid_of_runs = Grid(
            grid.name, grid.rings, grid.longitudes // self._run, middle_of_first_run
        )

    def of(
        self,
        planes: Sequence[np.ndarray],
        kept: np.ndarray | float,
        mixing: np.ndarray,
        *,
        chance: float,
        adaptive: bool,
    ) -> list[DistributedAlm]:
        """Each channel's weight, from this rank's rings of its plane where they are `kept`.

        Weights from a small area follow the foregrounds better, but cancel more of the signal by
        chance. So a smaller area is used only as far as it lowers the variance by more than the
        share `chance`. If it is not `adaptive`, the smallest is always used.
        """
        products = self._products(planes, kept)
        weights: list[DistributedAlm] = []
        for widening in WIDENINGS if adaptive else (1,):
            width = widening * self._width
            size = min(_band_limit_of_gaussian(width), self._band_limit)
            plan = MapTransform("equiangular", size, self._comm, self._threads)
            blank = SkyMap(plan.grid, self._comm)
            covariance = _covariance(products, len(planes), width, plan, blank)
            values = least_variance_weights(covariance, mixing)
            if weights:
                wider = np.stack([sky.values for sky in plan.map_of_many(weights)], axis=-1)
                values = _drawn_towards(wider, values, covariance, chance / widening**2)
            # This is linear and keeps a constant, so the constraints still hold at every point.
            maps = [blank.with_values(weight) for weight in np.moveaxis(values, -1, 0)]
            weights = plan.quadrature_many(maps)
        return weights

    def _products(
        self, planes: Sequence[np.ndarray], kept: np.ndarray | float
    ) -> dict[tuple[int, int], DistributedAlm]:
        """The a_lm of the product of planes i and j, for i <= j."""
        plan = MapTransform(self._grid_of_runs, self._band_limit, self._comm, self._threads)
        sums = SkyMap(self._grid_of_runs, self._comm)
        areas = sums.grid.areas(sums.rows)
        in_runs = (*sums.values.shape, self._run)
        products = {}
        for i, plane in enumerate(planes):
            first = (plane * kept).reshape(in_runs)
            for j in range(i, len(planes)):
                second = planes[j].reshape(in_runs)
                sums.values = np.einsum("tpk,tpk->tp", first, second) * areas
                products[i, j] = plan.adjoint(sums)
        return products


def _band_limit_of_gaussian(width: float) -> int:
    return max(2, int(REACH / width) + 1)


def _covariance(
    products: dict[tuple[int, int], DistributedAlm],
    channels: int,
    width: float,
    plan: MapTransform,
    blank: SkyMap,
) -> np.ndarray:
    """[ring, longitude, channel, channel]: the products under a Gaussian, on the plan's grid."""
    l = np.arange(plan.band_limit)
    gaussian = np.exp(-l * (l + 1) * width**2 / 2)
    covariance = np.empty((*blank.values.shape, channels, channels))
    for i in range(channels):  # A row at a time, so that a batch is small beside the whole matrix.
        row = [products[i, j].resized(plan.band_limit) for j in range(i, channels)]
        smoothed = plan.map_of_many([product.filtered(gaussian) for product in row])
        for j, sky in enumerate(smoothed, start=i):
            covariance[..., i, j] = sky.values
            covariance[..., j, i] = sky.values
    of_this_rank = np.einsum("t,tpij->ij", blank.grid.weights[blank.rows], covariance)
    of_whole_sky = Ranks(blank.comm).sum(of_this_rank)
    covariance += FAR * of_whole_sky / (4 * np.pi)
    return covariance


def _drawn_towards(
    wider: np.ndarray, narrower: np.ndarray, covariance: np.ndarray, chance: float
) -> np.ndarray:
    """Blends two sets of weights, by how much of the narrower's advantage chance would explain."""
    difference = wider - narrower
    advantage = _variance(difference, covariance)
    by_chance = chance * np.abs(_variance(narrower, covariance))
    share_of_wider = by_chance / np.maximum(advantage, by_chance + 1e-300)
    return narrower + share_of_wider[..., None] * difference


def _variance(weights: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...ij,...j", weights, covariance, weights)
