"""Checks that a name means the same file on every rank.

It may not: a folder can be local to each node, and NFS caches which file a name belongs to.
"""

import os
import socket
import time
import zlib
from contextlib import suppress
from pathlib import Path

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.team import Team

PATIENCE_SECONDS = 10
_MARK = b"s2dw-mpi token: "
_TOKEN_BYTES = len(_MARK) + 16
_SAMPLE_BYTES, _SAMPLES = 4096, 8


def _glimpse(path: Path) -> tuple[int, int]:
    """The size of a file, and a checksum of samples from its first byte to its last."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        size = os.fstat(descriptor).st_size
        offsets = {max(0, size - _SAMPLE_BYTES) * i // (_SAMPLES - 1) for i in range(_SAMPLES)}
        samples = [os.pread(descriptor, _SAMPLE_BYTES, offset) for offset in sorted(offsets)]
        return size, zlib.crc32(b"".join(samples))
    finally:
        os.close(descriptor)


def _difference(path: Path, expected: tuple[int, int]) -> str | None:
    try:
        if _glimpse(path) == expected:
            return None
        return "sees another file of that name, so its cache of names is stale or it has a copy"
    except FileNotFoundError:
        return "finds no such file, so that folder is probably local to each node"


def require_same_file(team: Team, path: Path, name: object = None) -> None:
    """Waits a little for caches. Copies of an input, one on each node, pass."""
    if team.size == 1:
        return
    expected = team.on_root(lambda: _glimpse(path))
    deadline = time.monotonic() + PATIENCE_SECONDS
    with team.agree():
        while not team.is_root and (difference := _difference(path, expected)):
            if time.monotonic() > deadline:
                raise S2dwError(
                    f"{name or path} is not shared by all ranks: rank {team.rank} on "
                    f"{socket.gethostname()} {difference}; use a file system that every node mounts"
                )
            time.sleep(0.2)
            with suppress(OSError):
                os.listdir(path.parent)  # makes NFS look the folder's names up again


def require_one_file(team: Team, path: Path, name: object) -> None:
    """For an output, of which a copy will not do: the root adds a token for the others to find."""

    def set_token(token: bytes) -> None:
        with path.open("r+b") as file:
            end = file.seek(0, os.SEEK_END)
            start = file.seek(max(0, end - _TOKEN_BYTES))
            # This also removes the token of a job that was killed just here.
            file.truncate(file.seek(start if file.read(len(_MARK)) == _MARK else end))
            file.write(token)
            file.flush()
            os.fsync(file.fileno())

    if team.size > 1:
        team.on_root(lambda: set_token(_MARK + os.urandom(_TOKEN_BYTES - len(_MARK))))
    try:
        require_same_file(team, path, name)
    finally:
        if team.is_root:
            set_token(b"")
