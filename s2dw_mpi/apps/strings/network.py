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

from s2dw_mpi import _defaults
from s2dw_mpi.apps.common.constants import CMB_TEMPERATURE
from s2dw_mpi.errors import S2dwError, require_integer, require_number

HORIZON = math.radians(1.8)  # the Hubble length at recombination, as seen today
GENERATIONS = 6  # doublings of that length, which end at 58 degrees
MOST_DENSITY = 100  # which is already 1.7 million segments

# Along an arc, a harmonic goes through up to B x length radians of phase. A Gauss-Legendre rule
# needs a node for every four of those, and converges quickly with a few more.
NODES_PER_RADIAN = 0.35
SPARE_NODES = 6
ACCURACY = 1e-7  # of ducc's transform from scattered points


def segment_alm(
    band_limit: int, centres: ArrayLike, directions: ArrayLike, length: float, threads: int = 1
) -> np.ndarray:
    """Computes the temperature of some strings, which are arcs of great circles.

    Each is a step of one, upwards to its left: towards the cross product of centre and direction.

    Args:
        band_limit: B of the result.
        centres: The unit vector of each arc's middle, of shape (segments, 3).
        directions: The unit vector along each, at right angles to its centre.
        length: The length of every arc, in radians.
        threads: How many threads to use.

    Returns:
        The a_lm of their sum, in healpy's order.
    """
    # The arrays are [segment, node, xyz].
    centre = np.atleast_2d(np.asarray(centres, float))[:, None]
    direction = np.atleast_2d(np.asarray(directions, float))[:, None]
    if not centre.size:
        return np.zeros(band_limit * (band_limit + 1) // 2, complex)
    distances, weights = _quadrature_along_arc(band_limit, length)
    nodes = centre * np.cos(distances[:, None]) + direction * np.sin(distances[:, None])
    normals = np.cross(centre, direction) * weights[:, None]

    x, y, z = nodes.reshape(-1, 3).T
    theta = np.arctan2(np.hypot(x, y), z)
    phi = np.arctan2(y, x) % (2 * np.pi)
    normal_x, normal_y, normal_z = normals.reshape(-1, 3).T
    away_from_axis = normal_x * np.cos(phi) + normal_y * np.sin(phi)
    southwards = away_from_axis * z - normal_z * np.sin(theta)
    eastwards = normal_y * np.cos(phi) - normal_x * np.sin(phi)

    # This sums n . grad conj(Y_lm) / sqrt(l (l + 1)) over the nodes.
    integrals = ducc0.sht.adjoint_synthesis_general(
        map=np.array([southwards, eastwards]),
        spin=1,
        lmax=band_limit - 1,
        loc=np.stack([theta, phi], axis=1),
        epsilon=ACCURACY,
        mode="GRAD_ONLY",
        nthreads=threads,
    )[0]
    l = _degree_of_each_alm(band_limit)
    return integrals / np.sqrt(np.maximum(l * (l + 1), 1))


@dataclass(frozen=True)
class Network:
    """A toy network of strings.

    Each doubling of the Hubble length adds segments of that length, placed at random.

    Attributes:
        density: The mean number of segments in a square of their own length.
        speed: v, as a fraction of the speed of light.

    Raises:
        S2dwError: If either is not positive, the density is above 100, or the speed is not below 1.
    """

    density: float = _defaults.NETWORK_DENSITY
    speed: float = _defaults.NETWORK_SPEED

    def __post_init__(self) -> None:
        if require_number("the density of strings", self.density) > MOST_DENSITY:
            raise S2dwError(
                f"the density of strings must be at most {MOST_DENSITY}, not {self.density}"
            )
        if require_number("the speed of strings", self.speed) >= 1:
            raise S2dwError(
                f"the speed of strings must be below 1, that of light, not {self.speed}"
            )

    @property
    def step(self) -> float:
        """8 pi gamma v T, in uK: the step in temperature for a tension G mu of one."""
        return 8 * math.pi * self.speed / math.sqrt(1 - self.speed**2) * CMB_TEMPERATURE * 1e6

    def alm(self, band_limit: int, seed: int | Sequence[int], threads: int = 1) -> np.ndarray:
        """Simulates one sky of strings.

        Args:
            band_limit: B of the result.
            seed: An integer, or several, that chooses the realisation.
            threads: How many threads to use.

        Returns:
            Its a_lm in healpy's order, in uK, for a tension of one.

        Raises:
            S2dwError: If the seed is negative.
        """
        rng = np.random.default_rng(seed_words(seed))
        l = _degree_of_each_alm(band_limit)
        total = np.zeros(len(l), complex)
        for generation in range(GENERATIONS):
            length = HORIZON * 2**generation
            count = rng.poisson(self.density * 4 * np.pi / length**2)
            centres = _normalised(rng.standard_normal((count, 3)))
            directions = _normalised(np.cross(centres, rng.standard_normal((count, 3))))
            segments = segment_alm(band_limit, centres, directions, length, threads)
            total += segments * _causal_window(band_limit, length)[l]
        return self.step * total


def seed_words(seed: int | Sequence[int]) -> list[int]:
    words = seed if isinstance(seed, Sequence) else [seed]
    return [require_integer("the seed", word, 0) for word in words]


def _quadrature_along_arc(band_limit: int, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Each node's distance from the middle of an arc, and its weight."""
    count = math.ceil(NODES_PER_RADIAN * band_limit * length) + SPARE_NODES
    distances = length / 2 * np.cos(ducc0.misc.GL_thetas(count))
    weights = length / (4 * np.pi) * ducc0.misc.GL_weights(count, 1)  # ducc's add up to 4 pi
    return distances, weights


def _causal_window(band_limit: int, length: float) -> np.ndarray:
    """Removes the scales beyond a segment's horizon. It is smooth in l, so the step stays sharp."""
    l = np.arange(band_limit)
    return -np.expm1(-l * (l + 1) * length**2 / 2)


def _degree_of_each_alm(band_limit: int) -> np.ndarray:
    _, degrees = np.triu_indices(band_limit)  # healpy's order runs through l >= m for each m
    return degrees


def _normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
