"""Checksums that do not depend on how many ranks compute them."""

import hashlib
import zlib
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..parallel.team import Team, share
from ..sphere import DistributedAlm, Grid

FILE_PIECE = 2**22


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


def alm_checksum(alm: DistributedAlm) -> str:
    table = np.zeros((alm.parts, alm.band_limit), np.uint32)
    for m, run in alm._runs():
        table[:, m] = [zlib.crc32(row[run]) for row in alm._rows]
    return array_checksum(alm._team.sum(table))


def file_checksum(team: Team, path: Path) -> str:
    table = np.zeros(-(-team.on_root(lambda: path.stat().st_size) // FILE_PIECE), np.uint32)
    with team.agree(), path.open("rb") as file:
        for piece in range(len(table))[share(len(table), team.size, team.rank)]:
            file.seek(piece * FILE_PIECE)
            table[piece] = zlib.crc32(file.read(FILE_PIECE))
    return array_checksum(team.sum(table))
