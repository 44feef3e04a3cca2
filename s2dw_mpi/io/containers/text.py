"""Tables of numbers, as editors, spreadsheets and Fortran write them."""

import codecs
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, islice
from pathlib import Path
from statistics import mode
from typing import Any, NoReturn

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Ranks
from s2dw_mpi.parallel.resources import require_memory

from .detect import container
from .fits import open_bytes

# The memory of parsing, over the size of the text: by numpy, and cell by cell.
PLAIN_COPIES, OTHER_COPIES = 4, 16
ROWS_FOR_WIDTH = 25
FORMATS = "FITS, HDF5, netCDF, MATLAB, .npy"
DEGREE = re.compile(r"\$?\\?(l|el|ells?|\N{SCRIPT SMALL L})\$?|multipoles?|degree")
_COORDINATE = re.compile(rf"{DEGREE.pattern}|lat(itude)?|real")
_UNIT = re.compile(r"\W*|1|none|deg.*|.*\^.*|[mu\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]?k\W?2?")
_BRACKETED = re.compile(r" *\[[^]]*\]| +\([^)]*\)")  # units after a name
_MISSING = ("", "na", "n/a", "null", "--")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(r"[#!%]|//")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+|[+-]\d{3})?|nan|inf(inity)?)", re.I)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d{3}$)")  # Fortran drops the E from 1.0E-100
_CLEAN = str.maketrans({"\N{MINUS SIGN}": "-", '"': None, "'": None, "\ufeff": None, "\x1a": None})


@dataclass(frozen=True)
class Table:
    """Cells that are empty, NA or NaN are NaN. A reader says where it cannot take them."""

    text: "Text"
    values: np.ndarray  # [row, column]
    names: list[str]  # in lower case; empty if no line above the numbers names every column
    preamble: list[str]  # the lines above the numbers
    first_line: int

    def refuse(self, row: int, problem: str) -> NoReturn:
        """Raises an error that names the row's line."""
        number, _ = next(islice(self.text.rows(self.first_line), row, None))
        raise S2dwError(f"{self.text.path}, line {number}: {problem}")

    def require(self, good: np.ndarray, problem: str) -> None:
        """`good` has a truth value, or several, for each row."""
        if not good.all():
            self.refuse(int(np.argwhere(~good)[0, 0]), problem)

    def finite(self, columns: Any = slice(None)) -> np.ndarray:
        self.require(np.isfinite(self.values[:, columns]), "a value is missing or not finite")
        return self.values[:, columns]


def decode(path: Path) -> str:
    with open_bytes(path) as file:
        data = file.read()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # Only comments and names can hold other than ASCII, so a wrong code page does no harm.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise S2dwError(f"{path} is not {FORMATS} or text")
    return text


def _cells(line: str) -> list[str]:
    if ";" in line or (re.search(r"\d,\d[^,]*\s", line.strip()) and not re.search(r",\s|\.", line)):
        cells = re.split(";" if ";" in line else r"\s+", line.strip().replace(",", "."))
    else:
        cells = re.split(r"\s*[,|]\s*|[ ]*\t[ ]*(?=\t)|\s+", line.strip().strip("|"))
    return [cell.strip() for cell in cells]


def _filled(cells: list[str]) -> int:
    """How many cells there are, without the empty ones at the end."""
    return max((i for i, cell in enumerate(cells, 1) if cell), default=0)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _starts_numbers(cells: list[str]) -> bool:
    """Tells a first row, even with a slip in it, from a title with a year or a row of names."""
    numbers, filled = sum(map(_is_number, cells)), sum(c.lower() not in _MISSING for c in cells)
    if _is_number(cells[0]):
        return 2 * numbers >= filled
    return (
        bool(re.fullmatch(r"\W*\d.*|[^\w\s]+|[a-kops-z]", cells[0], re.I))
        and 2 * numbers >= filled > 1
    )


def _names(preamble: list[str], width: int) -> list[str]:
    """From the nearest line above the numbers that has a name for each column, and is not units."""
    found = []
    for line in reversed(preamble):
        line = _BRACKETED.sub("", line.lstrip("#!%/ ").translate(_CLEAN).lower())
        for cells in (re.split(r"\s*[,;]\s*|\t", line), _cells(line)):
            names = [re.sub(r"^\d+:", "", cell.strip()) for cell in cells]  # CLASS has 1:l 2:TT
            if _filled(names) == width:
                found.append(names[:width])
            elif _filled(names) == width - 1 and DEGREE.fullmatch(names[0]):
                found.append(["", *names[: width - 1]])  # R does not name its row names
    known = [names for names in found if any(map(_COORDINATE.fullmatch, names))]
    return next(iter(known + [n for n in found if not all(map(_UNIT.fullmatch, n))]), [])


@dataclass(frozen=True)
class Text:
    path: Path
    data: bytes  # in UTF-8, with lines that end in a line feed

    def lines(self, first: int = 1) -> Iterator[str]:
        return islice(io.TextIOWrapper(io.BytesIO(self.data), "utf-8"), first - 1, None)

    def rows(self, first: int = 1) -> Iterator[tuple[int, list[str]]]:
        """The number and the cells of each line that is not empty or a comment."""
        for number, line in enumerate(self.lines(first), first):
            cells = _cells(_COMMENT.split(line.translate(_CLEAN), maxsplit=1)[0])
            if any(cells):
                yield number, cells

    def number(self, line: int, cell: str) -> float:
        if cell.lower() in _MISSING:
            return math.nan
        if not _is_number(cell):
            raise S2dwError(f"{self.path}, line {line}: expected a number, and found {cell[:30]!r}")
        return float(_BARE_EXPONENT.sub("e", cell.lower().replace("d", "e")))

    def keyed(self, key: str) -> "Text":
        """What follows a key on the lines that begin with it. The other lines are left empty."""
        pattern = rf"(?mi)^(?:[ \t]*(?:{key})[ \t](.*)|.*)$".encode()
        return Text(self.path, re.sub(pattern, rb"\1", self.data))

    @cached_property
    def table(self) -> Table:
        return self.table_from(1)

    def numeric_rows(self, count: int, first: int = 1) -> list[tuple[int, list[str]]]:
        """The first rows of the table, for telling what it is without parsing it."""
        rows = dropwhile(lambda row: not _starts_numbers(row[1]), self.rows(first))
        return list(islice(rows, count))

    def table_from(self, line: int) -> Table:
        if not (start := self.numeric_rows(ROWS_FOR_WIDTH, line)):
            raise S2dwError(f"{self.path} is not {FORMATS} or a text table of numbers")
        # The width is the usual one, so that a fault in the first row is blamed on that row.
        first, width = start[0][0], mode(_filled(cells) for _, cells in start)
        preamble = [
            text.strip() for text in islice(self.lines(), first - 1) if text.strip(" \t,;\n")
        ]
        names = _names(preamble, width)
        _require_room(self.path, PLAIN_COPIES * len(self.data))
        if (values := self._plain_values(first, width)) is None:
            _require_room(self.path, OTHER_COPIES * len(self.data))
            values, names = self._any_values(first, width, names)
        return Table(self, values, names, preamble, first)

    def _plain_values(self, first: int, width: int) -> np.ndarray | None:
        """From numpy's compiled parser, or None for a table with anything unusual in it."""
        text, line = self, next(self.lines(first))
        delimiter = next((mark for mark in ";," if mark in line), None)
        if re.search(rb"\d[Dd][+-]?\d", self.data[-4096:]):
            text = Text(self.path, self.data.translate(bytes.maketrans(b"Dd", b"ee")))
        try:
            values = np.loadtxt(text.lines(first), delimiter=delimiter, ndmin=2)
        except ValueError:
            return None
        return values if values.shape[1] == width else None

    def _any_values(self, first: int, width: int, names: list[str]) -> tuple[np.ndarray, list[str]]:
        """Leaves out a column of remarks or row names, which holds no number."""
        rows = dict(self.rows(first))
        for number, cells in rows.items():
            if not _filled(cells) <= width <= len(cells):
                raise S2dwError(
                    f"{self.path}, line {number}: {_filled(cells)} columns, and the table has "
                    f"{width}"
                )
        optional = range(width) if names else [width - 1] * (len(rows) > 1)
        kept = [
            i
            for i in range(width)
            if i not in optional or any(_is_number(c[i]) for c in rows.values())
        ]
        values = [[self.number(number, cells[i]) for i in kept] for number, cells in rows.items()]
        return np.array(values), [names[i] for i in kept] if names else []


def _require_room(path: Path, size: float) -> None:
    require_memory(Ranks(), f"parsing {path} on one rank", lambda ranks: size)


def read_text(path: Path) -> Text:
    container(path)  # names a file that is absent, empty or of a kind that cannot be read
    _require_room(path, PLAIN_COPIES * path.stat().st_size)
    return Text(path, decode(path).replace("\r\n", "\n").replace("\r", "\n").encode())


def read_table(path: Path) -> Table:
    return read_text(path).table
