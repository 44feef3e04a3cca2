"""Reads a depth from text with one number a line. Each rank parses only its own rings."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Text
from s2dw_mpi.io.storage.sharing import require_same_file
from s2dw_mpi.parallel.team import Team

BLOCK_BYTES = 2**24


@dataclass(frozen=True)
class Lines:
    """Where a depth lies in its file: `offsets[plane, ring]`, and then the end of each plane."""

    path: Path
    offsets: np.ndarray
    first_line: int

    def read(self, team: Team, rows: slice, local: np.ndarray) -> None:
        require_same_file(team, self.path)
        height, width = self.offsets.shape[1] - 1, local.shape[2]
        with team.agree(), self.path.open("rb") as file:
            for plane, offsets in enumerate(self.offsets):
                file.seek(offsets[rows.start])
                for ring in range(rows.start, rows.stop):
                    words = file.read(offsets[ring + 1] - offsets[ring]).split(b"\n")[:width]
                    first = self.first_line + (plane * height + ring) * width
                    local[plane, ring - rows.start] = self._numbers(words, first)

    def _numbers(self, words: list[bytes], first: int) -> np.ndarray:
        try:
            values = np.array(list(map(float, words)))
        except ValueError:  # Fortran's exponents, or a fault
            cells = enumerate((word.decode(errors="replace").strip() for word in words), first)
            values = np.array([Text(self.path, b"").number(*cell) for cell in cells])
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise S2dwError(f"{self.path}, line {first + bad[0]}: a value is missing or not finite")
        return values


def line_starts(path: Path, lines: np.ndarray) -> np.ndarray:
    """The offsets at which these lines begin, counted from 0. The last is one past the end."""
    starts, count, position, rest = np.zeros(len(lines), np.int64), 0, 0, b""
    with path.open("rb") as file:
        while block := file.read(BLOCK_BYTES):
            ends = position + 1 + np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
            here = (count < lines) & (lines <= count + len(ends))
            starts[here] = ends[lines[here] - count - 1]
            count, position, rest = count + len(ends), position + len(block), (rest + block)[-256:]
    # The last line may lack its ending, or be followed by empty ones.
    found = count - rest[len(rest.rstrip()) :].count(b"\n") + 1
    if found != lines[-1]:
        raise S2dwError(f"{path} has {found} lines, and its .m file calls for {lines[-1]}")
    starts[-1] = position
    return starts
