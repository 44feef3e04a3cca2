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
        rings = self.offsets.shape[1] - 1
        width = local.shape[2]
        with team.agree(), self.path.open("rb") as file:
            for plane, offsets in enumerate(self.offsets):
                file.seek(offsets[rows.start])
                for ring in range(rows.start, rows.stop):
                    words = file.read(offsets[ring + 1] - offsets[ring]).split(b"\n")[:width]
                    first_line = self.first_line + (plane * rings + ring) * width
                    local[plane, ring - rows.start] = self._numbers(words, first_line)

    def _numbers(self, words: list[bytes], first_line: int) -> np.ndarray:
        try:
            values = np.array(list(map(float, words)))
        except ValueError:  # Fortran's exponents, or a fault
            parser = Text(self.path, b"")
            texts = [word.decode(errors="replace").strip() for word in words]
            values = np.array([parser.number(*cell) for cell in enumerate(texts, first_line)])
        not_finite = np.flatnonzero(~np.isfinite(values))
        if len(not_finite):
            line = first_line + not_finite[0]
            raise S2dwError(f"{self.path}, line {line}: a value is missing or not finite")
        return values


def line_starts(path: Path, lines: np.ndarray) -> np.ndarray:
    """The offsets at which these lines begin, counted from 0. The last is one past the end."""
    starts = np.zeros(len(lines), np.int64)
    lines_read = 0
    bytes_read = 0
    tail = b""
    with path.open("rb") as file:
        while block := file.read(BLOCK_BYTES):
            newlines = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
            in_block = (lines_read < lines) & (lines <= lines_read + len(newlines))
            starts[in_block] = bytes_read + 1 + newlines[lines[in_block] - lines_read - 1]
            lines_read += len(newlines)
            bytes_read += len(block)
            tail = (tail + block)[-256:]
    # The last line may lack its ending, or be followed by empty ones.
    final_newlines = tail[len(tail.rstrip()) :].count(b"\n")
    count = lines_read - final_newlines + 1
    if count != lines[-1]:
        raise S2dwError(f"{path} has {count} lines, and its .m file calls for {lines[-1]}")
    starts[-1] = bytes_read
    return starts
