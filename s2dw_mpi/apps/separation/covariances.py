"""The channels' covariances under a Gaussian, from their planes at one depth and orientation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.apps.common.smoothing import gaussian_window
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform

REACH = 6  # a Gaussian's band limit times its width: there it has fallen to 1e-8
FAR = 1e-7  # the share of the whole sky's covariance in each local one, for deep inside a gap

Products = dict[tuple[int, int], DistributedAlm]  # the a_lm of plane i times plane j, for i <= j


@dataclass(frozen=True)
class LocalCovariance:
    """Covariances on a coarse grid, as [ring, longitude, channel, channel].

    Attributes:
        plan: Its grid and band limit hold them.
        total: That of the planes.
        noise: That of half the difference of two splits, if there are any.
        counted: [ring, longitude]: the share of the Gaussian that is on the counted sky.
    """

    plan: MapTransform
    total: np.ndarray
    noise: np.ndarray | None
    counted: np.ndarray


class Covariances:
    """Holds the products of planes, which serve a Gaussian of any width from the narrowest on.

    Attributes:
        comm: The communicator that they are spread over.
        counted_sky: The share of the sky that is counted.
    """

    def __init__(
        self,
        grid: Grid,
        planes: Sequence[np.ndarray],
        noise_planes: Sequence[np.ndarray] | None,
        counted: np.ndarray | float,
        narrowest: float,
        comm: Comm,
        threads: int,
    ) -> None:
        """The planes are this rank's rings of a `grid`, whose samples have the weight `counted`."""
        self.comm = comm
        self._threads = threads
        self._band_limit = min(_band_limit_of_gaussian(narrowest), grid.band_limit)
        self._by_width: dict[float, LocalCovariance] = {}

        # Products are summed in runs along each ring, which leaves few samples to transform.
        longest_run = grid.longitudes // (2 * self._band_limit - 1)
        self._run = max(run for run in range(1, longest_run + 1) if grid.longitudes % run == 0)
        middle_of_first_run = np.pi * (self._run - 1) / grid.longitudes
        grid_of_runs = Grid(
            grid.name, grid.rings, grid.longitudes // self._run, middle_of_first_run
        )
        self._plan = MapTransform(grid_of_runs, self._band_limit, comm, threads)

        self._total = self._products(planes, counted)
        self._noise = self._products(noise_planes, counted) if noise_planes else None
        self._counted = self._products([np.ones_like(planes[0])], counted)
        # Each run was summed, and not averaged. That scale cancels in the weights, so the
        # covariances keep it. It is taken out of the counted share, which gives numbers of modes.
        self._counted[0, 0] /= self._run
        self.counted_sky = float(np.sqrt(self._counted[0, 0].spectrum()[0] / (4 * np.pi)))

    def under_gaussian(self, width: float) -> LocalCovariance:
        """The `width` is its sigma in radians."""
        if width not in self._by_width:
            size = min(_band_limit_of_gaussian(width), self._band_limit)
            plan = MapTransform("equiangular", size, self.comm, self._threads)
            total = self._smoothed(self._total, width, plan)
            noise = self._smoothed(self._noise, width, plan) if self._noise else None
            counted = np.abs(self._smoothed(self._counted, width, plan)[..., 0, 0])
            self._by_width[width] = LocalCovariance(plan, total, noise, counted)
        return self._by_width[width]

    def _products(self, planes: Sequence[np.ndarray], counted: np.ndarray | float) -> Products:
        sums = SkyMap(self._plan.grid, self.comm)
        areas = sums.grid.areas(sums.rows)
        in_runs = (*sums.values.shape, self._run)
        products = {}
        for i, plane in enumerate(planes):
            first = (plane * counted).reshape(in_runs)
            for j in range(i, len(planes)):
                second = planes[j].reshape(in_runs)
                sums.values = np.einsum("tpk,tpk->tp", first, second) * areas
                products[i, j] = self._plan.adjoint(sums)
        return products

    def _smoothed(self, products: Products, width: float, plan: MapTransform) -> np.ndarray:
        channels = max(products)[0] + 1
        blank = SkyMap(plan.grid, self.comm)
        gaussian = gaussian_window(width, plan.band_limit)
        covariance = np.empty((*blank.values.shape, channels, channels))
        for i in range(channels):  # A row at a time, so that a batch is small beside the matrix.
            row = [products[i, j].resized(plan.band_limit) for j in range(i, channels)]
            smoothed = plan.map_of_many([product.filtered(gaussian) for product in row])
            for j, sky in enumerate(smoothed, start=i):
                covariance[..., i, j] = sky.values
                covariance[..., j, i] = sky.values
        of_this_rank = np.einsum("t,tpij->ij", blank.grid.weights[blank.rows], covariance)
        of_whole_sky = Ranks(self.comm).sum(of_this_rank)
        covariance += FAR * of_whole_sky / (4 * np.pi)
        return covariance


def band_covariances(alms: Sequence[DistributedAlm], edges: Sequence[int]) -> np.ndarray:
    """[band, part, channel, channel]: the sums of products of a_lm, between edges in l."""
    first = alms[0]
    l = first.l
    root_of_signs = np.sqrt(np.where(first.m > 0, 2.0, 1.0))  # m > 0 stands for -m too
    sums = np.zeros((len(edges) - 1, first.parts, len(alms), len(alms)))
    for band, of_band in enumerate(sums):
        inside = np.flatnonzero((l >= edges[band]) & (l < edges[band + 1]))
        rows = [np.atleast_2d(alm.values)[:, inside] for alm in alms]
        values = np.stack(rows, axis=1) * root_of_signs[inside]
        of_band[:] = (values @ values.conj().swapaxes(-1, -2)).real
    return np.asarray(Ranks(first.comm).sum(sums))


def band_edges(band_limit: int, least_modes: float, growth: float) -> list[int]:
    """Bands from l = 2 that have so many modes, and end at least `growth` times their start."""
    edges = [min(2, band_limit - 1)]
    while edges[-1] < band_limit:
        end = max(np.sqrt(edges[-1] ** 2 + least_modes), growth * edges[-1])
        is_last = band_limit**2 - end**2 < least_modes
        edges.append(band_limit if is_last else int(np.ceil(end)))
    return edges


def _band_limit_of_gaussian(width: float) -> int:
    return max(2, int(REACH / width) + 1)
