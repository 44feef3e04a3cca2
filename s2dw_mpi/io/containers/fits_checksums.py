"""Checks the DATASUM and CHECKSUM keywords of a FITS file (the FITS standard 4.0, appendix J).

Both are ones' complement sums of 32-bit words, which is addition modulo 2^32 - 1. So each rank can
sum its own share. DATASUM is the sum of the data. CHECKSUM makes header and data sum to zero.
"""

from pathlib import Path
from typing import IO

import numpy as np

from s2dw_mpi.parallel.team import Team, share

from .fits import RECORD, Unit, open_bytes, padded, read_units

MODULUS = 2**32 - 1
PIECE = 1024 * RECORD  # The bytes that are read at a time.


def warn_if_damaged(team: Team, path: Path) -> None:
    """Warns of each unit that fails its sums. Every rank calls this.

    It is only a warning, since many tools edit a file and leave its old sums in it.
    """
    header_start = 0
    for number, unit in enumerate(team.on_root(lambda: read_units(path))):
        if unit.text("DATASUM") or unit.text("CHECKSUM"):
            _check_unit(team, path, number, unit, header_start)
        header_start = unit.offset + padded(unit.size)


def _check_unit(team: Team, path: Path, number: int, unit: Unit, header_start: int) -> None:
    records = share(padded(unit.size) // RECORD, team.size, team.rank)
    local_start = unit.offset + records.start * RECORD
    local_stop = unit.offset + records.stop * RECORD
    with team.agree(), open_bytes(path) as file:
        header_sum = _sum(file, header_start, unit.offset)
        local_sum = _sum(file, local_start, local_stop)
    data_sum = int(team.sum(local_sum)) % MODULUS

    stated = unit.text("DATASUM")
    if stated and (not stated.isdecimal() or int(stated) % MODULUS != data_sum):
        team.warn(f"{path} fails its DATASUM in HDU {number}: its data are damaged or were edited")
    elif unit.text("CHECKSUM") and (header_sum + data_sum) % MODULUS != 0:
        team.warn(f"{path} fails its CHECKSUM in HDU {number}: it is damaged or was edited")


def _sum(file: IO[bytes], start: int, stop: int) -> int:
    """The sum of the words between two offsets. Padding that the file lacks counts as zeros."""
    total = 0
    for offset in range(start, stop, PIECE):
        file.seek(offset)
        size = min(PIECE, stop - offset)
        words = np.frombuffer(file.read(size).ljust(size, b"\0"), ">u4")
        total += int(words.sum(dtype=np.uint64))
    return total % MODULUS
