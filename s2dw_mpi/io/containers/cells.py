"""What all text tables share: their encodings, and how a number or an empty cell is spelt."""

import codecs
import math
import re
from pathlib import Path

from s2dw_mpi.errors import S2dwError

from .fits import open_bytes

FORMATS = "FITS, HDF5, netCDF, MATLAB, .npy"
LONGEST_QUOTED = 30  # The characters of a bad cell that a message shows.

_MISSING = ("", "na", "n/a", "null", "--")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+|[+-]\d{3})?|nan|inf(inity)?)", re.I)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d{3}$)")  # Fortran drops the E from 1.0E-100.
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(path: Path) -> str:
    """Returns the text of a file, which may be gzipped, with a line feed for each line ending.

    Raises:
        S2dwError: If the file is not text.
    """
    with open_bytes(path) as file:
        data = file.read()
    text = data.decode(_encoding_of(data), errors="replace")
    if "\0" in text:
        raise S2dwError(f"{path} is not {FORMATS} or text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:  # An ASCII character in UTF-16, with no mark before it.
        return "utf-16-le" if data[0] else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # This is the usual code page of spreadsheets. If it is wrong, only names are harmed.
        return "utf-8-sig" if data.startswith(codecs.BOM_UTF8) else "cp1252"
    return "utf-8-sig"


def is_missing(cell: str) -> bool:
    """Returns whether a cell is empty, or says so as R or a spreadsheet would."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Returns whether a cell is a number, as C or Fortran writes one."""
    return bool(_NUMBER.fullmatch(cell))


def parse_number(path: Path, line: int, cell: str) -> float:
    """Returns the number in a cell, or NaN if it is missing.

    Raises:
        S2dwError: With the file and the line, if the cell holds something else.
    """
    if is_missing(cell):
        return math.nan
    if not is_number(cell):
        shown = cell[:LONGEST_QUOTED]
        raise S2dwError(f"{path}, line {line}: expected a number, and found {shown!r}")
    return float(_BARE_EXPONENT.sub("e", cell.lower().replace("d", "e")))


def filled_count(cells: list[str]) -> int:
    """Returns how many cells there are, without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count
