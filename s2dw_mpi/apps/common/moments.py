"""Area-weighted statistics of values that are spread over ranks by ring."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import Grid

_BATCH = 2**15


@dataclass(frozen=True)
class Samples:
    """Real values[plane, row, ...] on this rank's rows of a grid, where `kept` allows."""

    ranks: Ranks
    grid: Grid
    values: np.ndarray
    kept: np.ndarray | None = None

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Values and their areas, in pieces that stay in cache."""
        areas = self.grid.areas(self.grid.rows(self.ranks.rank, self.ranks.size))
        kept = None if self.kept is None else np.broadcast_to(self.kept, self.values.shape)
        step = max(1, _BATCH // (1 if self.grid.is_healpix else self.grid.longitudes))
        for index, plane in enumerate(self.values):
            for start in range(0, len(plane), step):
                rows = slice(start, start + step)
                weights = np.broadcast_to(areas[rows], plane[rows].shape)
                chosen = slice(None) if kept is None else kept[index, rows]
                yield plane[rows][chosen].ravel(), weights[chosen].ravel()

    def power_sums(self, highest: int, centre: float = 0, unit: float = 1) -> np.ndarray:
        """The integrals of ((x - centre) / unit)^k, for k from 0."""
        sums = np.zeros(highest + 1)
        for values, weights in self._batches():
            x, term = (values - centre) / unit, weights.copy()
            for k in range(highest + 1):
                sums[k] += term.sum()
                term *= x
        return self.ranks.sum(sums)

    def peak(self) -> float:
        """The largest |x|. It is infinite if any is NaN, which `max` would otherwise pass over."""
        peaks = [np.abs(values).max(initial=0) for values, _ in self._batches()]
        local = float(np.max(peaks, initial=0))
        return float(self.ranks.max(np.inf if np.isnan(local) else local))

    def histogram(self, bins: int, low: float, high: float) -> np.ndarray:
        """The area in each of some equal bins."""
        areas = np.zeros(bins)
        for values, weights in self._batches():
            areas += np.histogram(values, bins, (low, high), weights=weights)[0]
        return self.ranks.sum(areas)

    def variance_and_kurtosis(self, *, centred: bool = False) -> tuple[float, float]:
        """About zero, the mean of wavelet coefficients, unless `centred`."""
        area, first, second = self.power_sums(2)
        if not (area > 0 and second > 0):
            return 0.0, 3.0
        unit = np.sqrt(second / area)
        sums = self.power_sums(4, centred * first / area, unit) / area
        return float(sums[2] * unit**2), float(sums[4] / sums[2] ** 2) if sums[2] else 3.0


def real_planes(array: np.ndarray) -> np.ndarray:
    """A complex depth as twice as many real planes."""
    return np.concatenate([array.real, array.imag]) if np.iscomplexobj(array) else array
