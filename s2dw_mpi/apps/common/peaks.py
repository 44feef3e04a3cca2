"""Peaks of a (theta, phi) array, and directions on the sphere."""

import numpy as np


def local_maxima(values: np.ndarray, floor: float | np.ndarray = 0.0) -> np.ndarray:
    """Where a sample is above `floor`, and above its eight neighbours.

    The first and last rings have none, since an orientation means nothing across a pole.
    """
    t, p = np.nonzero((values > floor)[1:-1])
    t += 1
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        ahead = values[t + down, (p + across) % values.shape[1]]
        higher = values[t, p] >= np.maximum(ahead, values[t - down, (p - across) % values.shape[1]])
        t, p = t[higher], p[higher]
    found = np.zeros(values.shape, bool)
    found[t, p] = True
    return found


def tangents(theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The unit vectors up, south and east at some points, of shape (3, *points, 3)."""
    theta, phi = np.broadcast_arrays(theta, phi)
    sine, cosine, x, y = np.sin(theta), np.cos(theta), np.cos(phi), np.sin(phi)
    vectors = [[sine * x, sine * y, cosine], [cosine * x, cosine * y, -sine], [-y, x, 0 * x]]
    return np.moveaxis(np.array(vectors), 1, -1)
