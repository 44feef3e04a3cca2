"""What an input file holds, as its header tells, and how the ranks then load it in slices."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import CHUNK, Column
from s2dw_mpi.parallel.team import Team, share
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.sphere.alm import alm_size


def in_rounds(team: Team, columns: Sequence[Column]) -> Iterator[list[np.ndarray]]:
    """Flat indices and values of this rank's share of the columns. All ranks take as many steps."""
    length, width = columns[0].shape[0], math.prod(columns[0].shape[1:])
    part = share(length, team.size, team.rank)
    streams = [column.chunks(part.start, part.stop) for column in columns]
    for start in range(part.start, part.start + -(-length // team.size), max(1, CHUNK // width)):
        with team.agree():
            chunks = [next(stream, np.empty(0)) for stream in streams]
        yield [start * width + np.arange(len(chunks[0])), *chunks]
    for stream in streams:
        next(stream, None)  # lets it close its file


def fill(target: np.ndarray, column: Column, start: int, stop: int) -> None:
    position = 0
    for chunk in column.chunks(start, stop):
        target[position : position + len(chunk)] = chunk
        position += len(chunk)


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.stack(parts, axis=1).view(complex)[:, 0]


def whole_numbers(path: Path, what: str, values: np.ndarray, low: int, stop: int) -> np.ndarray:
    wrong = ~((values >= low) & (values < stop) & (values == np.round(values)))
    if wrong.any():
        raise S2dwError(f"{path} has {what} {values[wrong][0]:g}; expected {low} to {stop - 1}")
    return values.astype(np.int64)


@dataclass(kw_only=True)
class Loader:
    path: Path
    spin: int = 0
    metadata: dict[str, Any] = field(default_factory=dict)
    grid: Grid | None = None  # None for a_lm
    band_limit: int  # a map's is the default for its grid
    parts: int
    assumptions: tuple[str, ...] = ()
    reads_on_every_rank: ClassVar[bool] = True

    @property
    def bytes(self) -> int:
        size = math.prod(self.grid.shape) if self.grid else 2 * alm_size(self.band_limit)
        return 8 * self.parts * size

    def load(self, team: Team) -> SkyMap | DistributedAlm:
        raise NotImplementedError

    def _zero_alm(self, team: Team) -> DistributedAlm:
        kind = {"parts": self.parts, "spin": self.spin}
        return DistributedAlm(self.band_limit, team.comm, metadata=self.metadata, **kind)


@dataclass(kw_only=True)
class ParsedLoader(Loader):
    """For text, which the root has parsed into `arrays`. The other ranks get them empty."""

    arrays: tuple[np.ndarray, ...]
    reads_on_every_rank = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"arrays": tuple(array[..., :0] for array in self.arrays)}
