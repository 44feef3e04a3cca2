"""Checksums that do not depend on how many ranks compute them."""

import hashlib
import os
import zlib
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Ranks
from s2dw_mpi.parallel.team import Team, share
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.sphere.grids import grid_metadata

from .claims import PathLike

READ_BYTES = 2**20  # of a file at a time, which stay in the cache until they are summed


def checksum_of(source: PathLike | SkyMap | DistributedAlm) -> str:
    """Computes a checksum of an input, by which a resumed job can tell whether it has changed.

    It is the same for a copy, and on any number of ranks.

    Args:
        source: A file, a map or a_lm. A file is read whole, by the calling rank alone. For a map
            or a_lm, all of its ranks call this. The checksum is then of the values, the spin, and
            a map's grid and gaps, and not of the metadata.

    Returns:
        Hexadecimal digits.

    Raises:
        S2dwError: If the file cannot be read, or the source is none of these.

    Example:
        >>> checksum_of(SkyMap.from_array(np.ones(12))) == checksum_of(SkyMap.from_array([1] * 12))
        True
    """
    if isinstance(source, SkyMap):
        return _map_checksum(source)
    if isinstance(source, DistributedAlm):
        return _alm_checksum(source)
    if not isinstance(source, str | os.PathLike):
        raise S2dwError(
            f"`source` must be a file's name, a SkyMap or a DistributedAlm, not "
            f"{type(source).__name__}"
        )
    with Ranks().agree():  # which turns an OSError into a message
        return _file_checksum(source)


def _file_checksum(path: PathLike) -> str:
    checksum = 0
    with open(path, "rb") as file:
        while piece := file.read(READ_BYTES):
            checksum = zlib.crc32(piece, checksum)
        return text_checksum(file.tell(), checksum)


def _map_checksum(sky: SkyMap) -> str:
    planes = [sky.values, sky._has_data()] if sky.missing else [sky.values]
    checksums = [depth_checksum(sky._team, sky.grid, plane[None]) for plane in planes]
    return text_checksum(grid_metadata(sky.grid), sky.spin, checksums)


def _alm_checksum(alm: DistributedAlm) -> str:
    """Each order m lies on one rank, so a sum over the ranks completes the table of their CRCs."""
    table = np.zeros((alm.parts, alm.band_limit), np.uint32)
    for checksums, row in zip(table, little_endian(alm._rows), strict=True):
        for m, run in alm._runs():
            checksums[m] = zlib.crc32(row[run].data)
    return text_checksum(alm.parts, alm.spin, array_checksum(alm._team.sum(table)))


def text_checksum(*settings: object) -> str:
    """Returns the SHA-256 of some values as Python prints them, in hexadecimal."""
    return hashlib.sha256(repr(settings).encode()).hexdigest()


def rounded_checksum(arrays: Iterable[np.ndarray | None]) -> str:
    """Returns the SHA-256 of arrays in single precision, on which machines' rounding agrees."""
    digest = hashlib.sha256()
    for array in arrays:
        if array is not None:
            digest.update(np.asarray(array, np.complex64).tobytes())
    return digest.hexdigest()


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
