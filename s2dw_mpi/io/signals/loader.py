"""What an input file holds, as its header tells, and how the ranks then load it in slices."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import columns as column_settings
from s2dw_mpi.io.containers.columns import CHUNK, Column
from s2dw_mpi.parallel.team import Team, share
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.values import ANGLE_PERIOD, VECTOR

from .labels import Labels
from .step_choice import Position, StepChoice

# A spin or a band limit in a header that is larger than this cannot be meant.
LARGEST_STATED = 2**20


@dataclass(frozen=True, kw_only=True)
class HeaderFacts:
    """What a header says of a signal, besides where its values lie.

    Attributes:
        spin: The signal's.
        convention: The sign convention of U, if the file states or implies one.
        metadata: Such as the units and the frame.
    """

    spin: int = 0
    convention: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)

    def with_metadata(self, more: dict[str, Any]) -> Self:
        return replace(self, metadata=self.metadata | more)


def units_and_frame(described: Mapping[str, Any]) -> dict[str, str]:
    """Those of the two that metadata, attributes or comments give, as text."""
    names = [name for name in ("units", "frame") if described.get(name) is not None]
    return {name: str(described[name]) for name in names}


def maker(described: Mapping[str, Any]) -> dict[str, str]:
    """The command that made a signal, if its metadata or attributes name one."""
    return {"made_by": str(described["made_by"])} if "made_by" in described else {}


def angle_period(described: Mapping[str, Any]) -> dict[str, int]:
    """The period of a map of angles, in degrees, if metadata or attributes give 180 or 360."""
    period = str(described.get(ANGLE_PERIOD)).removesuffix(".0")
    return {ANGLE_PERIOD: int(period)} if period in ("180", "360") else {}


def vector_names(described: Mapping[str, Any]) -> dict[str, str]:
    """The components of a vector, if metadata or attributes name two."""
    names = str(described.get(VECTOR, ""))
    return {VECTOR: names} if names.count(",") == 1 else {}


@dataclass(kw_only=True)
class Loader:
    """Describes a signal in a file, and reads it. The root makes it and sends it to every rank.

    Attributes:
        grid: That of a map, or None for a_lm.
        band_limit: That of the a_lm, or the default one for the map's grid.
        parts: 1 if the signal is real, and 2 if it is complex.
        assumptions: What the file leaves open and how it was settled.
        unused_options: A warning for each option that had no effect.
        choices: The steps that are read on each of the file's other axes. `load` reads the first.
        stack_labels: The labels of those steps together, if they are a stack.
    """

    path: Path
    spin: int = 0
    metadata: dict[str, Any] = field(default_factory=dict)
    labels: Labels | None = None  # of the whole variable; the metadata have those of one step
    grid: Grid | None = None
    band_limit: int
    parts: int
    assumptions: tuple[str, ...] = ()
    unused_options: tuple[str, ...] = ()
    choices: tuple[StepChoice, ...] = ()
    stack_labels: Labels | None = None
    reads_on_every_rank: ClassVar[bool] = True

    @property
    def bytes(self) -> int:
        """The memory that the signal takes, on all ranks together."""
        doubles = math.prod(self.grid.shape) if self.grid else 2 * alm_size(self.band_limit)
        return 8 * self.parts * doubles

    def load(self, team: Team) -> SkyMap | DistributedAlm:
        raise NotImplementedError

    def at(self, position: Position) -> Self:
        """The loader of one step of a stack. Only maps in arrays can be stacked."""
        return self

    def _zero_alm(self, team: Team) -> DistributedAlm:
        return DistributedAlm(
            self.band_limit, team.comm, parts=self.parts, spin=self.spin, metadata=self.metadata
        )

    def _zero_map(self, team: Team) -> SkyMap:
        assert self.grid
        dtype = float if self.parts == 1 else complex
        with team.agree():
            return SkyMap(self.grid, team.comm, dtype=dtype, spin=self.spin, metadata=self.metadata)


@dataclass(kw_only=True)
class ParsedLoader(Loader):
    """For text, which the root has parsed into `arrays`. The other ranks get them empty."""

    arrays: tuple[np.ndarray, ...]
    reads_on_every_rank = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"arrays": tuple(array[..., :0] for array in self.arrays)}


class Placement:
    """Puts values that a file lists one by one into an array, and notices a place given twice."""

    def __init__(self, target: np.ndarray) -> None:
        self._target = target
        self._count = 0
        self.filled = np.zeros(len(target), bool)

    def put(self, places: np.ndarray, values: np.ndarray) -> None:
        self._target[places] = values
        self.filled[places] = True
        self._count += len(places)

    def has_repeats(self, team: Team) -> bool:
        """Whether a place was given twice on any rank."""
        return bool(team.max(self._count - np.count_nonzero(self.filled)))


def in_rounds(
    team: Team, columns: Sequence[Column]
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """Reads this rank's share of the columns, a chunk at a time.

    Every rank takes as many rounds as the one with the largest share, so they can exchange values
    after each. A rank that has finished yields empty arrays.

    Yields:
        The flat indices of a chunk, and each column's values there.
    """
    rows = columns[0].shape[0]
    row_length = math.prod(columns[0].shape[1:])
    rows_per_round = max(1, CHUNK // row_length)
    largest_share = math.ceil(rows / team.size)
    my_rows = share(rows, team.size, team.rank)
    streams = [column.chunks(my_rows.start, my_rows.stop) for column in columns]
    for first_row in range(my_rows.start, my_rows.start + largest_share, rows_per_round):
        with team.agree():
            chunks = [next(stream, np.empty(0)) for stream in streams]
        yield first_row * row_length + np.arange(len(chunks[0])), chunks
    for stream in streams:
        next(stream, None)  # lets it close its file


def chunk_ranges(start: int, stop: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each chunk, for a column that computes its values."""
    for first in range(start, stop, column_settings.CHUNK):
        yield first, min(first + column_settings.CHUNK, stop)


def fill(target: np.ndarray, column: Column, start: int, stop: int) -> None:
    """Reads a range of a column's rows into the start of a flat array."""
    position = 0
    for chunk in column.chunks(start, stop):
        target[position : position + len(chunk)] = chunk
        position += len(chunk)


def join_parts(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One array as it is, or two as real and imaginary parts. A NaN in one spares the other."""
    if len(parts) == 1:
        return parts[0]
    return np.stack(parts, axis=1).view(complex)[:, 0]


def is_whole(values: np.ndarray) -> np.ndarray:
    return values == np.round(values)


def is_first_occurrence(values: np.ndarray) -> np.ndarray:
    """False for each value that has come before."""
    is_first = np.zeros(len(values), bool)
    _, first_places = np.unique(values, return_index=True)
    is_first[first_places] = True
    return is_first


def whole_numbers(path: Path, what: str, values: np.ndarray, low: int, stop: int) -> np.ndarray:
    """Returns a file's values as integers, which must be from `low` and below `stop`."""
    is_valid = (values >= low) & (values < stop) & is_whole(values)
    if not is_valid.all():
        raise S2dwError(f"{path} has {what} {values[~is_valid][0]:g}; expected {low} to {stop - 1}")
    return values.astype(np.int64)
