"""Tables of numbers, as editors, spreadsheets and Fortran write them."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, islice, takewhile
from pathlib import Path
from statistics import mode
from typing import Any, NoReturn

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Ranks
from s2dw_mpi.parallel.resources import require_memory

from .cells import FORMATS as FORMATS
from .cells import decode as decode
from .cells import filled_count, is_missing, is_number, parse_number
from .detect import container

# The memory that parsing takes, over the size of the text: by numpy, and cell by cell.
PLAIN_COPIES = 4
OTHER_COPIES = 16
# A table's width is the commonest in this many rows, so a fault in the first is blamed on that row.
ROWS_FOR_WIDTH = 25
# Fortran's D exponents are looked for in this much of the end, which is numbers and no header.
TAIL_BYTES = 4096

# The names of a column of degrees l, and of the other columns that mark a line as the header.
DEGREE = re.compile(r"\$?\\?(l|el|ells?|\N{SCRIPT SMALL L})\$?|multipoles?|degree")
_COORDINATE = re.compile(rf"{DEGREE.pattern}|lat(itude)?|real")
_UNIT = re.compile(r"\W*|1|none|deg.*|.*\^.*|[mu\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]?k\W?2?")
_UNITS_AFTER_NAME = re.compile(r" *\[[^]]*\]| +\([^)]*\)")
_COLUMN_NUMBER = re.compile(r"^\d+:")  # CLASS names its columns 1:l 2:TT.
_COMMENT = re.compile(r"[#!%]|//")
# These stand for missing values. As comments, they would hide the rest of their row.
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
# Commas, bars or blanks part cells. Two tabs in a row have an empty cell between them.
_SEPARATOR = re.compile(r"\s*[,|]\s*|[ ]*\t[ ]*(?=\t)|\s+")
# Where spaces alone part two numbers, the tabs of a line only align its columns.
_SPACES_PART_NUMBERS = re.compile(r"(^|\t) *[-+.\d][-+.\deEdD]* +[-+.]*\d[-+.\deEdD]*(\s|$)")
# Fortran programs, such as those of the World Magnetic Model, end a table with lines of nines.
_CLOSING_LINE = re.compile(r"(?m)^[ \t]*9{20,}[ \t]*$")
# What a slip makes of a first number: one with junk on it, a sign alone, or a stray letter. The
# letters l, m, n, q and r are left out, as they are names of columns.
_MISTYPED_NUMBER = re.compile(r"\W*\d.*|[^\w\s]+|[a-kops-z]", re.I)
_CLEAN = str.maketrans({"\N{MINUS SIGN}": "-", '"': None, "'": None, "\ufeff": None, "\x1a": None})


@dataclass(frozen=True)
class Table:
    """The numbers of a text file.

    Attributes:
        text: The file.
        values: Indexed by [row, column]. Cells that are empty, NA or NaN are NaN.
        names: Of the columns, in lower case. It is empty if no line above names every column.
        preamble: The lines above the numbers.
        first_line: The number of the line, from 1, that holds the first row.
    """

    text: "Text"
    values: np.ndarray
    names: list[str]
    preamble: list[str]
    first_line: int

    def refuse(self, row: int, problem: str) -> NoReturn:
        """Raises an `S2dwError` that names the row's line."""
        number, _ = next(islice(self.text.rows(self.first_line), row, None))
        raise S2dwError(f"{self.text.path}, line {number}: {problem}")

    def require(self, good: np.ndarray, problem: str) -> None:
        """Refuses the first row that is not `good`, which has one or more truth values for each."""
        if not good.all():
            self.refuse(int(np.argwhere(~good)[0, 0]), problem)

    def finite(self, columns: Any = slice(None)) -> np.ndarray:
        """Returns the values in these columns, and refuses a row in which one is not finite."""
        self.require(np.isfinite(self.values[:, columns]), "a value is missing or not finite")
        return self.values[:, columns]


@dataclass(frozen=True)
class Text:
    """A text file in memory. Its lines are numbered from 1.

    Attributes:
        path: The file's name, for messages.
        data: Its text in UTF-8, with lines that end in a line feed.
    """

    path: Path
    data: bytes

    def lines(self, first: int = 1) -> Iterator[str]:
        """Returns the lines from the one with this number on."""
        return islice(io.TextIOWrapper(io.BytesIO(self.data), "utf-8"), first - 1, None)

    def rows(self, first: int = 1) -> Iterator[tuple[int, list[str]]]:
        """Yields the number and the cells of each line that is not empty or a comment."""
        for number, line in enumerate(self.lines(first), first):
            before_comment = _COMMENT.split(line.translate(_CLEAN), maxsplit=1)[0]
            cells = _cells(before_comment)
            if any(cells):
                yield number, cells

    def number(self, line: int, cell: str) -> float:
        """Returns the number in a cell of this line, as `parse_number` does."""
        return parse_number(self.path, line, cell)

    def keyed(self, key: str) -> "Text":
        """Returns what follows a key on the lines that begin with it. The others are left empty."""
        pattern = rf"(?mi)^(?:[ \t]*(?:{key})[ \t](.*)|.*)$".encode()
        return Text(self.path, re.sub(pattern, rb"\1", self.data))

    @cached_property
    def table(self) -> Table:
        """The table of the whole file, which is parsed only once."""
        return self.table_from(1)

    def numeric_rows(self, count: int, first: int = 1) -> list[tuple[int, list[str]]]:
        """Returns the table's first rows, for telling what it is without parsing it."""
        rows = dropwhile(lambda row: not _starts_numbers(row[1]), self.rows(first))
        return list(islice(rows, count))

    def table_from(self, line: int) -> Table:
        """Returns the table that begins on this line or after it.

        Raises:
            S2dwError: If there is none, a row is malformed, or there is no memory to parse it.
        """
        first_rows = self.numeric_rows(ROWS_FOR_WIDTH, line)
        if not first_rows:
            raise S2dwError(f"{self.path} is not {FORMATS} or a text table of numbers")
        first_line = first_rows[0][0]
        width = self._width(first_rows)
        first_line = self._damaged_first_line(line, first_line, width) or first_line
        lines_above = islice(self.lines(), first_line - 1)
        preamble = [text.strip() for text in lines_above if text.strip(" \t,;\n")]
        names = _column_names(preamble, width)

        _require_room(self.path, PLAIN_COPIES * len(self.data))
        values = self._plain_values(first_line)
        if values is not None and values.shape[1] != width:
            # If no name shows a column between two tabs, and no row fills it, there is none.
            only_aligned = "\t" in next(self.lines(first_line)) and not (names and all(names))
            if only_aligned:
                names = _column_names(preamble, values.shape[1])
            else:
                values = None
        if values is None:
            _require_room(self.path, OTHER_COPIES * len(self.data))
            values, names = self._any_values(first_line, width, names)
        return Table(self, values, names, preamble, first_line)

    def _width(self, first_rows: list[tuple[int, list[str]]]) -> int:
        """The commonest width of the rows, but for those of m = 0, which may lack their sine."""
        widths = [filled_count(cells) for _, cells in first_rows if not _has_order_zero(cells)]
        if widths:
            return mode(widths)
        zonal_width = mode(filled_count(cells) for _, cells in first_rows)
        later_rows = self.rows(first_rows[-1][0])
        others = (filled_count(cells) for _, cells in later_rows if not _has_order_zero(cells))
        return max(zonal_width, next(others, 0))

    def _damaged_first_line(self, start: int, first_line: int, width: int) -> int | None:
        """A row between the header and the numbers that has lost only its first value, if any.

        It would otherwise pass for a part of the header, and be dropped without a word.
        """
        rows_above = list(takewhile(lambda row: row[0] < first_line, self.rows(start)))
        if len(rows_above) < 2:
            return None
        _, header = rows_above[-2]
        line, cells = rows_above[-1]
        is_header = len(header) == width and all(header) and not any(map(is_number, header))
        is_row = len(cells) >= width and all(map(is_number, cells[1:]))
        has_fractions = any("." in cell for cell in cells[1:])
        is_first_damaged = not cells[0] or len(cells) > width
        return line if is_header and is_row and has_fractions and is_first_damaged else None

    def _plain_values(self, first: int) -> np.ndarray | None:
        """From numpy's compiled parser, or None for a table with anything unusual in it."""
        first_row = next(self.lines(first))
        delimiter = next((mark for mark in ";," if mark in first_row), None)
        text = self
        if re.search(rb"\d[Dd][+-]?\d", self.data[-TAIL_BYTES:]):
            text = Text(self.path, self.data.translate(bytes.maketrans(b"Dd", b"ee")))
        try:
            return np.loadtxt(text.lines(first), delimiter=delimiter, ndmin=2)
        except ValueError:
            return None

    def _any_values(self, first: int, width: int, names: list[str]) -> tuple[np.ndarray, list[str]]:
        """The values, parsed cell by cell, and the names of the columns that hold them."""
        rows = dict(self.rows(first))
        _make_room_for_sines(list(rows.values()), width)
        for number, cells in rows.items():
            if not filled_count(cells) <= width <= len(cells):
                raise S2dwError(
                    f"{self.path}, line {number}: {filled_count(cells)} columns, and the table has "
                    f"{width}"
                )
        columns = _numeric_columns(list(rows.values()), width, has_names=bool(names))
        values = [
            [parse_number(self.path, number, cells[column]) for column in columns]
            for number, cells in rows.items()
        ]
        if names:
            names = [names[column] for column in columns]
        return np.array(values), names


def read_text(path: Path) -> Text:
    """Returns a text file, which is not yet parsed.

    Raises:
        S2dwError: If it is absent, empty or not text, or there is no memory for it.
    """
    kind = container(path)
    if kind not in ("text", "binary"):
        raise S2dwError(f"{path} is a binary file ({kind}); expected a text table")
    _require_room(path, PLAIN_COPIES * path.stat().st_size)
    text = _SPREADSHEET_ERROR.sub("nan", decode(path))
    return Text(path, _CLOSING_LINE.sub("", text).encode())


def read_table(path: Path) -> Table:
    """Returns the table of numbers in a text file.

    Raises:
        S2dwError: If the file holds none, or with the line of a row that is malformed.
    """
    return read_text(path).table


def _require_room(path: Path, size: float) -> None:
    require_memory(Ranks(), f"parsing {path} on one rank", lambda ranks: size)


def _cells(line: str) -> list[str]:
    line = line.strip()
    if ";" in line:
        cells = line.replace(",", ".").split(";")
    elif _has_decimal_commas(line):
        cells = line.replace(",", ".").split()
    elif "\t" in line and "," not in line and _SPACES_PART_NUMBERS.search(line):
        cells = line.split()
    else:
        cells = _SEPARATOR.split(line.strip("|"))
    return [cell.strip() for cell in cells]


def _has_order_zero(cells: list[str]) -> bool:
    """Whether a row could be l, m = 0 and some values."""
    return len(cells) > 2 and cells[0].isdecimal() and cells[1] == "0"


def _make_room_for_sines(rows: list[list[str]], width: int) -> None:
    """Adds empty cells to the rows of m = 0, if all of them lack S, or S and its error.

    The cells that follow C are emptied too, since their columns are not known.
    """
    zonal_rows = [cells for cells in rows if _has_order_zero(cells)]
    lengths = {len(cells) for cells in zonal_rows}
    if width >= 4 and lengths in ({width - 1}, {width - 2}):
        for cells in zonal_rows:
            cells[3:] = [""] * (width - 3)


def _has_decimal_commas(line: str) -> bool:
    """Whether blanks part the cells, and each comma lies inside a number, as in "2 0,5 1,25"."""
    if "." in line or re.search(r",\s", line):
        return False
    return bool(re.search(r"\d,\d[^,]*\s", line))


def _starts_numbers(cells: list[str]) -> bool:
    """Tells a first row, even with a slip in it, from a title with a year or a row of names."""
    numbers = sum(map(is_number, cells))
    filled = sum(not is_missing(cell) for cell in cells)
    is_mostly_numbers = 2 * numbers >= filled
    first = cells[0]
    if is_number(first):
        return is_mostly_numbers
    if first and is_missing(first) and numbers == filled > 0:
        return True  # An empty first cell is not enough: pandas writes the header ",0,1".
    return is_mostly_numbers and filled > 1 and bool(_MISTYPED_NUMBER.fullmatch(first))


def _column_names(preamble: list[str], width: int) -> list[str]:
    """From the nearest line above the numbers that has a name for each column, and is not units."""
    candidates: list[list[str]] = []
    for line in reversed(preamble):
        candidates += _readings_as_names(line, width)
    for names in candidates:
        if any(map(_COORDINATE.fullmatch, names)):
            return names
    for names in candidates:
        if not all(map(_UNIT.fullmatch, names)):
            return names
    return []


def _readings_as_names(line: str, width: int) -> Iterator[list[str]]:
    """The ways to split a line into `width` names: with blanks inside the names, and without."""
    line = line.lstrip("#!%/ ").translate(_CLEAN).lower()
    line = _UNITS_AFTER_NAME.sub("", line)
    without_runs_of_tabs = re.sub(r"\s*\t\s*", "\t", line)
    with_blanks = re.split(r"\s*[,;]\s*|\t", line)
    for cells in (with_blanks, _cells(line), _cells(without_runs_of_tabs)):
        names = [_COLUMN_NUMBER.sub("", cell.strip()) for cell in cells]
        if filled_count(names) == width:
            yield names[:width]
        elif filled_count(names) == width - 1 and DEGREE.fullmatch(names[0]):
            yield ["", *names[: width - 1]]  # R does not name its column of row names.


def _numeric_columns(rows: list[list[str]], width: int, *, has_names: bool) -> list[int]:
    """Leaves out a column of remarks or row names, which holds no number.

    Without names only the last column may go, since the others are known by their places.
    """
    columns = []
    for column in range(width):
        may_be_words = has_names or (column == width - 1 and len(rows) > 1)
        if not may_be_words or any(is_number(cells[column]) for cells in rows):
            columns.append(column)
    return columns
