"""Checks the DATASUM and CHECKSUM keywords of a FITS file (the FITS standard 4.0, appendix J).

Both are ones' complement sums of 32-bit words, which is addition modulo 2^32 - 1. So each rank can
sum its own share. DATASUM is the sum of the data. CHECKSUM makes header and data sum to zero.
"""

from pathlib import Path
from typing import IO

import numpy as np

from s2dw_mpi.parallel.team import Team, share

from .fits import RECORD, open_bytes, padded, read_units

MODULUS = 2**32 - 1
PIECE = 1024 * RECORD


def warn_if_damaged(team: Team, path: Path) -> None:
    """It is only a warning, since many tools edit a file and leave its old sums in it."""
    units, start = team.on_root(lambda: read_units(path)), 0
    for number, unit in enumerate(units):
        header, start = range(start, unit.offset), unit.offset + padded(unit.size)
        stated = unit.text("DATASUM")
        if not stated and not unit.text("CHECKSUM"):
            continue
        records = range(unit.offset, start, RECORD)[
            share(padded(unit.size) // RECORD, team.size, team.rank)
        ]
        with team.agree(), open_bytes(path) as file:
            sums = [_sum(file, header), _sum(file, range(records.start, records.stop))]
        data = int(team.sum(sums[1])) % MODULUS
        if stated and (not stated.isdecimal() or int(stated) % MODULUS != data):
            team.warn(
                f"{path} fails its DATASUM in HDU {number}: its data are damaged or were edited"
            )
        elif unit.text("CHECKSUM") and (sums[0] + data) % MODULUS:
            team.warn(f"{path} fails its CHECKSUM in HDU {number}: it is damaged or was edited")


def _sum(file: IO[bytes], span: range) -> int:
    total = 0
    for start in span[::PIECE]:
        file.seek(start)
        size = min(PIECE, span.stop - start)
        total += int(np.frombuffer(file.read(size).ljust(size, b"\0"), ">u4").sum(dtype=np.uint64))
    return total % MODULUS
