"""Peaks of a (theta, phi) array, and directions on the sphere."""

import numpy as np


def local_maxima(values: np.ndarray, floor: float | np.ndarray = 0.0) -> np.ndarray:
    """Where a sample is above `floor`, and none of its eight neighbours is higher.

    The first and last rings have none, since an orientation means nothing across a pole.
    """
    is_peak = np.zeros(values.shape, bool)
    is_peak.flat[peaks_among(values, values > floor)] = True
    return is_peak


def peaks_among(values: np.ndarray, is_candidate: np.ndarray, sign: int | None = 1) -> np.ndarray:
    """The flat indices of the candidates that are local maxima, or with a `sign` of -1, minima.

    With None, each candidate takes the sign of its own value. Any axes before theta and phi count
    planes, which are searched apart.
    """
    rings, width = values.shape[-2:]
    flat = values.ravel()
    places = np.flatnonzero(is_candidate)
    heights = flat.take(places)
    signs = np.sign(heights) if sign is None else np.full(len(places), float(sign))
    heights = heights * signs

    # Most candidates fail along their own ring, so only the rest are compared with the next rings.
    rows = places // width
    columns = places - rows * width
    west = np.where(columns == 0, places + width, places) - 1
    east = np.where(columns == width - 1, places - width, places) + 1
    beside = np.maximum(signs * flat.take(west), signs * flat.take(east))
    on_crests = np.flatnonzero(heights >= beside)
    ring = rows.take(on_crests) % rings
    on_crests = on_crests.compress((ring > 0) & (ring < rings - 1))

    triples = np.array([west.take(on_crests), places.take(on_crests), east.take(on_crests)])
    in_next_rings = flat.take(np.concatenate([triples - width, triples + width]))
    highest_neighbour = (signs.take(on_crests) * in_next_rings).max(axis=0)
    return triples[1].compress(heights.take(on_crests) >= highest_neighbour)


def tangents(theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The unit vectors up, south and east at some points, of shape (3, *points, 3)."""
    theta, phi = np.broadcast_arrays(theta, phi)
    sin_theta = np.sin(theta)
    cos_theta = np.cos(theta)
    sin_phi = np.sin(phi)
    cos_phi = np.cos(phi)
    up = [sin_theta * cos_phi, sin_theta * sin_phi, cos_theta]
    south = [cos_theta * cos_phi, cos_theta * sin_phi, -sin_theta]
    east = [-sin_phi, cos_phi, np.zeros_like(cos_phi)]
    return np.moveaxis(np.array([up, south, east]), 1, -1)
