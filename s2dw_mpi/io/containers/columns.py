"""Columns: runs of numbers in a file that a rank can read its own part of, a chunk at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from s2dw_mpi.errors import S2dwError

from . import fits

CHUNK = 2**18  # The values that are read at a time, which take a few megabytes.
MOST_READ_BYTES = 2**24  # Of whole rows, of which a wide table may have far more than one column.
MOST_LISTED = 12  # The names that a message shows.
# A float may have been rounded to single precision on its way from the blank that it stands for.
BLANK_TOLERANCE = 1e-6
# The letters of a FITS binary table: the types of numbers, and the bytes that the others take.
_TYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_TYPES |= {"C": ">c8", "M": ">c16", "L": "S1"}
_OTHER_WIDTHS = {"A": 1, "X": 1 / 8, "P": 8, "Q": 16}
_FORM = re.compile(r"(?P<repeat>\d*)(?P<letter>[A-Z])(?P<width>\d*)")


@dataclass(frozen=True, kw_only=True)
class Column:
    """An array in a file, which is read along its first axis.

    Its stored numbers stand for `scale` times themselves plus `zero`.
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
        """Yields part of the first axis, about `CHUNK` values at a time, as flat doubles.

        Raises:
            S2dwError: If the file is truncated or damaged.
        """
        if start < stop:
            for stored in self._stored(start, stop):
                yield self._decoded(stored)

    def read_all(self) -> np.ndarray:
        """Returns all the values, as flat doubles."""
        return self.head(self.shape[0])

    def head(self, count: int = CHUNK) -> np.ndarray:
        """Returns the start of the first axis, for a look at what the column holds."""
        return np.concatenate([np.empty(0), *self.chunks(0, min(count, self.shape[0]))])

    def _decoded(self, stored: np.ndarray) -> np.ndarray:
        if stored.dtype.kind == "S":  # FITS stores a logical value as the letter T or F.
            stored = stored == b"T"
        tolerance = 0 if stored.dtype.kind in "iub" else BLANK_TOLERANCE
        with np.errstate(invalid="ignore", over="ignore"):
            values = stored.astype(complex if stored.dtype.kind == "c" else float).ravel()
            if self.scale != 1 or self.zero != 0:
                values = values * self.scale + self.zero
            for blank in self.blanks:
                values[np.isclose(stored.ravel(), blank, rtol=tolerance, atol=0)] = np.nan
            if self.valid:
                low, high = self.valid
                is_invalid = (stored < low) | (stored > high)
                values[is_invalid.ravel()] = np.nan
        return values

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class TableColumn(Column):
    """A column of a FITS binary table. Each row has `repeat` values, the first at `offset`."""

    offset: int
    row_bytes: int
    repeat: int

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        # The file is only ever read forwards, since going back restarts gzip.
        with fits.open_bytes(self.path) as file:
            for first in range(start, stop, CHUNK):
                end = min(first + CHUNK, stop)
                pieces = []
                position = first
                while position < end:
                    pieces.append(self._read_block(file, position, end))
                    position += len(pieces[-1])
                yield np.concatenate(pieces)

    def _read_block(self, file: IO[bytes], start: int, stop: int) -> np.ndarray:
        """The values from `start` on that make a rectangle: some whole rows, or a part of one."""
        row, place_in_row = divmod(start, self.repeat)
        width = min(self.repeat - place_in_row, stop - start)
        rows = 1
        if place_in_row == 0:
            whole_rows = (stop - start) // self.repeat
            rows = max(1, min(whole_rows, MOST_READ_BYTES // self.row_bytes))
        item_bytes = self.dtype.itemsize
        offset = self.offset + row * self.row_bytes + place_in_row * item_bytes
        length = (rows - 1) * self.row_bytes + width * item_bytes
        data = fits.read_exactly(file, self.path, offset, np.uint8, length)
        block = np.ndarray((rows, width), self.dtype, data, strides=(self.row_bytes, item_bytes))
        return block.ravel()


@dataclass(frozen=True, kw_only=True)
class AsciiColumn(Column):
    """A column of a FITS ASCII table, as healpy and the Fortran tools once wrote for spectra."""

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
                cells = np.ndarray(rows, f"S{self.width}", data, strides=(self.row_bytes,))
                try:
                    yield np.char.replace(cells, b"D", b"E").astype(float)
                except ValueError as error:
                    raise S2dwError(f"{self.path}, column {self.name}: {error}") from error


def table_columns(path: Path, unit: fits.Unit) -> list[Column]:
    """Returns the numeric columns of a FITS table, or none if the unit is not a table.

    Raises:
        S2dwError: If its header does not describe them.
    """
    if unit.text("XTENSION") not in ("BINTABLE", "TABLE") or unit.image_shape:
        return []
    try:
        if unit.text("XTENSION") == "TABLE":
            return list(_ascii_columns(path, unit))
        return list(_binary_columns(path, unit))
    except (KeyError, TypeError, ValueError) as error:
        raise S2dwError(
            f"{path} is damaged: its table's columns cannot be read ({error})"
        ) from error


def _form_of(unit: fits.Unit, number: int) -> re.Match[str]:
    text = unit.text(f"TFORM{number}")
    form = _FORM.match(text.upper())
    if not form:
        raise ValueError(f"TFORM{number} is {text!r}")
    return form


def _common_fields(path: Path, unit: fits.Unit, number: int) -> dict[str, Any]:
    """What both kinds of table say of a column. FITS numbers them from 1."""
    header = unit.header
    blanks = (header.get(f"TNULL{number}"), header.get("BAD_DATA"))
    return {
        "path": path,
        "name": unit.text(f"TTYPE{number}"),
        "units": unit.text(f"TUNIT{number}") or unit.text("BUNIT"),
        "scale": float(header.get(f"TSCAL{number}", 1)),
        "zero": float(header.get(f"TZERO{number}", 0)),
        "blanks": tuple(blank for blank in blanks if isinstance(blank, int | float)),
    }


def _ascii_columns(path: Path, unit: fits.Unit) -> Iterator[Column]:
    rows, row_bytes = unit.shape
    for number in range(1, unit.header["TFIELDS"] + 1):
        form = _form_of(unit, number)
        if form["letter"] != "A":
            yield AsciiColumn(
                shape=(rows,),
                dtype=np.dtype(int if form["letter"] == "I" else float),
                offset=unit.offset + unit.header[f"TBCOL{number}"] - 1,
                row_bytes=row_bytes,
                width=int(form["width"]),
                **_common_fields(path, unit, number),
            )


def _binary_columns(path: Path, unit: fits.Unit) -> Iterator[Column]:
    rows, row_bytes = unit.shape
    offset_in_row = 0
    for number in range(1, unit.header["TFIELDS"] + 1):
        form = _form_of(unit, number)
        repeat = int(form["repeat"] or 1)
        if repeat == 0:
            continue
        if form["letter"] not in _TYPES:
            offset_in_row += math.ceil(repeat * _OTHER_WIDTHS[form["letter"]])
            continue
        dtype = np.dtype(_TYPES[form["letter"]])
        cell_bytes = repeat * dtype.itemsize
        if offset_in_row + cell_bytes > row_bytes:
            raise ValueError("they are wider than its rows")
        yield TableColumn(
            shape=(rows * repeat,),
            dtype=dtype,
            offset=unit.offset + offset_in_row,
            row_bytes=row_bytes,
            repeat=repeat,
            **_common_fields(path, unit, number),
        )
        offset_in_row += cell_bytes


def choose_column(
    path: Path, names: Sequence[str], wanted: str | int, keyword: str = "`field`"
) -> int:
    """Returns the position of the column that is `wanted`: a name in any case, or a number from 0.

    Raises:
        S2dwError: If there is none. It lists the choices for the caller's `keyword`.
    """
    text = str(wanted).strip().lower()
    lower_names = [name.lower() for name in names]
    if text and text in lower_names:
        return lower_names.index(text)
    if text.isdecimal() and int(text) < len(names):
        return int(text)
    raise S2dwError(f"{path} has no field {wanted!r}; {keyword} takes {list_columns(names)}")


def list_columns(names: Sequence[str]) -> str:
    """Returns the numbers and names of columns, for a message."""
    return abridged([f"{i} ({name})" if name else str(i) for i, name in enumerate(names)])


def abridged(items: Sequence[str]) -> str:
    """Returns a list for a message, without its middle if it is long."""
    if len(items) > MOST_LISTED:
        items = [*items[: MOST_LISTED - 2], "...", items[-1]]
    return ", ".join(items) or "nothing"
