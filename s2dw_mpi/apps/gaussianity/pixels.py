"""Statistics of a map's pixels, and of its detail: what lies above the wavelets' band limit."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from s2dw_mpi.apps.common.moments import real_planes
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import MapTransform

STATISTICS = ("skewness", "kurtosis", "maximum", "minimum")
# The detail's variance follows the shapes of the pixels, which simulations have only roughly. So
# each run of this many kept pixels is divided by its own rms. One pixel can still reach 16 sigma.
RUN_LENGTH = 256
# Runs follow the rings, so that alone would hide a stripe along one. So no run is divided by more
# than pixel shapes explain: this many times its expected variance. In sampled and averaged maps
# from healpy they gave up to 1.12, and a run's own scatter is about 0.1.
MOST_RUN_VARIANCE = 1.3
# A fourth difference, which gives one pixel's excess over the cubic through its four neighbours.
SPIKE_FILTER = np.array([1, -4, 6, -4, 1]) / 6
SHORTEST_RING = 16  # round a shorter one, even a plain gradient passes that filter


class PixelMeasures:
    """The STATISTICS of the kept pixels, for each real part of a map that has lost its dipole."""

    def __init__(self, field: Field, band_limit: int, threads: int) -> None:
        self._plan = MapTransform(field.sky.grid, band_limit, threads=threads)
        is_kept = field.kept.ravel() > 0
        self._kept = slice(None) if is_kept.all() else np.flatnonzero(is_kept)
        areas = field.areas.ravel()[self._kept]
        self._weights = None if field.sky.grid.is_healpix else areas / areas.sum()
        runs = max(1, len(areas) // RUN_LENGTH)
        edges = np.linspace(0, len(areas), runs + 1).astype(int)
        self._run_starts = edges[:-1]
        self._run_lengths = np.diff(edges)

    def rms(self, values: np.ndarray) -> float:
        """That of the kept pixels, each counted alike. It is 1 if they are all zero."""
        parts = self._parts(values)
        return float(np.sqrt(np.einsum("ij,ij", parts, parts) / parts.size)) or 1.0

    def of_pixels(self, values: np.ndarray) -> list[float]:
        """The statistics of each part in turn, by area."""
        return [value for part in self._parts(values) for value in _statistics(part, self._weights)]

    def details(
        self, maps: Sequence[np.ndarray], alms: Sequence[DistributedAlm]
    ) -> list[np.ndarray]:
        """What the a_lm leave of each map, at [part, kept pixel]."""
        smooth_maps = self._plan.map_of_many(alms)
        for values, smooth in zip(maps, smooth_maps, strict=True):
            np.subtract(values, smooth.values, out=smooth.values)
        return [self._parts(detail.values) for detail in smooth_maps]

    def run_variances(self, detail: np.ndarray) -> np.ndarray:
        """The mean square of each run of pixels, along the last axis."""
        sums = np.add.reduceat(detail * detail, self._run_starts, axis=-1)
        return np.asarray(sums / self._run_lengths)

    def of_detail(self, detail: np.ndarray, profile: np.ndarray | float) -> list[float]:
        """The statistics of each part of one of the `details`, relative to its local rms.

        The `profile` is the variance that each run is expected to have, up to a common factor.
        """
        values = []
        for part in detail:
            variances = self.run_variances(part)
            expected = profile * np.median(variances / profile)
            variances = np.minimum(variances, MOST_RUN_VARIANCE * expected)
            factors = 1 / np.sqrt(np.where(variances > 0, variances, 1))
            values += _statistics(part * factors.repeat(self._run_lengths), None)
        return values

    def _parts(self, values: np.ndarray) -> np.ndarray:
        return real_planes(values.ravel()[self._kept][None])


class Spikes:
    """Finds how far a real HEALPix map's pixels stand out from their neighbours along a ring.

    It looks only where all of those are kept, so the edges of the gaps do not ring.
    """

    def __init__(self, field: Field) -> None:
        _, ring, ring_sizes = np.unique(
            field.sky.grid.theta, return_inverse=True, return_counts=True
        )
        is_usable = (field.kept > 0) & (ring_sizes[ring] >= SHORTEST_RING)
        width = len(SPIKE_FILTER)
        is_on_one_ring = ring[width - 1 :] == ring[: 1 - width]
        self._is_clear = sliding_window_view(is_usable, width).all(axis=1) & is_on_one_ring

    def highest(self, values: np.ndarray) -> float:
        """The largest excess, of either sign."""
        excesses = np.convolve(values, SPIKE_FILTER, "valid")
        return float(np.abs(excesses[self._is_clear]).max(initial=0))


def _statistics(values: np.ndarray, weights: np.ndarray | None) -> list[float]:
    """The STATISTICS about zero. The `weights` add up to one, and None stands for equal ones."""
    squares = values * values
    weighted = squares if weights is None else squares * weights
    total = len(values) if weights is None else 1
    variance = weighted.sum() / total or 1.0
    # einsum and not dot, for which BLAS would start threads.
    skewness = np.einsum("i,i", weighted, values) / total / variance**1.5
    kurtosis = np.einsum("i,i", weighted, squares) / total / variance**2
    extremes = np.array([values.max(), values.min()]) / np.sqrt(variance)
    return [float(value) for value in (skewness, kurtosis, *extremes)]
