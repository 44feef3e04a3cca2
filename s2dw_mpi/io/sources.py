"""What an input file holds, as its header tells, and how the ranks then load it in slices."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import ducc0
import numpy as np

from ..errors import S2dwError
from ..parallel.team import Team, share
from ..sphere import DistributedAlm, Grid, SkyMap
from ..sphere.alm import alm_size, order_start, part_factors
from ..sphere.routing import route
from ..sphere.skymap import require_nestable
from .columns import CHUNK, Column, choose_column, list_columns

KINDS = ("map", "alm", "flm")
_PAIRS = (("q", "u"), ("e", "b"), ("gamma1", "gamma2"), ("g1", "g2"), ("real", "imag"))


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file may leave open. Each is also a flag of the command line.

    Attributes:
        field: A column or dataset, by name or by number from 0. Two, as "Q,U", make a complex signal.
        spin: Of the signal: 2 for Q + iU or shear.
        ordering: "ring" or "nested", for a HEALPix map.
        map_grid: The grid of a (theta, phi) array: a name of `Grid`, or "cell-centred".
        first_longitude: Of its first column, in degrees east.
        south_first: Whether its first row is the southernmost.
        input_kind: "map", "alm" (healpy's order) or "flm" (every m), if the length fits several.
        second_input: Another file, whose map is U or the imaginary part.
        units: Replaces what the file says. So does `frame`.
    """

    field: str | int | None = None
    spin: int | None = None
    ordering: str | None = None
    map_grid: str | None = None
    first_longitude: float | None = None
    south_first: bool = False
    input_kind: str | None = None
    second_input: str | Path | None = None
    units: str | None = None
    frame: str | None = None


def choose_fields(
    path: Path, names: Sequence[str], options: ReadOptions, paired: bool
) -> list[int]:
    """One field, or two for a complex signal. `paired` files say themselves that they hold one."""
    if options.field is not None:
        whole = str(options.field).lower() in [name.lower() for name in names]
        wanted = [options.field] if whole else str(options.field).split(",")
        if len(wanted) > 2:
            raise S2dwError(f"--field takes one field or two, not {len(wanted)}")
        return [choose_column(path, names, name) for name in wanted]
    if options.second_input or not (options.spin or paired) or len(names) == 1:
        return [0]
    words = [re.split(r"[^a-z0-9]+", name.lower()) for name in names]
    for pair in _PAIRS:
        found = [[i for i, parts in enumerate(words) if word in parts] for word in pair]
        if all(found):
            return [found[0][0], found[1][0]]
    if len(names) == 2 or (len(names) == 3 and not any(names)):
        return [len(names) - 2, len(names) - 1]
    raise S2dwError(
        f"{path} does not say which fields are Q and U; pass --field FIRST,SECOND, "
        f"from {list_columns(names)}"
    )


def is_nested(path: Path, stated: str | None, options: ReadOptions) -> bool:
    """`stated` is None for a format with no place to say, where RING is the custom."""
    text = (options.ordering or ("ring" if stated is None else stated)).strip().lower()
    if text not in ("ring", "nest", "nested"):
        found = f"has ORDERING {stated!r}" if stated else "has no ORDERING keyword"
        raise S2dwError(f"{path} {found}; pass --ordering ring or --ordering nested")
    return text != "ring"


def _rounds(team: Team, columns: Sequence[Column]) -> Iterator[list[np.ndarray]]:
    """This rank's share of the columns in step, padded so that all ranks take as many steps."""
    length = columns[0].shape[0]
    part = share(length, team.size, team.rank)
    streams = [column.chunks(part.start, part.stop) for column in columns]
    for start in range(part.start, part.start + -(-length // team.size), CHUNK):
        with team.agree():
            chunks = [next(stream, np.empty(0)) for stream in streams]
        yield [np.arange(start, start + len(chunks[0])), *chunks]


def _fill(target: np.ndarray, column: Column, start: int, stop: int) -> None:
    position = 0
    for chunk in column.chunks(start, stop):
        target[position : position + len(chunk)] = chunk
        position += len(chunk)


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.stack(parts, axis=1).view(complex)[:, 0]


def _whole_numbers(path: Path, what: str, values: np.ndarray, low: int, stop: int) -> np.ndarray:
    wrong = ~((values >= low) & (values < stop) & (values == np.round(values)))
    if wrong.any():
        raise S2dwError(f"{path} has {what} {values[wrong][0]:g}; expected {low} to {stop - 1}")
    return values.astype(np.int64)


@dataclass(kw_only=True)
class Source:
    path: Path
    spin: int = 0
    metadata: dict[str, Any] = field(default_factory=dict)
    grid: Grid | None = None  # None for a_lm
    band_limit: int  # a map's is the default for its grid
    parts: int

    @property
    def bytes(self) -> int:
        size = np.prod(self.grid.shape) if self.grid else 2 * alm_size(self.band_limit)
        return 8 * self.parts * int(size)

    def load(self, team: Team) -> SkyMap | DistributedAlm:
        raise NotImplementedError

    def _zero_alm(self, team: Team) -> DistributedAlm:
        kind = {"parts": self.parts, "spin": self.spin}
        return DistributedAlm(self.band_limit, team.comm, metadata=self.metadata, **kind)


@dataclass(kw_only=True)
class MapSource(Source):
    grid: Grid
    columns: list[Column]
    nested: bool = False
    pixels: Column | None = None  # of a partial sky
    first_pixel: int = 0
    conjugate: bool = False  # U follows the IAU's convention

    def load(self, team: Team) -> SkyMap:
        dtype = float if self.parts == 1 else complex
        with team.agree():
            sky = SkyMap(self.grid, team.comm, dtype=dtype, spin=self.spin, metadata=self.metadata)
            if self.nested:
                require_nestable(self.grid)
        partial = self.grid.is_healpix and self.columns[0].shape != self.grid.shape
        if self.nested or self.pixels or partial:
            self._scatter(team, sky)
        else:
            with team.agree():
                self._read_rows(sky)
        if self.conjugate:
            np.conjugate(sky.values, out=sky.values)
        sky._mask_invalid()
        return sky

    def _read_rows(self, sky: SkyMap) -> None:
        rows, values = sky.rows, sky.values
        if self.metadata.get("map_south_first"):
            rows, values = (
                slice(self.grid.rings - rows.stop, self.grid.rings - rows.start),
                values[::-1],
            )
        targets = [values] if len(self.columns) == 1 else [values.real, values.imag]
        for target, column in zip(targets, self.columns, strict=True):
            if self.grid.is_healpix:
                _fill(target, column, rows.start, rows.stop)
                continue
            flat = len(column.shape) == 1
            width, step = (self.grid.longitudes,) * 2 if flat else (column.shape[1], 1)
            stored = np.empty((len(target), width), target.dtype)
            _fill(stored.reshape(-1), column, rows.start * step, rows.stop * step)
            target[...] = stored[:, : self.grid.longitudes]

    def _scatter(self, team: Team, sky: SkyMap) -> None:
        """Each rank reads a run of the file, and sends each pixel to the rank that holds it."""
        edges = [self.grid.rows(rank, team.size).start for rank in range(team.size)]
        base = ducc0.healpix.Healpix_Base(self.grid.nside, "NEST") if self.nested else None
        seen, received = np.zeros(len(sky.values), bool), 0
        for index, *parts in _rounds(team, [*self.columns, *filter(None, [self.pixels])]):
            with team.agree():
                given = parts.pop() if self.pixels else index + self.first_pixel
                pixels = _whole_numbers(self.path, "pixel", given, 0, self.grid.shape[0])
            if base and len(pixels):
                pixels = base.nest2ring(pixels)
            places, values = route(team, edges, pixels, _joined(parts).astype(sky.values.dtype))
            sky.values[places], seen[places] = values, True
            received += len(places)
        if team.max(received - np.count_nonzero(seen)):
            raise S2dwError(f"{self.path} lists a pixel more than once")
        sky.values[~seen] = np.nan


@dataclass(kw_only=True)
class OrderedAlmSource(Source):
    """In healpy's order, a column for each part."""

    columns: list[Column]

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        with team.agree():
            for row, column in zip(alm._rows, self.columns, strict=True):
                _fill(row, column, alm.indices.start, alm.indices.stop)
        return alm


def degree_and_order(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From l (l + 1) + m."""
    l = np.sqrt(index + 0.5).astype(np.int64)
    return l, index - l * (l + 1)


def place_alm(
    alm: DistributedAlm, l: np.ndarray, m: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sends values to the ranks that hold their (l, |m|). Returns this rank's places and values."""
    edges = [alm._indices_of(rank).start for rank in range(alm._team.size)]
    return route(alm._team, edges, order_start(alm.band_limit, np.abs(m)) + l - np.abs(m), values)


def add_any_orders(alm: DistributedAlm, l: np.ndarray, m: np.ndarray, values: np.ndarray) -> None:
    """Adds f_lm of a complex signal, with m of either sign, to its two real parts."""
    for row, factor in zip(alm._rows, part_factors(2, alm.spin), strict=True):
        halves = values / (2 * factor)
        terms = np.where(m >= 0, halves, 0) + np.where(m <= 0, (1 - 2 * (m % 2)) * halves.conj(), 0)
        np.add.at(row, *place_alm(alm, l, m, terms))


@dataclass(kw_only=True)
class FullAlmSource(Source):
    """Every m of a complex signal, at index l (l + 1) + m."""

    column: Column

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        for index, values in _rounds(team, [self.column]):
            add_any_orders(alm, *degree_and_order(index), values.astype(complex))
        return alm


@dataclass(kw_only=True)
class IndexedAlmSource(Source):
    """healpy's tables, one for each part: l (l + 1) + m + 1, real, imaginary. Rows in any order."""

    tables: list[list[Column]]

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        for row, table in zip(alm._rows, self.tables, strict=True):
            seen, received = np.zeros(len(row), bool), 0
            for _, index, real, imaginary in _rounds(team, table):
                with team.agree():
                    index = _whole_numbers(self.path, "index", index, 1, self.band_limit**2 + 1)
                    l, m = degree_and_order(index - 1)
                    if (m < 0).any():
                        raise S2dwError(
                            f"{self.path} has index {index[m < 0][0]}, whose m is negative"
                        )
                places, values = place_alm(alm, l, m, _joined([real, imaginary]))
                row[places], seen[places] = values, True
                received += len(places)
            if team.max(received - np.count_nonzero(seen)):
                raise S2dwError(f"{self.path} lists an (l, m) more than once")
        return alm


def map_source(path: Path, grid: Grid, columns: list[Column], **details: Any) -> MapSource:
    if len(columns) == 2 and (
        columns[0].shape != columns[1].shape or "c" in (c.dtype.kind for c in columns)
    ):
        raise S2dwError(f"{path}: the two fields of a complex signal must be real, and of one size")
    parts = 2 if columns[0].dtype.kind == "c" else len(columns)
    source = MapSource(
        path=path, grid=grid, band_limit=grid.band_limit, parts=parts, columns=columns, **details
    )
    described = {"units": columns[0].units, "field": columns[0].name if parts == 1 else ""}
    source.metadata = {name: text for name, text in described.items() if text} | source.metadata
    return source
