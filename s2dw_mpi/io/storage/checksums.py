"""Checksums that do not depend on how many ranks compute them."""

import hashlib
import zlib
from itertools import pairwise

import numpy as np

from s2dw_mpi.parallel.team import Team, share
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.sphere.values import largest_magnitude

# The fits of one map on different numbers of ranks agree to this share of their norm.
SAME_SIGNAL = 1e-12


def little_endian(array: np.ndarray) -> np.ndarray:
    """Returns the array, contiguous and little-endian. It is copied only if it has to be."""
    return np.ascontiguousarray(array, array.dtype.newbyteorder("<"))


def array_checksum(array: np.ndarray) -> str:
    """Returns the SHA-256 of an array's little-endian bytes, in hexadecimal."""
    data = little_endian(array).reshape(-1).view(np.uint8)
    return hashlib.sha256(data.data).hexdigest()


def depth_checksum(
    team: Team, grid: Grid, local: np.ndarray, rounded_to: np.dtype | None = None
) -> str:
    """Returns, on every rank, the SHA-256 of the table [chi, ring] of each ring's CRC-32.

    Args:
        team: The ranks, which all call this.
        grid: The depth's grid.
        local: This rank's rings, indexed by [chi, row, ...].
        rounded_to: A narrower type in which they are stored. The checksum is then of the values
            that reading gives back, which have the type of `local` again.
    """

    def ring_checksum(ring: np.ndarray) -> int:
        if rounded_to is not None:
            ring = ring.astype(rounded_to).astype(ring.dtype)
        return zlib.crc32(ring.data)

    rings = share(grid.rings, team.size, team.rank)
    first_row = grid._first_row(rings.start)
    edges = [grid._first_row(ring) - first_row for ring in range(rings.start, rings.stop + 1)]
    table = np.zeros((len(local), grid.rings), np.uint32)
    for checksums, plane in zip(table, little_endian(local), strict=True):
        checksums[rings] = [ring_checksum(plane[start:stop]) for start, stop in pairwise(edges)]
    return array_checksum(team.sum(table))


def fingerprint(alm: DistributedAlm) -> list[float]:
    """Returns the norm of a signal, and then its sums with two fixed and erratic sets of phases.

    Unlike a checksum it is blind to rounding, so a map has the same one on any number of ranks,
    and so have the a_lm that were fitted to it. Journals store it, so it must not change.
    """
    scale = largest_magnitude(alm._team, alm.values) or 1.0  # The squares then cannot overflow.
    # Irrational multiples of squares are spread evenly around the circle, and never repeat.
    squares = np.arange(1.0, alm.band_limit + 1) ** 2
    turns = np.sqrt([[2], [3], [5], [7]]) * squares % 1
    phases_of_l, phases_of_m = np.split(np.exp(2j * np.pi * turns), 2)
    sums = np.zeros((alm.parts, 2), complex)
    power = 0.0
    for m, run in alm._runs():
        values = alm._rows[:, run]
        if m == 0:
            values = values.real
        values = values / scale
        sums += np.einsum("pl,kl->pk", values, phases_of_l[:, m:]) * phases_of_m[:, m]
        power += np.vdot(values, values).real
    totals = alm._team.sum(np.append(power, sums.view(float)))
    totals[0] = np.sqrt(totals[0])
    return (scale * totals).tolist()


def same_fingerprint(a: list[float], b: list[float]) -> bool:
    """Returns whether two fingerprints are those of one signal, up to rounding."""
    if len(a) != len(b):
        return False
    norm = a[0]
    return np.allclose(a, b, rtol=0, atol=SAME_SIGNAL * norm)
