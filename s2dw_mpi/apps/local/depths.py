"""One depth of the local spectra: its band of degrees, and the mean over a neighbourhood."""

import math

import numpy as np

from s2dw_mpi.apps.common.smoothing import FWHM_PER_SIGMA
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform
from s2dw_mpi.wavelets import Depth, wavenumber

# A Gaussian of width sigma is cut off at l = this / sigma, where it has fallen to 1e-12.
GAUSSIAN_REACH = 7.4
# Where less of the Gaussian than this is on kept sky, its cut-off would spoil the mean.
LEAST_COVERAGE = 1e-8


class LocalProducts:
    """Finds the mean product of two signals in one depth, under a Gaussian about each place.

    Args:
        depth: Its band.
        width: The Gaussian's full width at half maximum, in wavelengths of the depth.
        grid: That of the results.
        least_band_limit: The products are formed on a grid that holds at least this, so that a
            mask keeps its shape there.
        comm: The signals' communicator.
        threads: Threads on each rank.
    """

    def __init__(
        self,
        depth: Depth,
        width: float,
        grid: Grid,
        *,
        least_band_limit: int,
        comm: Comm,
        threads: int,
    ) -> None:
        sigma = width * depth.wavelength / FWHM_PER_SIGMA
        smooth_limit = math.ceil(GAUSSIAN_REACH / sigma) + 1
        if not grid.is_healpix:  # An exact grid samples no degree that it cannot hold.
            smooth_limit = min(smooth_limit, grid.band_limit)
        self._gaussian = np.exp(-((sigma * wavenumber(np.arange(smooth_limit))) ** 2) / 2)
        self._window = np.sqrt(depth.shares)
        # On this grid, the integral of a product against the Gaussian's harmonics is exact.
        exact_limit = len(self._window) + math.ceil(smooth_limit / 2)
        self._grid = Grid.for_band_limit("gauss-legendre", max(exact_limit, least_band_limit))
        self._sampling = MapTransform(self._grid, len(self._window), comm, threads)
        self._summing = MapTransform(self._grid, smooth_limit, comm, threads)
        self._output = MapTransform(grid, smooth_limit, comm, threads)
        self._comm = comm

    def of(self, alms: list[DistributedAlm], mask: SkyMap | None) -> list[np.ndarray]:
        """The means of f f, and with a second signal of g g and f g, over the kept sky alone."""
        blank = SkyMap(self._grid, self._comm)
        size = len(self._window)
        if size <= abs(alms[0].spin):  # A signal with spin has nothing in so coarse a depth.
            bands = [blank.values for _ in alms]
        else:
            passed = [alm.resized(size).filtered(self._window) for alm in alms]
            bands = [sky.values for sky in self._sampling.map_of_many(passed)]
        products = [np.abs(band) ** 2 for band in bands]
        if len(bands) == 2:
            products.append((bands[0] * bands[1].conj()).real)
        if mask is None:
            return self._smoothed([blank.with_values(product) for product in products])

        kept = mask.nearest(self._grid).values
        weighted = [kept, *(kept * product for product in products)]
        coverage, *sums = self._smoothed([blank.with_values(values) for values in weighted])
        return [ratio(values, coverage, coverage > LEAST_COVERAGE) for values in sums]

    def _smoothed(self, skies: list[SkyMap]) -> list[np.ndarray]:
        alms = [alm.filtered(self._gaussian) for alm in self._summing.quadrature_many(skies)]
        return [sky.values for sky in self._output.map_of_many(alms)]


def ratio(numerator: np.ndarray, denominator: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """NaN where it is not known."""
    return np.divide(numerator, denominator, out=np.full_like(numerator, np.nan), where=is_known)
