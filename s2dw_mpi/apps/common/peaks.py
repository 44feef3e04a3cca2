"""Peaks of a (theta, phi) array, and directions on the sphere."""

import numpy as np

# In rings and columns. With their opposites, these steps lead to the eight neighbours of a sample.
_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))


def local_maxima(values: np.ndarray, floor: float | np.ndarray = 0.0) -> np.ndarray:
    """Where a sample is above `floor`, and none of its eight neighbours is higher.

    The first and last rings have none, since an orientation means nothing across a pole.
    """
    width = values.shape[1]
    rings, columns = np.nonzero((values > floor)[1:-1])
    rings += 1
    for down, across in _STEPS:
        ahead = values[rings + down, (columns + across) % width]
        behind = values[rings - down, (columns - across) % width]
        is_highest = values[rings, columns] >= np.maximum(ahead, behind)
        rings = rings[is_highest]
        columns = columns[is_highest]
    is_peak = np.zeros(values.shape, bool)
    is_peak[rings, columns] = True
    return is_peak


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
