"""Text tables that hold words as well as numbers, such as lists of files and of channels."""

import csv
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from s2dw_mpi.errors import S2dwError

from .cells import decode, filled_count, is_missing, parse_number

_REMARKS = re.compile(r"(remark|note|comment)s?|name|label|")
_NAME_AND_UNITS = re.compile(r"(\w+)\s*[(\[](.*)[)\]]")


@dataclass(frozen=True)
class Record:
    """One row of a table.

    Attributes:
        path: The table's file.
        line: The number of the row's line, from 1.
        cells: The text of each cell that is not empty, by the name of its column.
    """

    path: Path
    line: int
    cells: dict[str, str]

    def number(self, column: str) -> float:
        """Returns the number in a column, and raises `S2dwError` if something else is there."""
        return parse_number(self.path, self.line, self.cells[column])


@dataclass(frozen=True)
class _Header:
    line: int
    names: list[str]
    separator: str | None  # None stands for blanks.


def read_records(path: Path, columns: Mapping[str, str | None]) -> list[Record]:
    """Reads a table whose header, which may be a comment, names its columns in any order.

    Cells are parted by commas, semicolons, tabs or blanks, and may be quoted. A dash is an empty
    cell. Lines above the header, and a column of remarks, are passed over.

    Args:
        path: The file.
        columns: The names that it may use, in lower case. Every row must fill the first. Each
            has the units of its numbers, which the header may repeat, or None if it holds words.

    Returns:
        The rows below the header.

    Raises:
        S2dwError: With the line of a header or a row that is malformed.
    """
    lines = _numbered_lines(path)
    if not lines:
        return []
    header = _find_header(path, lines, columns)
    rows = {
        number: line
        for number, line in lines.items()
        if number > header.line and not line.lstrip().startswith("#")
    }
    # Tabs may only align the cells. They part them if blanks would give a row too many or few.
    has_tabs = header.separator is None and "\t" in lines[header.line]
    if has_tabs and not _blanks_fit(rows.values(), len(header.names)):
        header = replace(header, separator="\t")
    return [_record(path, number, line, header, columns) for number, line in rows.items()]


def listed_files(path: Path) -> list[Path]:
    """Returns the files that a list names, one on each line.

    A relative name is taken from the current folder, or failing that from the list's.
    """
    files = []
    for line in _numbered_lines(path).values():
        name = line.strip().strip('"')
        if not name or name.startswith("#"):
            continue
        beside_list = path.parent / name
        if beside_list.exists() and not Path(name).exists():
            files.append(beside_list)
        else:
            files.append(Path(name))
    return files


def _numbered_lines(path: Path) -> dict[int, str]:
    """Leaves out the lines that are empty, or are a spreadsheet's row of empty cells."""
    lines = enumerate(decode(path).splitlines(), 1)
    return {number: line for number, line in lines if line.strip('#,;" \t\x1a')}


def _split(line: str, separator: str | None) -> list[str]:
    if separator:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = shlex.split(line, comments=True)
    return [cell.strip() for cell in cells]


def _as_header(number: int, line: str, columns: Mapping[str, str | None]) -> _Header:
    text = line.lstrip("# ").lower()
    separator = next((mark for mark in ",;" if mark in text), None)
    if separator is None:
        text = re.sub(r" +(?=[(\[])", "", text)  # This keeps "fwhm (arcmin)" in one cell.
    try:
        names = _split(text, separator)
    except (ValueError, csv.Error):  # A title may have a lone apostrophe.
        names = []
    for index, name in enumerate(names):
        match = _NAME_AND_UNITS.fullmatch(name)
        if match and match[2] == (columns.get(match[1]) or "").lower():
            names[index] = match[1]
    return _Header(number, names[: filled_count(names)], separator)


def _problem_of(header: _Header, columns: Mapping[str, str | None]) -> str | None:
    for name in header.names:
        if name not in columns and not _REMARKS.fullmatch(name):
            return f"there is no column {name!r}"
        if name in columns and header.names.count(name) > 1:
            return f"two columns are named {name!r}"
    return None


def _find_header(path: Path, lines: dict[int, str], columns: Mapping[str, str | None]) -> _Header:
    """The first line that names the required column, and none that is unknown."""
    required, *optional = columns
    comments = [number for number, line in lines.items() if line.lstrip().startswith("#")]
    others = [number for number in lines if number not in comments]
    # A comment is the header only if no other line could be, and only above the first row.
    headers = [_as_header(number, lines[number], columns) for number in others]
    candidates = [header for header in headers if required in header.names]
    if not candidates:
        above = [number for number in comments if not others or number < others[0]]
        headers = [_as_header(number, lines[number], columns) for number in above]
        candidates = [header for header in headers if required in header.names]
    for header in candidates:
        if not _problem_of(header, columns):
            return header

    line = min(others or comments)
    problem = "there is no header"
    if candidates:
        line = candidates[-1].line
        problem = str(_problem_of(candidates[-1], columns))
    labels = [f"{name} ({columns[name]})" if columns[name] else name for name in optional]
    raise S2dwError(
        f"{path}, line {line}: {problem}; it must name the columns: {required}, and any of "
        f"{', '.join(labels)}"
    )


def _row_cells(line: str, header: _Header) -> list[str]:
    """Raises ValueError if the line does not have a cell for each column."""
    width = len(header.names)
    cells = _split(line, header.separator)
    if not filled_count(cells) <= width <= len(cells):
        raise ValueError(f"it has {len(cells)} cells, and the table {width} columns")
    return cells[:width]


def _blanks_fit(lines: Iterable[str], width: int) -> bool:
    try:
        return all(len(_split(line, None)) == width for line in lines)
    except ValueError:
        return False


def _record(
    path: Path, number: int, line: str, header: _Header, columns: Mapping[str, str | None]
) -> Record:
    try:
        row = _row_cells(line, header)
    except (ValueError, csv.Error) as error:
        raise S2dwError(f"{path}, line {number}: {error}") from None
    cells = {}
    for name, cell in zip(header.names, row, strict=True):
        if name not in columns or is_missing(cell) or cell.lower() in ("-", "nan"):
            continue
        if columns[name] and header.separator != ",":
            cell = cell.replace(",", ".")  # In a number, that is a decimal comma.
        cells[name] = cell
    required = next(iter(columns))
    if required not in cells:
        raise S2dwError(f"{path}, line {number}: it names no {required}")
    return Record(path, number, cells)
