"""What is measured on the coefficients of one sky, whether real or simulated."""

from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import product
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.moments import real_planes
from s2dw_mpi.apps.common.peaks import local_maxima
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field, wavelet_mask
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import Transform
from s2dw_mpi.wavelets import FilterBank, design

from .alignment import alignment

PLANE_STATISTICS = ("skewness", "kurtosis", "maximum", "minimum", "hot_peaks", "cold_peaks")
PEAK_HEIGHT = 2.0  # in standard deviations
LEAST_SKY = 0.02  # a depth that keeps less of the sphere is left out

# So that fewer peaks fall between the samples, a depth's grid has this many times the rings that it
# needs, and at least LEAST_RINGS, but never more than the wavelets' band limit needs. So the finest
# depths are oversampled less, or not at all. The simulations miss peaks just as the data do.
OVERSAMPLING = 3
LEAST_RINGS = 48


class Measures:
    """The statistics of each depth, over the samples that are clear of a field's gaps.

    Each depth is divided by its own rms, so no statistic depends on the sky's amplitude. A *plane*
    is the real or the imaginary part of one orientation of a depth.

    Attributes:
        wavelets: The family.
        transform: Its plan, on finer grids than usual.
        areas: For each depth that is measured, the share of the sphere that each sample stands
            for. That is zero for a sample that is too near a gap.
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
        by_depth = {depth: self._of_depth(depth, array) for depth, array in self.standardised(alm)}
        return [float(value) for depth in self.areas for value in by_depth[depth]]

    def standardised(self, alm: DistributedAlm) -> Iterator[tuple[int, np.ndarray]]:
        """Each depth that is measured, divided by the rms of its clear samples."""
        for depth, array in self.transform.stream(alm).items(self.areas):
            areas = self.areas[depth]
            energies = (real_planes(array) ** 2 * areas).sum(axis=(1, 2))
            rms = np.sqrt(energies.mean() / areas.sum())
            yield depth, array / (rms or 1)

    def _of_depth(self, depth: int, array: np.ndarray) -> list[float]:
        areas = self.areas[depth]
        values = []
        for plane in real_planes(array):
            values += _of_plane(plane, areas)
        if len(array) > 1:
            values.append(alignment(self.wavelets, self.transform.grid(depth), array, areas))
        return values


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


def _of_plane(plane: np.ndarray, areas: np.ndarray) -> list[float]:
    """The PLANE_STATISTICS, in that order."""
    is_clear = areas > 0
    values = plane[is_clear]
    weights = areas[is_clear] / areas.sum()
    centred = values - (weights * values).sum()
    squares = weights * centred * centred
    variance = squares.sum() or 1.0
    skewness = (squares * centred).sum() / variance**1.5
    kurtosis = (squares * centred * centred).sum() / variance**2
    hot_peaks = (local_maxima(plane, PEAK_HEIGHT) & is_clear).sum()
    cold_peaks = (local_maxima(-plane, PEAK_HEIGHT) & is_clear).sum()
    return [skewness, kurtosis, values.max(), values.min(), hot_peaks, cold_peaks]
