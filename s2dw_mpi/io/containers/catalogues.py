"""Catalogues: tables with a position on each row, whose other columns are kept as text."""

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import unit_factor

from . import fits
from .cells import decode, filled_count, is_missing, is_number, parse_number
from .columns import abridged
from .detect import container
from .reports import without_formula

_SEPARATORS = ",;\t| "  # In the order in which they are tried. A space stands for any blanks.
_NAME_AND_UNITS = re.compile(
    r"(.+?)\s*[(\[](.*)[)\]]|(.+)[ _](deg|degrees?|rad|radians?)", re.IGNORECASE
)
_DEGREES = re.compile(r"|d|deg.*|decimal deg.*|\N{DEGREE SIGN} ?[ne]?", re.IGNORECASE)
_RULE = re.compile(r"[-=+|,;\"\s\x1a]*")  # An empty row, or a line that is drawn under a header.
# A signed number, or one such as -12:30:00, begins as a formula does, but can run nothing.
_DIGITS_AND_SIGNS = re.compile(r"[-+\d.,: ]*")


@dataclass(frozen=True)
class Catalogue:
    """The cells of a table, as text.

    Attributes:
        path: The file.
        headings: Those of the columns, as the file spells them.
        units: Of each column, if the file gives them apart from its heading.
        rows: The cells of each row.
        lines: The number from 1 of each row's line, or in FITS of the row.
        line_word: What a message calls those numbers.
    """

    path: Path
    headings: list[str]
    units: list[str]
    rows: list[list[str]]
    lines: Sequence[int]
    line_word: str = "line"

    @property
    def names(self) -> list[str]:
        """The headings in lower case, without their units."""
        return [plain_name(heading) for heading in self.headings]

    def degrees(self, column: int) -> np.ndarray:
        """Returns a column of angles in degrees, with NaN where one is missing.

        Raises:
            S2dwError: If its units are not those of an angle, or a cell holds no finite number.
        """
        heading = self.headings[column]
        units = self.units[column] or _name_and_units(heading)[1]
        factor = _degrees_in(units)
        if factor is None:
            raise S2dwError(f"{self.path} has {heading} in {units!r}; expected degrees or radians")

        angles = np.zeros(len(self.rows))
        for row, cells in enumerate(self.rows):
            cell = _as_number(cells[column])
            if not is_number(cell) and not is_missing(cell):
                self.refuse(row, f"expected {heading} as a decimal number, and found {cell!r}")
            angles[row] = parse_number(self.path, self.lines[row], cell)
        if np.isinf(angles).any():
            self.refuse(int(np.isinf(angles).argmax()), f"{heading} is not finite")
        return factor * angles

    def refuse(self, row: int, problem: str) -> NoReturn:
        """Raises an `S2dwError` that says where a row is in the file."""
        raise S2dwError(f"{self.path}, {self.line_word} {self.lines[row]}: {problem}")


def plain_name(heading: str) -> str:
    """Returns a column's name in lower case, without any units."""
    return _name_and_units(heading)[0].lower()


def _name_and_units(heading: str) -> tuple[str, str]:
    match = _NAME_AND_UNITS.fullmatch(heading.strip())
    if not match:
        return heading.strip(), ""
    name, units = (group for group in match.groups() if group is not None)
    return name, units.strip()


def _degrees_in(units: str) -> float | None:
    """The degrees in one of these units, or None if they are not those of an angle."""
    units = units.strip("[]() ")
    if _DEGREES.fullmatch(units) and not units.lower().endswith(("west", "south", "_w", "_s")):
        return 1
    return unit_factor(units.lower().removesuffix("s"), "deg")


def _as_number(cell: str) -> str:
    """A comma that is left in a cell is a decimal comma."""
    return cell.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")


def read_catalogue(path: Path, is_header: Callable[[list[str]], bool], expected: str) -> Catalogue:
    """Reads a table in text or FITS.

    Args:
        path: The file.
        is_header: Tells whether some headings are those of the table that is wanted. Any titles
            above them, or other tables, are passed over.
        expected: What a message says if no headings will do.

    Returns:
        The table.

    Raises:
        S2dwError: If there is no such table, or a row has the wrong number of cells.
    """
    kind = container(path)
    if kind == "fits":
        return _fits_catalogue(path, is_header, expected)
    if kind not in ("text", "binary"):
        raise S2dwError(f"{path} is a binary file ({kind}); expected a table in text or FITS")

    lines = decode(path).replace("\ufeff", "").split("\n")
    for number, line in enumerate(lines, 1):
        separators = [mark for mark in _SEPARATORS if is_header(_headings(line, mark))]
        if separators:
            return _first_that_fits(path, lines, number, separators)
    raise S2dwError(f"{path} has no line of headings with {expected}")


def _headings(line: str, separator: str) -> list[str]:
    line = line.lstrip("#%! ")
    if separator == " ":
        line = re.sub(r" +(?=[(\[])", "", line)  # This keeps "lat (deg)" in one cell.
    try:
        cells = next(_split([line], separator))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells[: filled_count(cells)]]


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    if separator == "|":
        lines = (line.strip().removeprefix("|") for line in lines)
    # The line feeds are put back, since a quoted cell may hold one.
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)


def _first_that_fits(path: Path, lines: list[str], header: int, separators: list[str]) -> Catalogue:
    """Tabs may part the cells or only align them, for example, and the rows show which."""
    errors = []
    for separator in separators:
        try:
            return _text_catalogue(path, lines, header, separator)
        except S2dwError as error:
            errors.append(error)
    raise errors[0]


def _text_catalogue(path: Path, lines: list[str], header: int, separator: str) -> Catalogue:
    headings = _headings(lines[header - 1], separator)
    width = len(headings)
    rows = {}
    for number, cells in _rows_below(path, lines, header, separator):
        if not filled_count(cells) <= width <= len(cells):
            raise S2dwError(
                f"{path}, line {number}: it has {len(cells)} cells, and the table {width} columns"
            )
        rows[number] = cells[:width]

    units = [""] * width
    if rows and _is_row_of_units(rows[min(rows)]):
        units = rows.pop(min(rows))
    return Catalogue(path, headings, units, list(rows.values()), list(rows))


def _rows_below(
    path: Path, lines: list[str], header: int, separator: str
) -> Iterator[tuple[int, list[str]]]:
    """The number of each row's line and its cells, without comments and empty rows."""
    numbers_in_row: list[int] = []

    def lines_of_rows() -> Iterator[str]:
        for number, line in enumerate(lines[header:], header + 1):
            is_inside_quotes = bool(numbers_in_row)
            is_no_row = line.lstrip().startswith("#") or _RULE.fullmatch(line)
            if is_inside_quotes or not is_no_row:
                numbers_in_row.append(number)
                yield line

    try:
        for cells in _split(lines_of_rows(), separator):
            yield numbers_in_row[0], cells
            numbers_in_row.clear()
    except csv.Error as error:
        raise S2dwError(f"{path}, line {numbers_in_row[0]}: {error}") from None


def _is_row_of_units(cells: list[str]) -> bool:
    if any(is_number(_as_number(cell)) for cell in cells):
        return False
    angles = [cell for cell in cells if cell.strip() and _degrees_in(cell)]
    return len(angles) >= 2


def _fits_catalogue(path: Path, is_header: Callable[[list[str]], bool], expected: str) -> Catalogue:
    all_headings = []
    for number, unit in enumerate(fits.read_units(path)):
        columns = range(1, unit.header.get("TFIELDS", 0) + 1)
        headings = [unit.text(f"TTYPE{column}") for column in columns]
        if is_header(headings):
            units = [unit.text(f"TUNIT{column}") for column in columns]
            rows = _fits_rows(path, number)
            return Catalogue(path, headings, units, rows, range(1, len(rows) + 1), "row")
        all_headings += headings
    raise S2dwError(
        f"{path} has the columns {abridged(all_headings)}, and no table with {expected}"
    )


def _fits_rows(path: Path, number: int) -> list[list[str]]:
    from astropy.table import Table  # here, since astropy is slow to import

    try:
        with warnings.catch_warnings(action="ignore"):
            table = Table.read(path, format="fits", hdu=number, character_as_bytes=False)
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise S2dwError(f"{path} is truncated or damaged: {error}") from error
    columns = [[_fits_text(cell) for cell in column] for column in table.itercols()]
    return [list(cells) for cells in zip(*columns, strict=True)]


def _fits_text(cell: object) -> str:
    """A null is an empty cell, and the values of an array are parted by spaces."""
    if cell is np.ma.masked:
        return ""
    if isinstance(cell, np.ndarray):
        return " ".join(_fits_text(value) or "nan" for value in cell.ravel())
    return str(cell).rstrip()


def write_catalogue(path: Path, catalogue: Catalogue, columns: dict[str, np.ndarray]) -> None:
    """Writes a catalogue as CSV, followed by more `columns`, in which NaN is left empty."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*map(_safe_cell, catalogue.headings), *columns])
        for cells, *values in zip(catalogue.rows, *columns.values(), strict=True):
            numbers = ["" if np.isnan(value) else str(value) for value in values]
            writer.writerow([*map(_safe_cell, cells), *numbers])


def _safe_cell(text: str) -> str:
    if is_number(text.strip()) or _DIGITS_AND_SIGNS.fullmatch(text):
        return text
    return without_formula(text)
