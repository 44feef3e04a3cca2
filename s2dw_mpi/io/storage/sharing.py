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

PATIENCE_SECONDS = 10  # How long a stale cache is given to catch up.
RETRY_SECONDS = 0.2
# A token is a mark and some random bytes, which the root adds to the end of a file for a moment.
_TOKEN_MARK = b"s2dw-mpi token: "
_RANDOM_BYTES = 16
# Files are compared by a few pages each, which costs little however large they are.
_SAMPLE_BYTES = 4096
_SAMPLES = 8


def require_same_file(team: Team, path: Path, name: object = None) -> None:
    """Checks that all ranks see the same contents. Copies of an input, one on each node, pass.

    Args:
        team: The ranks, which all call this.
        path: The file.
        name: What to call it in the message. By default, its path.

    Raises:
        S2dwError: If some rank still sees no such file, or another, after a short wait.
    """
    if team.size == 1:
        return
    expected = team.on_root(lambda: size_and_checksum(path))
    deadline = time.monotonic() + PATIENCE_SECONDS
    with team.agree():
        while not team.is_root:
            difference = _difference(path, expected)
            if difference is None:
                break
            if time.monotonic() > deadline:
                raise S2dwError(
                    f"{name or path} is not shared by all ranks: rank {team.rank} on "
                    f"{socket.gethostname()} {difference}; use a file system that every node mounts"
                )
            time.sleep(RETRY_SECONDS)
            with suppress(OSError):
                os.listdir(path.parent)  # This makes NFS look the folder's names up again.


def require_one_file(team: Team, path: Path, name: object) -> None:
    """Checks that all ranks see one and the same file, as they must to write an output.

    A copy will not do, so the root adds a random token to the file for the others to find.

    Raises:
        S2dwError: If some rank does not find it, or it cannot be written.
    """
    if team.size > 1:
        team.on_root(lambda: _set_token(path, _TOKEN_MARK + os.urandom(_RANDOM_BYTES), name))
    try:
        require_same_file(team, path, name)
    except BaseException:
        if team.is_root:  # Alone, since the other ranks may not have this error.
            _set_token(path, b"", name)
        raise
    team.on_root(lambda: _set_token(path, b"", name))


def _set_token(path: Path, token: bytes, name: object) -> None:
    """Replaces any token at the end of the file, even that of a job that was killed just here."""
    try:
        with path.open("r+b") as file:
            end = file.seek(0, os.SEEK_END)
            token_start = file.seek(max(0, end - len(_TOKEN_MARK) - _RANDOM_BYTES))
            if file.read(len(_TOKEN_MARK)) == _TOKEN_MARK:
                end = token_start
            file.seek(end)
            file.truncate()
            file.write(token)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise S2dwError(f"{name} could not be written: {error.strerror}") from error


def size_and_checksum(path: Path) -> tuple[int, int]:
    """The checksum is of samples that are spread from the file's first byte to its last."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        size = os.fstat(descriptor).st_size
        last_offset = max(0, size - _SAMPLE_BYTES)
        offsets = {last_offset * i // (_SAMPLES - 1) for i in range(_SAMPLES)}
        samples = [os.pread(descriptor, _SAMPLE_BYTES, offset) for offset in sorted(offsets)]
        return size, zlib.crc32(b"".join(samples))
    finally:
        os.close(descriptor)


def _difference(path: Path, expected: tuple[int, int]) -> str | None:
    """Says how this rank's view of a file differs from the root's, if it does."""
    try:
        if size_and_checksum(path) == expected:
            return None
        return "sees another file of that name, so its cache of names is stale or it has a copy"
    except FileNotFoundError:
        return "finds no such file, so that folder is probably local to each node"
