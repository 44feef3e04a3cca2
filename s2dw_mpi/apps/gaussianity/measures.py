"""What is measured on the coefficients of one sky, whether real or simulated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from itertools import product
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.moments import real_planes
from s2dw_mpi.apps.common.peaks import peaks_among
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field, wavelet_mask
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.transform import Coefficients, Transform
from s2dw_mpi.wavelets import FilterBank, design

from .alignment import Alignment

Row = dict[str, Any]
PLANE_STATISTICS = ("skewness", "kurtosis", "maximum", "minimum", "hot_peaks", "cold_peaks")
POOLED_STATISTICS = ("skewness", "kurtosis")  # which are also averaged over a depth's planes
PEAK_HEIGHT = 2.0  # in standard deviations
LEAST_SKY = 0.02  # a depth that keeps less of the sphere is left out

# So that fewer peaks fall between the samples, a depth's grid has this many times the rings that it
# needs, and at least LEAST_RINGS, but never more than the wavelets' band limit needs. So the finest
# depths are oversampled less, or not at all. The simulations miss peaks just as the data do.
OVERSAMPLING = 3
LEAST_RINGS = 48

COPIES_IN_ANALYSIS = 2  # the coefficients, and their spectra in phi


class Measures:
    """The statistics of each depth, over the samples that are clear of a field's gaps.

    Each depth is divided by its own rms, so no statistic depends on the sky's amplitude. A *plane*
    is the real or the imaginary part of one orientation of a depth.

    Attributes:
        wavelets: The family.
        transform: Its plan, on finer grids than usual.
        areas: For each depth that is measured, the share of the sphere that each sample stands
            for. That is zero for a sample that is too near a gap.
        masked_depths: Those that are not measured, since too little sky is clear.
        bytes_per_sky: The memory that each sky takes in `of_many`.
    """

    def __init__(self, field: Field, wavelets: FilterBank, leakage: float, threads: int) -> None:
        self.wavelets = wavelets
        self.transform = Transform(_oversampled(wavelets), threads=threads)
        # The monopole and the dipole are taken out of every sky.
        depths = [depth for depth in wavelets.depths if design.support(wavelets, depth).stop > 2]
        if not depths:
            raise S2dwError(
                f"the wavelets hold no degree from l = 2 to {wavelets.band_limit - 1}; take other "
                "`scales`"
            )
        self.areas: dict[int, np.ndarray] = {}
        for depth, areas in _clear_areas(self.transform, field, leakage):
            if depth in depths and areas.sum() >= LEAST_SKY:
                self.areas[depth] = areas
        if not self.areas:
            raise S2dwError(
                "no depth keeps enough sky clear of the mask; raise `leakage`, or take finer "
                "wavelets"
            )
        self.masked_depths = [depth for depth in depths if depth not in self.areas]
        self._by_depth = {
            depth: _DepthMeasures(wavelets, self.transform.grid(depth), areas)
            for depth, areas in self.areas.items()
        }
        self._coefficients: list[Coefficients] = []  # which each batch overwrites
        samples = sum(math.prod(self.transform.grid(depth).shape) for depth in wavelets.depths)
        sample_bytes = 8 if wavelets.is_real else 16
        self.bytes_per_sky = COPIES_IN_ANALYSIS * sample_bytes * len(wavelets.chi) * samples

    def labels(self, depths: Sequence[int], swamped: Sequence[int] = ()) -> list[Row]:
        """What each value of `of` is."""
        parts = ("real",) if self.wavelets.is_real else ("real", "imaginary")
        orientations = list(enumerate(self.wavelets.chi.tolist()))
        labels = []
        for depth in depths:
            of_depth = []
            for part, (orientation, chi), name in product(parts, orientations, PLANE_STATISTICS):
                of_depth.append(label(name, depth, orientation, chi, part))
            if len(orientations) > 1:
                of_depth.append(label("alignment", depth))
                of_depth += [label(f"pooled_{name}", depth) for name in POOLED_STATISTICS]
            scale = scale_of(self.wavelets, depth)
            labels += [row | scale for row in of_depth]
        return labels + [label("height", j) | scale_of(self.wavelets, j) for j in swamped]

    def of(
        self, alm: DistributedAlm, depths: Sequence[int], swamped: Sequence[int] = ()
    ) -> list[float]:
        """The statistics of some `depths` of one sky, and the largest |W| of the `swamped` ones."""
        arrays = self.transform.stream(alm).items([*depths, *swamped])
        return self._of_depths(arrays, depths, swamped)

    def of_many(
        self, alms: Sequence[DistributedAlm], depths: Sequence[int], swamped: Sequence[int] = ()
    ) -> list[list[float]]:
        """The statistics of each sky. A lone one is measured a depth at a time, to save memory."""
        wanted = [*depths, *swamped]
        if not wanted:
            return [[] for _ in alms]
        if len(alms) == 1:
            return [self.of(alms[0], depths, swamped)]
        if len(self._coefficients) < len(alms):
            self._coefficients = self.transform.analysis_many(alms)
        else:
            self.transform.analysis_many(alms, out=self._coefficients[: len(alms)])
        return [
            self._of_depths(((depth, coefficients[depth]) for depth in wanted), depths, swamped)
            for coefficients in self._coefficients[: len(alms)]
        ]

    def rms(self, depth: int, array: np.ndarray) -> float:
        """That of the clear samples of a depth. It is 1 if they are all zero."""
        return self._by_depth[depth].rms(array)

    def _of_depths(
        self,
        arrays: Iterator[tuple[int, np.ndarray]],
        depths: Sequence[int],
        swamped: Sequence[int],
    ) -> list[float]:
        by_depth = {}
        for depth, array in arrays:
            measures = self._by_depth[depth]
            by_depth[depth] = [measures.height(array)] if depth in swamped else measures.of(array)
        return [float(value) for depth in (*depths, *swamped) for value in by_depth[depth]]


class _DepthMeasures:
    """The statistics of one depth, with all that is the same for every sky worked out once."""

    def __init__(self, wavelets: FilterBank, grid: Grid, areas: np.ndarray) -> None:
        self._is_clear = areas > 0
        self._has_gaps = not self._is_clear.all()
        self._ring_weights = areas.max(axis=1) / areas.sum()  # a ring's samples have equal areas
        self._alignment = Alignment(wavelets, grid) if len(wavelets.chi) > 1 else None

    def rms(self, array: np.ndarray) -> float:
        clear = self._with_zeros_in_gaps(real_planes(array))
        return float(np.sqrt(np.mean(np.vecdot(clear, clear) @ self._ring_weights))) or 1.0

    def height(self, array: np.ndarray) -> float:
        return float(np.abs(self._with_zeros_in_gaps(real_planes(array))).max())

    def of(self, array: np.ndarray) -> list[float]:
        """The statistics of each plane, and then those of all the orientations together."""
        planes = real_planes(array)
        clear = self._with_zeros_in_gaps(planes)
        moments = np.array([self._raw_moments(plane) for plane in clear])
        rms = np.sqrt(moments[:, 1].mean()) or 1.0
        shapes = np.array([_skewness_and_kurtosis(*of_plane) for of_plane in moments])
        columns = [shapes, self._extremes(planes, clear) / rms, _peak_counts(planes, clear, rms)]
        values: list[float] = np.hstack(columns).ravel().tolist()
        if self._alignment:
            values.append(self._alignment.of(clear, self._ring_weights) / rms**2)
            values += np.mean(shapes, axis=0).tolist()
        return values

    def _with_zeros_in_gaps(self, planes: np.ndarray) -> np.ndarray:
        return planes * self._is_clear if self._has_gaps else planes

    def _raw_moments(self, plane: np.ndarray) -> np.ndarray:
        """The means of the first four powers. A ring at a time, BLAS starts no threads for them."""
        squares = plane * plane
        ring_sums = [
            np.vecdot(plane, np.ones(plane.shape[1])),
            np.vecdot(plane, plane),
            np.vecdot(squares, plane),
            np.vecdot(squares, squares),
        ]
        return np.asarray(ring_sums @ self._ring_weights)

    def _extremes(self, planes: np.ndarray, clear: np.ndarray) -> np.ndarray:
        """The maximum and the minimum of each plane's clear samples."""
        samples = clear.reshape(len(clear), -1)
        extremes = np.column_stack([samples.max(axis=1), samples.min(axis=1)])
        if not extremes.all():  # so one of them may be the zero in a gap
            samples = planes[:, self._is_clear]
            extremes = np.column_stack([samples.max(axis=1), samples.min(axis=1)])
        return extremes


def _peak_counts(planes: np.ndarray, clear: np.ndarray, rms: float) -> np.ndarray:
    """The numbers of hot and of cold peaks in each plane."""
    is_candidate = clear > PEAK_HEIGHT * rms
    is_candidate |= clear < -PEAK_HEIGHT * rms
    peaks = peaks_among(planes, is_candidate, sign=None)
    plane_of_peak = peaks // planes[0].size
    is_hot = planes.take(peaks) > 0
    hot = np.bincount(plane_of_peak[is_hot], minlength=len(planes))
    cold = np.bincount(plane_of_peak[~is_hot], minlength=len(planes))
    return np.column_stack([hot, cold])


def _skewness_and_kurtosis(
    mean: float, second: float, third: float, fourth: float
) -> tuple[float, float]:
    """From the moments about zero, which loses no digits since a depth's mean is small."""
    variance = second - mean**2
    if not variance > 0:
        return 0.0, 0.0
    central_third = third - 3 * mean * second + 2 * mean**3
    central_fourth = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    return central_third / variance**1.5, central_fourth / variance**2


def scale_of(wavelets: FilterBank, depth: int) -> Row:
    """A depth's first, last and mean degree, and the half wavelength of that mean in degrees."""
    degrees = design.support(wavelets, depth)
    energies = design.power(wavelets)[list(wavelets.depths).index(depth)]
    mean = float(np.average(np.arange(wavelets.band_limit), weights=energies))
    return {"l_min": int(degrees[0]), "l_max": int(degrees[-1]), "l": mean, "angle": 180 / mean}


def _oversampled(wavelets: FilterBank) -> FilterBank:
    """The same family on finer grids."""
    tables = {table.name: getattr(wavelets, table.name) for table in fields(FilterBank)}
    rings = [max(OVERSAMPLING * size, LEAST_RINGS) for size in wavelets.band_limits]
    band_limits = tuple(min(size, wavelets.band_limit) for size in rings)
    return replace(FilterBank(**tables), band_limits=band_limits)


def _clear_areas(
    transform: Transform, field: Field, leakage: float
) -> Iterator[tuple[int, np.ndarray]]:
    """A sample counts only if it is clear of the gaps at every orientation."""
    mask = None if not field.has_gaps else wavelet_mask(transform, field.mask, leakage=leakage)
    for depth in transform.wavelets.depths:
        grid = transform.grid(depth)
        areas = np.broadcast_to(grid.weights[:, None], grid.shape) / (4 * np.pi)
        if mask is not None:
            areas *= (mask[depth].real > 0.5).all(axis=0)
        yield depth, areas


def label(
    name: str,
    depth: int | None,
    orientation: int | None = None,
    chi: float | None = None,
    part: str | None = None,
) -> Row:
    """The start of a statistic's row."""
    return {"statistic": name, "depth": depth, "orientation": orientation, "chi": chi, "part": part}
