"""Peaks of a (theta, phi) array, and directions on the sphere."""

import numpy as np

# In rings and columns. With their opposites, these steps lead to the eight neighbours of a sample.
_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))


def local_maxima(values: np.ndarray, floor: float | np.ndarray = 0.0) -> np.ndarray:
    """Where a sample is above `floor`, and none of its eight neighbours is higher.

    The first and last rings have none, since an orientation means nothing across a pole.
    """
    is_peak = np.zeros(values.shape, bool)
    is_peak.flat[peaks_among(values, values > floor)] = True
    return is_peak


def peaks_among(values: np.ndarray, is_candidate: np.ndarray, sign: int = 1) -> np.ndarray:
    """The flat indices of the candidates that are local maxima, or with a `sign` of -1, minima."""
    width = values.shape[1]
    flat = values.ravel()
    places = width + np.flatnonzero(is_candidate[1:-1])
    heights = sign * flat[places]
    for down, across in _STEPS:
        columns = places % width
        ring_starts = places - columns
        ahead = flat[ring_starts + down * width + (columns + across) % width]
        behind = flat[ring_starts - down * width + (columns - across) % width]
        is_highest = heights >= np.maximum(sign * ahead, sign * behind)
        places = places[is_highest]
        heights = heights[is_highest]
    return places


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
