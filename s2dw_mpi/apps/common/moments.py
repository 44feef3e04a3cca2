"""Area-weighted statistics of values that are spread over ranks by ring."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import Grid

GAUSSIAN_KURTOSIS = 3.0
_BATCH = 2**15  # samples, so that a batch and its powers stay in the L2 cache


@dataclass(frozen=True)
class Samples:
    """Real values[plane, row, ...] on this rank's rows of a grid, where `kept` allows.

    Every rank calls each method, and gets the result for the whole sphere.
    """

    ranks: Ranks
    grid: Grid
    values: np.ndarray
    kept: np.ndarray | None = None

    def power_sums(self, highest: int, centre: float = 0, unit: float = 1) -> np.ndarray:
        """The integrals of ((x - centre) / unit)^k, for k from 0 to `highest`."""
        sums = np.zeros(highest + 1)
        for values, areas in self._batches():
            scaled = (values - centre) / unit
            terms = areas.copy()
            for order in range(highest + 1):
                sums[order] += terms.sum()
                terms *= scaled
        return self.ranks.sum(sums)

    def peak(self) -> float:
        """The largest |x|. It is infinite if any is NaN, which `max` would otherwise pass over."""
        peaks = [np.abs(values).max(initial=0) for values, _ in self._batches()]
        local_peak = float(np.max(peaks, initial=0))
        if np.isnan(local_peak):
            local_peak = np.inf
        return float(self.ranks.max(local_peak))

    def histogram(self, bins: int, low: float, high: float) -> np.ndarray:
        """The area in each of some equal bins."""
        totals = np.zeros(bins)
        for values, areas in self._batches():
            totals += np.histogram(values, bins, (low, high), weights=areas)[0]
        return self.ranks.sum(totals)

    def l1_norms(self, edges: np.ndarray, unit: float) -> np.ndarray:
        """The integral of |x| / unit over the samples whose x / unit is in each bin."""
        totals = np.zeros(len(edges) - 1)
        for values, areas in self._batches():
            scaled = values / unit
            totals += np.histogram(scaled, edges, weights=areas * np.abs(scaled))[0]
        return self.ranks.sum(totals)

    def variance_and_kurtosis(self, *, centred: bool = False) -> tuple[float, float]:
        """They are about zero, which is the mean of wavelet coefficients, unless `centred`.

        Samples without a spread count as Gaussian.
        """
        area, integral, energy = self.power_sums(2)
        if not (area > 0 and energy > 0):
            return 0.0, GAUSSIAN_KURTOSIS
        rms = np.sqrt(energy / area)
        centre = integral / area if centred else 0.0
        moments = self.power_sums(4, centre, rms) / area
        if not moments[2]:
            return 0.0, GAUSSIAN_KURTOSIS
        return float(moments[2] * rms**2), float(moments[4] / moments[2] ** 2)

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The kept values and their areas, a few rows at a time. A HEALPix row is one pixel."""
        areas = self.grid.areas(self.grid.rows(self.ranks.rank, self.ranks.size))
        kept = None if self.kept is None else np.broadcast_to(self.kept, self.values.shape)
        row_length = 1 if self.grid.is_healpix else self.grid.longitudes
        rows_per_batch = max(1, _BATCH // row_length)
        for index, plane in enumerate(self.values):
            for start in range(0, len(plane), rows_per_batch):
                rows = slice(start, start + rows_per_batch)
                batch = plane[rows]
                batch_areas = np.broadcast_to(areas[rows], batch.shape)
                chosen = slice(None) if kept is None else kept[index, rows]
                yield batch[chosen].ravel(), batch_areas[chosen].ravel()


def real_planes(array: np.ndarray) -> np.ndarray:
    """A complex depth as twice as many real planes."""
    return np.concatenate([array.real, array.imag]) if np.iscomplexobj(array) else array
