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

PLANE_STATISTICS = ("skewness", "kurtosis", "maximum", "minimum", "hot_peaks", "cold_peaks")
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
        self._by_depth = {
            depth: _DepthMeasures(wavelets, self.transform.grid(depth), areas)
            for depth, areas in self.areas.items()
        }
        self._coefficients: list[Coefficients] = []  # which each batch overwrites
        samples = sum(math.prod(self.transform.grid(depth).shape) for depth in wavelets.depths)
        sample_bytes = 8 if wavelets.is_real else 16
        self.bytes_per_sky = COPIES_IN_ANALYSIS * sample_bytes * len(wavelets.chi) * samples

    def labels(self) -> list[dict[str, Any]]:
        """What each value of `of` is."""
        parts = ("real",) if self.wavelets.is_real else ("real", "imaginary")
        orientations = list(enumerate(self.wavelets.chi.tolist()))
        labels = []
        for depth in self.areas:
            for part, (orientation, chi), name in product(parts, orientations, PLANE_STATISTICS):
                labels.append(_label(name, depth, orientation, chi, part))
            if len(orientations) > 1:
                labels.append(_label("alignment", depth))
        return labels

    def of(self, alm: DistributedAlm) -> list[float]:
        """The statistics of one sky, in the order of `labels`."""
        return self._of_depths(self.transform.stream(alm).items(self.areas))

    def of_many(self, alms: Sequence[DistributedAlm]) -> list[list[float]]:
        """The statistics of each sky. A lone one is measured a depth at a time, to save memory."""
        if len(alms) == 1:
            return [self.of(alms[0])]
        if len(self._coefficients) < len(alms):
            self._coefficients = self.transform.analysis_many(alms)
        else:
            self.transform.analysis_many(alms, out=self._coefficients[: len(alms)])
        return [
            self._of_depths((depth, coefficients[depth]) for depth in self.areas)
            for coefficients in self._coefficients[: len(alms)]
        ]

    def standardised(self, alm: DistributedAlm) -> Iterator[tuple[int, np.ndarray]]:
        """Each depth that is measured, divided by the rms of its clear samples."""
        for depth, array in self.transform.stream(alm).items(self.areas):
            self._by_depth[depth].standardise(array)
            yield depth, array

    def _of_depths(self, arrays: Iterator[tuple[int, np.ndarray]]) -> list[float]:
        by_depth = {depth: self._by_depth[depth].of(array) for depth, array in arrays}
        return [float(value) for depth in self.areas for value in by_depth[depth]]


class _DepthMeasures:
    """The statistics of one depth, with all that is the same for every sky worked out once."""

    def __init__(self, wavelets: FilterBank, grid: Grid, areas: np.ndarray) -> None:
        self._is_clear = areas > 0
        self._is_gap = ~self._is_clear
        self._weights = areas / areas.sum()
        self._ring_weights = self._weights.max(axis=1)  # a ring's clear samples have equal areas
        self._alignment = Alignment(wavelets, grid) if len(wavelets.chi) > 1 else None

    def standardise(self, array: np.ndarray) -> None:
        """Divides the array, in place, by the rms of its clear samples."""
        energies = [_dot(self._weights * plane, plane) for plane in real_planes(array)]
        rms = np.sqrt(np.mean(energies))
        array *= 1 / (rms or 1)

    def of(self, array: np.ndarray) -> list[float]:
        """The statistics of each plane, and then the alignment. The array is standardised first."""
        self.standardise(array)
        planes = real_planes(array)
        values = []
        for plane in planes:
            values += self._of_plane(plane)
        if self._alignment:
            values.append(self._alignment.of(planes, self._weights))
        return values

    def _of_plane(self, plane: np.ndarray) -> list[float]:
        """The PLANE_STATISTICS, in that order."""
        centred = plane - _dot(self._weights, plane)
        np.copyto(centred, 0, where=self._is_gap)
        # The clear samples lie on both sides of their mean, so a zero in a gap is no extreme.
        maximum = plane.flat[centred.argmax()]
        minimum = plane.flat[centred.argmin()]

        squares = centred * centred
        variance = self._ring_weights @ np.vecdot(centred, centred) or 1.0
        skewness = self._ring_weights @ np.vecdot(squares, centred) / variance**1.5
        kurtosis = self._ring_weights @ np.vecdot(squares, squares) / variance**2

        hot_peaks = peaks_among(plane, (plane > PEAK_HEIGHT) & self._is_clear)
        cold_peaks = peaks_among(plane, (plane < -PEAK_HEIGHT) & self._is_clear, sign=-1)
        return [skewness, kurtosis, maximum, minimum, len(hot_peaks), len(cold_peaks)]


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """The sum of the products of two planes. A ring at a time, BLAS starts no threads for it."""
    return float(np.vecdot(first, second).sum())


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
    mask = None if field.mask is None else wavelet_mask(transform, field.mask, leakage=leakage)
    for depth in transform.wavelets.depths:
        grid = transform.grid(depth)
        areas = np.broadcast_to(grid.weights[:, None], grid.shape) / (4 * np.pi)
        if mask is not None:
            areas *= (mask[depth].real > 0.5).all(axis=0)
        yield depth, areas


def _label(
    name: str,
    depth: int,
    orientation: int | None = None,
    chi: float | None = None,
    part: str | None = None,
) -> dict[str, Any]:
    return {"statistic": name, "depth": depth, "orientation": orientation, "chi": chi, "part": part}
