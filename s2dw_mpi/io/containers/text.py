"""Tables of numbers, as editors, spreadsheets and Fortran write them."""

import codecs
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Ranks
from s2dw_mpi.parallel.resources import require_memory

from .fits import open_bytes

# The memory of parsing, over the size of the text: by numpy, and cell by cell.
PLAIN_COPIES, OTHER_COPIES = 4, 16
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
    values: np.ndarray  # [row, column]
    names: list[str]  # in lower case; empty if no line above the numbers names every column
    preamble: list[str]  # the lines above the numbers


def decode(path: Path) -> str:
    with open_bytes(path) as file:
        data = file.read()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # Only comments and names can hold other than ASCII, so a wrong code page does no harm.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise S2dwError(f"{path} is not FITS, HDF5, .npy or text")
    return text


def _cells(line: str) -> list[str]:
    if ";" in line or (re.search(r"\d,\d[^,]*\s", line.strip()) and not re.search(r",\s|\.", line)):
        cells = re.split(";" if ";" in line else r"\s+", line.strip().replace(",", "."))
    else:
        cells = re.split(r"\s*[,|]\s*|\s+", line.strip().strip("|"))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(path: Path, line: int, cell: str) -> float:
    if not _NUMBER.fullmatch(cell):
        raise S2dwError(f"{path}, line {line}: expected a number, and found {cell[:30]!r}")
    value = float(_BARE_EXPONENT.sub("e", cell.lower().replace("d", "e")))
    if not math.isfinite(value):
        raise S2dwError(f"{path}, line {line}: a value is not finite")
    return value


def _row(line: str) -> list[str]:
    return _cells(_COMMENT.split(line.translate(_CLEAN), maxsplit=1)[0])


def _lines(data: bytes, skipped: int = 0) -> Iterator[str]:
    return islice(io.TextIOWrapper(io.BytesIO(data), "utf-8"), skipped, None)


def _plain_values(data: bytes, first: int, cells: list[str]) -> np.ndarray | None:
    """From numpy's compiled parser, or None for a table with anything unusual or wrong in it."""
    line = next(_lines(data, first - 1))
    delimiter = next((mark for mark in ";," if mark in line), None)
    if re.search(r"\d[Dd][+-]?\d", line):
        data = data.translate(bytes.maketrans(b"Dd", b"ee"))
    try:
        values = np.loadtxt(_lines(data, first - 1), delimiter=delimiter, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == len(cells) and np.isfinite(values).all() else None


def _any_values(
    path: Path, data: bytes, first: int, names: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Leaves out a column that the header names and that holds no number, such as remarks."""
    numbered = enumerate(map(_row, _lines(data, first - 1)), first)
    rows = {number: cells for number, cells in numbered if cells}
    width = len(rows[first])
    for number, cells in rows.items():
        if len(cells) != width:
            raise S2dwError(
                f"{path}, line {number}: {len(cells)} columns, and line {first} has {width}"
            )
    kept = [
        i for i in range(width) if not names or any(_NUMBER.fullmatch(c[i]) for c in rows.values())
    ]
    values = [[_number(path, number, cells[i]) for i in kept] for number, cells in rows.items()]
    return np.array(values), [names[i] for i in kept] if names else []


def read_table(path: Path) -> Table:
    def require(size: float) -> None:
        require_memory(Ranks(), f"parsing {path} on one rank", lambda ranks: size)

    require(PLAIN_COPIES * (path.stat().st_size if path.is_file() else 0))
    data, preamble = decode(path).encode(), []
    for first, line in enumerate(_lines(data), 1):  # noqa: B007
        if (cells := _row(line)) and _NUMBER.fullmatch(cells[0]) and _mostly_numbers(cells):
            break
        if line.strip(" \t,;\n"):
            preamble.append(line.strip())
    else:
        raise S2dwError(f"{path} is not FITS, HDF5, .npy or a text table of numbers")
    headers = [_cells(line.lstrip("#!%/ ").translate(_CLEAN).lower()) for line in preamble]
    names = next((header for header in reversed(headers) if len(header) == len(cells)), [])
    require(PLAIN_COPIES * len(data))
    if (values := _plain_values(data, first, cells)) is None:
        require(OTHER_COPIES * len(data))
        values, names = _any_values(path, data, first, names)
    return Table(values, names, preamble)


def _mostly_numbers(cells: list[str]) -> bool:
    """Tells a first row with a slip in it from a title that starts with a year."""
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= len(cells)
