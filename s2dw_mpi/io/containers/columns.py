"""Columns: runs of numbers in a file that a rank can read its own part of, a chunk at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError

from . import fits

CHUNK = 2**18  # values
MOST_LISTED = 12
_TYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_TYPES |= {"C": ">c8", "M": ">c16", "L": "S1"}
_OTHER_WIDTHS = {"A": 1, "X": 1 / 8, "P": 8, "Q": 16}


@dataclass(frozen=True, kw_only=True)
class Column:
    """Stored numbers stand for `scale` times themselves plus `zero`.

    They are NaN if they are among the `blanks`, or outside the range that is `valid`.
    """

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    units: str = ""
    scale: float = 1
    zero: float = 0
    blanks: tuple[float, ...] = field(default=())
    valid: tuple[float, float] | None = None

    def chunks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """Part of the first axis, as flat doubles. One axis comes `CHUNK` values at a time."""
        for stored in self._stored(start, stop) if start < stop else ():
            if stored.dtype.kind == "S":
                stored = stored == b"T"
            with np.errstate(invalid="ignore", over="ignore"):
                values = stored.astype(complex if stored.dtype.kind == "c" else float).ravel()
                if (self.scale, self.zero) != (1, 0):
                    values = values * self.scale + self.zero
                for blank in self.blanks:
                    exact = stored.dtype.kind in "iub"
                    values[np.isclose(stored.ravel(), blank, 0 if exact else 1e-6, 0)] = np.nan
                if self.valid:
                    values[((stored < self.valid[0]) | (stored > self.valid[1])).ravel()] = np.nan
            yield values

    def read_all(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *self.chunks(0, self.shape[0])])

    def head(self, count: int = CHUNK) -> np.ndarray:
        """The first values, for a look at what the column holds."""
        return np.concatenate([np.empty(0), *self.chunks(0, min(count, self.shape[0]))])

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class TableColumn(Column):
    """In a FITS binary table, `repeat` values to a row."""

    offset: int
    row_bytes: int
    repeat: int

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        # The file is only ever read forwards, since going back restarts gzip.
        with fits.open_bytes(self.path) as file:
            for first in range(start, stop, CHUNK):
                pieces, position, end = [], first, min(first + CHUNK, stop)
                while position < end:
                    row, within = divmod(position, self.repeat)
                    rows = 1 if within else max(1, (end - position) // self.repeat)
                    rows = min(rows, max(1, 2**24 // self.row_bytes))
                    width, size = min(self.repeat - within, end - position), self.dtype.itemsize
                    offset = self.offset + row * self.row_bytes + within * size
                    length = (rows - 1) * self.row_bytes + width * size
                    data = fits.read_exactly(file, self.path, offset, np.uint8, length)
                    view = np.ndarray((rows, width), self.dtype, data, 0, (self.row_bytes, size))
                    pieces.append(view.ravel())
                    position += rows * width
                yield np.concatenate(pieces)


@dataclass(frozen=True, kw_only=True)
class AsciiColumn(Column):
    """In a FITS ASCII table, which healpy and the Fortran tools once wrote for spectra and a_lm."""

    offset: int
    row_bytes: int
    width: int

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        with fits.open_bytes(self.path) as file:
            for first in range(start, stop, CHUNK):
                rows = min(CHUNK, stop - first)
                length = (rows - 1) * self.row_bytes + self.width
                offset = self.offset + first * self.row_bytes
                data = fits.read_exactly(file, self.path, offset, np.uint8, length)
                cells = np.ndarray(rows, f"S{self.width}", data, 0, (self.row_bytes,))
                try:
                    yield np.char.replace(cells, b"D", b"E").astype(float)
                except ValueError as error:
                    raise S2dwError(f"{self.path}, column {self.name}: {error}") from error


def table_columns(path: Path, unit: fits.Unit) -> list[Column]:
    """The numeric columns of a table; none if the unit is not a table."""
    if unit.text("XTENSION") not in ("BINTABLE", "TABLE") or unit.image_shape:
        return []
    try:
        return list(_table_columns(path, unit))
    except (KeyError, TypeError, ValueError) as error:
        raise S2dwError(
            f"{path} is damaged: its table's columns cannot be read ({error})"
        ) from error


def _table_columns(path: Path, unit: fits.Unit) -> Iterator[Column]:
    (rows, row_bytes), header, offset = unit.shape, unit.header, unit.offset
    for i in range(1, header["TFIELDS"] + 1):
        blanks = (header.get(f"TNULL{i}"), header.get("BAD_DATA"))
        common: dict[str, Any] = {
            "path": path,
            "name": unit.text(f"TTYPE{i}"),
            "units": unit.text(f"TUNIT{i}") or unit.text("BUNIT"),
            "scale": float(header.get(f"TSCAL{i}", 1)),
            "zero": float(header.get(f"TZERO{i}", 0)),
            "blanks": tuple(blank for blank in blanks if isinstance(blank, int | float)),
            "row_bytes": row_bytes,
        }
        form = re.match(r"(\d*)([A-Z])(\d*)", unit.text(f"TFORM{i}").upper())
        if not form:
            raise ValueError(f"TFORM{i} is {unit.text(f'TFORM{i}')!r}")
        repeat, letter = int(form[1] or 1), form[2]
        if unit.text("XTENSION") == "TABLE":
            if letter != "A":
                kind = np.dtype(int if letter == "I" else float)
                place = {"offset": unit.offset + header[f"TBCOL{i}"] - 1, "width": int(form[3])}
                yield AsciiColumn(shape=(rows,), dtype=kind, **place, **common)
        elif letter in _TYPES and repeat:
            dtype = np.dtype(_TYPES[letter])
            start, offset = offset, offset + repeat * dtype.itemsize
            if offset > unit.offset + row_bytes:
                raise ValueError("they are wider than its rows")
            yield TableColumn(
                shape=(rows * repeat,), dtype=dtype, offset=start, repeat=repeat, **common
            )
        elif repeat:
            offset += math.ceil(repeat * _OTHER_WIDTHS[letter])


def choose_column(
    path: Path, names: Sequence[str], wanted: str | int, keyword: str = "`field`"
) -> int:
    """The position of a column given by name, in any case, or by number from 0."""
    text, lowered = str(wanted).strip().lower(), [name.lower() for name in names]
    if text and text in lowered:
        return lowered.index(text)
    if text.isdecimal() and int(text) < len(names):
        return int(text)
    raise S2dwError(f"{path} has no field {wanted!r}; {keyword} takes {list_columns(names)}")


def list_columns(names: Sequence[str]) -> str:
    return abridged([f"{i} ({name})" if name else str(i) for i, name in enumerate(names)])


def abridged(items: Sequence[str]) -> str:
    """A list for a message, without its middle if it is long."""
    shown = items if len(items) <= MOST_LISTED else [*items[: MOST_LISTED - 2], "...", items[-1]]
    return ", ".join(shown) or "nothing"
