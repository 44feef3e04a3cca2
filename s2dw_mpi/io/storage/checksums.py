"""Checksums that do not depend on how many ranks compute them."""

import hashlib
import zlib
from itertools import pairwise

import numpy as np

from s2dw_mpi.parallel.team import Team, share
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.sphere.alm import largest_magnitude

# The fits of one map on different numbers of ranks agree to this share of their norm.
SAME_SIGNAL = 1e-12


def little_endian(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, array.dtype.newbyteorder("<"))


def array_checksum(array: np.ndarray) -> str:
    return hashlib.sha256(little_endian(array).reshape(-1).view(np.uint8).data).hexdigest()


def depth_checksum(team: Team, grid: Grid, local: np.ndarray) -> str:
    """SHA-256 of the table, [chi, ring], of each ring's CRC-32."""
    rings = share(grid.rings, team.size, team.rank)
    edges = [grid._first_row(ring) for ring in range(rings.start, rings.stop + 1)]
    table = np.zeros((len(local), grid.rings), np.uint32)
    for row, plane in zip(table, little_endian(local), strict=True):
        row[rings] = [zlib.crc32(plane[a - edges[0] : b - edges[0]]) for a, b in pairwise(edges)]
    return array_checksum(team.sum(table))


def fingerprint(alm: DistributedAlm) -> list[float]:
    """The norm of a signal, and its sums with a few fixed and erratic sets of phases.

    Unlike a checksum it is blind to rounding, so a map has the same one on any number of ranks,
    and so have the a_lm that were fitted to it.
    """
    unit = largest_magnitude(alm._team, alm.values) or 1.0
    squares = np.arange(1.0, alm.band_limit + 1) ** 2
    phases = np.exp(2j * np.pi * (np.sqrt([[2], [3], [5], [7]]) * squares % 1))
    sums, power = np.zeros((alm.parts, 2), complex), 0.0
    for m, run in alm._runs():
        values = (alm._rows[:, run] if m else alm._rows[:, run].real) / unit
        sums += np.einsum("pl,kl->pk", values, phases[:2, m:]) * phases[2:, m]
        power += np.vdot(values, values).real
    totals = alm._team.sum(np.append(power, sums.view(float)))
    return (unit * np.append(np.sqrt(totals[0]), totals[1:])).tolist()


def same_fingerprint(a: list[float], b: list[float]) -> bool:
    return len(a) == len(b) and np.allclose(a, b, rtol=0, atol=SAME_SIGNAL * a[0])
