"""A toy network of cosmic strings: straight Kaiser-Stebbins segments, alike at every scale.

A moving string leaves a step in temperature, which is a layer of dipoles in its Laplacian. So

    T_lm = step / (l (l + 1)) times the integral along the string of n . grad conj(Y_lm),

with n its normal. That gives exact a_lm, with no pixels to alias the step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import ducc0
import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.observed.simulation import seeds

CMB_TEMPERATURE = 2.7255  # K
HORIZON = math.radians(1.8)  # the Hubble length at recombination, as seen today


def segment_alm(
    band_limit: int, centres: ArrayLike, directions: ArrayLike, length: float, threads: int = 1
) -> np.ndarray:
    """Returns the a_lm of some strings, which are arcs of great circles, in healpy's order.

    Each is a step of one, upwards to its left: towards the cross product of centre and direction.

    Args:
        band_limit: B of the result.
        centres: The unit vector of each arc's middle, of shape (segments, 3).
        directions: The unit vector along each, at right angles to its centre.
        length: The length of every arc, in radians.
        threads: How many threads to use.
    """
    centre, along = (np.atleast_2d(np.asarray(v, float))[:, None] for v in (centres, directions))
    if not centre.size:
        return np.zeros(band_limit * (band_limit + 1) // 2, complex)
    count = math.ceil(0.35 * band_limit * length) + 6
    s = length / 2 * np.cos(ducc0.misc.GL_thetas(count))[:, None]
    weights = length / (4 * np.pi) * ducc0.misc.GL_weights(count, 1)[:, None]
    x, y, z = (centre * np.cos(s) + along * np.sin(s)).reshape(-1, 3).T
    nx, ny, nz = (np.cross(centre, along) * weights).reshape(-1, 3).T
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) % (2 * np.pi)
    outward = nx * np.cos(phi) + ny * np.sin(phi)
    normal = np.array([outward * z - nz * np.sin(theta), ny * np.cos(phi) - nx * np.sin(phi)])
    alm = ducc0.sht.adjoint_synthesis_general(
        map=normal,
        spin=1,
        lmax=band_limit - 1,
        loc=np.stack([theta, phi], axis=1),
        epsilon=1e-7,
        mode="GRAD_ONLY",
        nthreads=threads,
    )[0]
    l = np.triu_indices(band_limit)[1]
    return alm / np.sqrt(np.maximum(l * (l + 1), 1))


@dataclass(frozen=True)
class Network:
    """A toy network of strings.

    Each doubling of the Hubble length adds segments of that length, placed at random.

    Attributes:
        density: The mean number of segments in a square of their own length.
        speed: v, as a fraction of the speed of light.
    """

    density: float = 1.0
    speed: float = 0.15

    def __post_init__(self) -> None:
        if require_number("the density of strings", self.density) > 100:
            raise S2dwError(f"the density of strings must be at most 100, not {self.density}")
        if require_number("the speed of strings", self.speed) >= 1:
            raise S2dwError(
                f"the speed of strings must be below 1, that of light, not {self.speed}"
            )

    @property
    def step(self) -> float:
        """8 pi gamma v T, in uK: the step in temperature for a tension G mu of one."""
        return 8 * math.pi * self.speed / math.sqrt(1 - self.speed**2) * CMB_TEMPERATURE * 1e6

    def alm(self, band_limit: int, seed: int | Sequence[int], threads: int = 1) -> np.ndarray:
        """Returns the a_lm of one sky of strings, in uK, for a tension of one.

        Args:
            band_limit: B of the result.
            seed: An integer, or several, that chooses the realisation.
            threads: How many threads to use.
        """
        rng, l = np.random.default_rng(seeds(seed)), np.triu_indices(band_limit)[1]
        total = np.zeros(len(l), complex)
        for length in HORIZON * 2.0 ** np.arange(6):
            count = rng.poisson(self.density * 4 * np.pi / length**2)
            centres = _unit(rng.standard_normal((count, 3)))
            directions = _unit(np.cross(centres, rng.standard_normal((count, 3))))
            # Causality confines each to its own horizon; a smooth cut in l leaves the step alone.
            confined = -np.expm1(
                -np.arange(band_limit) * np.arange(1, band_limit + 1) * length**2 / 2
            )
            total += segment_alm(band_limit, centres, directions, length, threads) * confined[l]
        return self.step * total


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt((vectors**2).sum(axis=1, keepdims=True))
