"""The highest peaks of a map's wavelet coefficients, and where they are."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.moments import real_planes
from s2dw_mpi.apps.common.peaks import local_maxima, tangents
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.wavelets import design

from .measures import Measures, scale_of


def highest_spots(
    measures: Measures, alm: DistributedAlm, depths: Sequence[int], field: Field, count: int
) -> list[dict[str, Any]]:
    """Up to `count` peaks of |W| at each depth, each a wavelet's size from any higher one.

    A wide wavelet can be clear of the gaps with its centre in one, but no spot is put there.
    """
    if not depths:
        return []
    spots = []
    mask = field.mask
    for depth, array in measures.transform.stream(alm).items(depths):
        grid = measures.transform.grid(depth)
        planes = real_planes(array)
        is_allowed = measures.areas[depth] > 0
        if mask is not None:
            is_allowed &= mask.nearest(grid).values > 0.5
        heights = np.where(is_allowed, np.abs(planes).max(axis=0), 0)
        rms = measures.rms(depth, array)
        scale = scale_of(measures.wavelets, depth)
        separation = design.angular_size(measures.wavelets, depth)
        for ring, column in _separate_peaks(heights, grid, separation, count):
            strongest = np.abs(planes[:, ring, column]).argmax()
            spot = {
                "longitude": float(np.degrees(grid.phi[column])),
                "latitude": float(90 - np.degrees(grid.theta[ring])),
                "depth": depth,
                "chi": float(grid.chi[strongest % len(grid.chi)]),
                "sigmas": float(planes[strongest, ring, column] / rms),
                "height": float(heights[ring, column]),
            }
            spots.append(spot | scale)
    return spots


def _separate_peaks(
    heights: np.ndarray, grid: Grid, separation: float, count: int
) -> list[tuple[int, int]]:
    """The ring and column of each, highest first. The `separation` is in radians."""
    rings, columns = np.nonzero(_is_peak(heights))
    directions, _, _ = tangents(grid.theta[rings], grid.phi[columns])
    candidates = np.argsort(-heights[rings, columns])
    peaks: list[tuple[int, int]] = []
    while len(candidates) and len(peaks) < count:
        highest = candidates[0]
        peaks.append((rings[highest], columns[highest]))
        others = candidates[1:]
        is_far = directions[others] @ directions[highest] < np.cos(separation)
        candidates = others[is_far]
    return peaks


def _is_peak(heights: np.ndarray) -> np.ndarray:
    """The ring round a pole has one peak, at its highest sample, if that tops the next ring."""
    is_peak = local_maxima(heights)
    for polar_ring, next_ring in ((0, 1), (-1, -2)):
        column = heights[polar_ring].argmax()
        is_peak[polar_ring, column] = heights[polar_ring, column] > heights[next_ring].max()
    return is_peak
