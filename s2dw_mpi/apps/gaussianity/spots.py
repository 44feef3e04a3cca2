"""The highest peaks of a map's wavelet coefficients, and where they are."""

from collections.abc import Sequence

import numpy as np

from s2dw_mpi.apps.common.moments import real_planes
from s2dw_mpi.apps.common.peaks import local_maxima, tangents
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.wavelets import design

from .measures import Measures, Row, scale_of

# A sidelobe lies within this many half wavelengths of the next lobe inwards. The first minimum of
# the Bessel function J_0 is at 1.22 of them, and a wide source or noise moves it out.
LOBE_REACH = 1.7
# Depths see the same feature if their mean degrees are within this ratio, as neighbours' are.
SIMILAR_DEGREES = 2.5


def highest_spots(
    measures: Measures, alm: DistributedAlm, depths: Sequence[int], field: Field, count: int
) -> list[Row]:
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
        lobe_reach = LOBE_REACH * np.radians(scale["angle"])
        separation = min(max(design.angular_size(measures.wavelets, depth), lobe_reach), np.pi)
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


def without_sidelobes(spots: list[Row]) -> list[Row]:
    """Drops each spot that may be a sidelobe, at a similar depth, of one earlier in the list."""
    distinct: list[Row] = []
    for spot in spots:
        if not any(_is_sidelobe(spot, stronger) for stronger in distinct):
            distinct.append(spot)
    return distinct


def _is_sidelobe(spot: Row, stronger: Row) -> bool:
    if spot["mode"] != stronger["mode"] or spot["sigmas"] * stronger["sigmas"] > 0:
        return False
    if not 1 / SIMILAR_DEGREES < spot["l"] / stronger["l"] < SIMILAR_DEGREES:
        return False
    theta = np.radians([90 - spot["latitude"], 90 - stronger["latitude"]])
    phi = np.radians([spot["longitude"], stronger["longitude"]])
    directions, _, _ = tangents(theta, phi)
    distance = np.degrees(np.arccos(np.clip(directions[0] @ directions[1], -1, 1)))
    return bool(distance < LOBE_REACH * spot["angle"])


def _separate_peaks(
    heights: np.ndarray, grid: Grid, separation: float, count: int
) -> list[tuple[int, int]]:
    """The ring and column of each, highest first. The `separation` is in radians.

    A peak that is passed over still hides lower ones, so each sidelobe hides the next one out.
    """
    rings, columns = np.nonzero(_is_peak(heights))
    order = np.argsort(-heights[rings, columns])
    rings = rings[order]
    columns = columns[order]
    directions, _, _ = tangents(grid.theta[rings], grid.phi[columns])
    peaks: list[tuple[int, int]] = []
    for rank, direction in enumerate(directions):
        if len(peaks) == count:
            break
        if (directions[:rank] @ direction < np.cos(separation)).all():
            peaks.append((rings[rank], columns[rank]))
    return peaks


def _is_peak(heights: np.ndarray) -> np.ndarray:
    """The ring round a pole has one peak, at its highest sample, if that tops the next ring."""
    is_peak = local_maxima(heights)
    for polar_ring, next_ring in ((0, 1), (-1, -2)):
        column = heights[polar_ring].argmax()
        is_peak[polar_ring, column] = heights[polar_ring, column] > heights[next_ring].max()
    return is_peak
