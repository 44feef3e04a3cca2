"""FITS headers through astropy, and the place of the data, which ranks then move themselves."""

import gzip
import math
import re
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.team import divide_up

RECORD = 2880  # Headers and data each fill a whole number of records of this many bytes.
GZIP_MARK = b"\x1f\x8b"
BEST_GZIP_RATIO = 1040  # A little more than the most that deflate can compress.


def padded(size: int) -> int:
    """Returns a number of bytes, rounded up to whole records."""
    return divide_up(size, RECORD) * RECORD


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Opens any file for reading, and decompresses it if it is gzipped.

    Raises:
        S2dwError: If it is gzipped, and turns out to be damaged.
    """
    with path.open("rb") as raw:
        if raw.peek(2)[:2] != GZIP_MARK:
            yield raw
            return
        try:
            with gzip.open(raw) as unpacked:
                yield unpacked  # type: ignore[misc]
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise S2dwError(f"{path} is a truncated or damaged gzip file: {error}") from error


def read_exactly(file: IO[bytes], path: Path, offset: int, dtype: Any, count: int) -> np.ndarray:
    """Returns `count` values from an offset in bytes, or raises `S2dwError` if the file ends."""
    size = count * np.dtype(dtype).itemsize
    file.seek(offset)
    data = file.read(size)
    if len(data) < size:
        raise S2dwError(f"{path} is truncated: it ends before the data that its header promises")
    return np.frombuffer(data, dtype)


def require_length(file: IO[bytes], path: Path, length: int) -> None:
    """Refuses a header that promises more than the file can hold, before anything is allocated."""
    size = path.stat().st_size
    most_bytes = size * BEST_GZIP_RATIO if isinstance(file, gzip.GzipFile) else size
    if length > most_bytes:
        raise S2dwError(
            f"{path} is truncated: its header promises {length} bytes, and it has {size}"
        )


@dataclass(frozen=True)
class Unit:
    """A header and data unit (HDU).

    Attributes:
        header: The value of each keyword.
        offset: Where the data begin in the file, in bytes.
    """

    header: dict[str, Any]
    offset: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The axes of its data, slowest first. A table's are its rows, and the bytes in each."""
        return tuple(self.header[f"NAXIS{i}"] for i in range(self.header["NAXIS"], 0, -1))

    @property
    def image_shape(self) -> tuple[int, ...]:
        """The axes of its image, which may be compressed in tiles. It is empty if there is none."""
        if self.header.get("ZIMAGE") is True:
            axes = range(self.header.get("ZNAXIS", 0), 0, -1)
            return tuple(self.header.get(f"ZNAXIS{i}", 0) for i in axes)
        return self.shape if self.text("XTENSION") in ("", "IMAGE") else ()

    @property
    def size(self) -> int:
        """The bytes of its data, without their padding."""
        values = math.prod(self.shape) if self.shape else 0
        return (values + self.header.get("PCOUNT", 0)) * abs(self.header["BITPIX"]) // 8

    def text(self, keyword: str) -> str:
        """Returns a keyword's value as text, which is empty if the header lacks it."""
        return str(self.header.get(keyword, "")).strip()

    def integer(self, path: Path, keyword: str, low: int, high: int) -> int:
        """Returns a keyword's value, or raises `S2dwError` unless it is whole and in this range."""
        text = self.text(keyword).removesuffix(".0")
        if not text.removeprefix("-").isdecimal() or not low <= int(text) <= high:
            card = f"{keyword} = {text}" if text else f"no {keyword}"
            raise S2dwError(f"{path} has {card}; expected a whole number from {low} to {high}")
        return int(text)


def read_units(path: Path) -> list[Unit]:
    """Returns the units of a file, without their data.

    Raises:
        S2dwError: If a header cannot be read, or promises more than the file holds.
    """
    from astropy.io import fits

    units: list[Unit] = []
    with open_bytes(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        offset = 0
        while file.seek(offset) == offset and file.read(8) in (b"SIMPLE  ", b"XTENSION"):
            file.seek(offset)
            try:
                header = fits.Header.fromfile(file)
                unit = Unit(dict(_values(header)), file.tell())
                if not all(isinstance(n, int) and n >= 0 for n in (*unit.shape, unit.size)):
                    raise ValueError("its sizes are not whole numbers")
            except (OSError, ValueError, KeyError, TypeError) as error:
                raise S2dwError(
                    f"{path} is truncated or damaged: FITS header {len(units)} cannot be read"
                ) from error
            require_length(file, path, unit.offset + unit.size)
            units.append(unit)
            offset = unit.offset + padded(unit.size)
    return units


@contextmanager
def open_image(path: Path, number: int) -> Iterator[Any]:
    """Gives the stored numbers of a unit's image. A slice reads, and unpacks, only that part.

    Raises:
        S2dwError: If the image turns out to be damaged.
    """
    from astropy.io import fits

    try:
        with (
            warnings.catch_warnings(action="ignore", category=fits.verify.VerifyWarning),
            fits.open(path, memmap=False, do_not_scale_image_data=True) as units,
        ):
            yield units[number].section
    except (S2dwError, MemoryError):
        raise
    except Exception as error:  # The decompressors raise classes of their own.
        raise S2dwError(f"{path} is truncated or damaged: {error}") from error


def _values(header: Any) -> Iterator[tuple[str, Any]]:
    """The cards that have a readable value. Old files often have one or two that do not."""
    from astropy.io import fits

    for card in header.cards:
        try:
            if isinstance(card.value, str | int | float):
                yield card.keyword, card.value
        except fits.VerifyError:
            continue


def header_bytes(cards: Mapping[str, Any]) -> bytes:
    """Returns a header that has these cards, except those whose value is None."""
    from astropy.io import fits

    header = fits.Header()
    for keyword, value in cards.items():
        if value is not None:
            header[keyword] = _escaped(value) if isinstance(value, str) else value
    return header.tostring().encode()


def _escaped(text: str) -> str:
    """The text in the printable ASCII that FITS allows."""
    text = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)
    # astropy reads a quote before a slash as the end of the text, even when it is doubled.
    return re.sub(r"'(?= */)", r"\\x27", text)


def axis_cards(shape: tuple[int, ...]) -> dict[str, int]:
    """Returns the NAXIS cards of an array. FITS numbers its axes from the fastest."""
    return {"NAXIS": len(shape)} | {f"NAXIS{i}": n for i, n in enumerate(reversed(shape), 1)}


def primary_header(
    cards: Mapping[str, Any] | None = None, bitpix: int = 8, shape: tuple[int, ...] = ()
) -> bytes:
    """Returns a file's first header, for an image of this shape or for none, with these cards."""
    return header_bytes(
        {"SIMPLE": True, "BITPIX": bitpix, **axis_cards(shape), "EXTEND": True, **(cards or {})}
    )


def lay_out(path: Path, units: list[tuple[bytes, int]]) -> list[int]:
    """Writes each header, and leaves room for its data.

    Args:
        path: A file that exists. What it holds is replaced.
        units: The header of each unit, and the bytes of its data.

    Returns:
        Where the data of each unit begin.
    """
    offsets = []
    with path.open("r+b") as file:
        file.truncate(0)
        for header, size in units:
            file.write(header)
            offsets.append(file.tell())
            file.seek(offsets[-1] + padded(size))
        file.truncate()
    return offsets
