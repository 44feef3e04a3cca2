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

RECORD = 2880


def padded(size: int) -> int:
    return -(-size // RECORD) * RECORD


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, decompressed if they are gzip's."""
    with path.open("rb") as raw:
        if raw.peek(2)[:2] != b"\x1f\x8b":
            yield raw
            return
        try:
            with gzip.open(raw) as unpacked:
                yield unpacked  # type: ignore[misc]
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise S2dwError(f"{path} is a truncated or damaged gzip file: {error}") from error


def read_exactly(file: IO[bytes], path: Path, offset: int, dtype: Any, count: int) -> np.ndarray:
    file.seek(offset)
    data = file.read(count * np.dtype(dtype).itemsize)
    if len(data) < count * np.dtype(dtype).itemsize:
        raise S2dwError(f"{path} is truncated: it ends before the data that its header promises")
    return np.frombuffer(data, dtype)


def require_length(file: IO[bytes], path: Path, length: int) -> None:
    """Refuses a header that promises more than the file can hold, before anything is allocated."""
    size = path.stat().st_size
    if length > size * (1040 if isinstance(file, gzip.GzipFile) else 1):  # deflate's best ratio
        raise S2dwError(
            f"{path} is truncated: its header promises {length} bytes, and it has {size}"
        )


@dataclass(frozen=True)
class Unit:
    """A header and data unit."""

    header: dict[str, Any]
    offset: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.header[f"NAXIS{i}"] for i in range(self.header["NAXIS"], 0, -1))

    @property
    def image_shape(self) -> tuple[int, ...]:
        """Of its image, which may be compressed in tiles. It is empty if there is none."""
        if self.header.get("ZIMAGE") is True:
            axes = range(self.header.get("ZNAXIS", 0), 0, -1)
            return tuple(self.header.get(f"ZNAXIS{i}", 0) for i in axes)
        return self.shape if self.text("XTENSION") in ("", "IMAGE") else ()

    @property
    def size(self) -> int:
        values = math.prod(self.shape) if self.shape else 0
        return (values + self.header.get("PCOUNT", 0)) * abs(self.header["BITPIX"]) // 8

    def text(self, keyword: str) -> str:
        return str(self.header.get(keyword, "")).strip()

    def integer(self, path: Path, keyword: str, low: int, high: int) -> int:
        text = self.text(keyword).removesuffix(".0")
        if not text.removeprefix("-").isdecimal() or not low <= int(text) <= high:
            found = f"{keyword} = {text}" if text else f"no {keyword}"
            raise S2dwError(f"{path} has {found}; expected a whole number from {low} to {high}")
        return int(text)


def read_units(path: Path) -> list[Unit]:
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
    """The stored numbers of a unit's image. Slicing them reads, and unpacks, only that part."""
    from astropy.io import fits

    try:
        with (
            warnings.catch_warnings(action="ignore", category=fits.verify.VerifyWarning),
            fits.open(path, memmap=False, do_not_scale_image_data=True) as units,
        ):
            yield units[number].section
    except (S2dwError, MemoryError):
        raise
    except Exception as error:  # the decompressors raise classes of their own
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
    """A header. Text is escaped to the printable ASCII that FITS allows; None is left out."""
    from astropy.io import fits

    header = fits.Header()
    for keyword, value in cards.items():
        if isinstance(value, str):
            value = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in value)
            # astropy reads a quote before a slash as the end of the text, even when it is doubled.
            value = re.sub(r"'(?= */)", r"\\x27", value)
        if value is not None:
            header[keyword] = value
    return header.tostring().encode()


def axis_cards(shape: tuple[int, ...]) -> dict[str, int]:
    return {"NAXIS": len(shape)} | {f"NAXIS{i}": n for i, n in enumerate(reversed(shape), 1)}


def primary_header(
    cards: Mapping[str, Any] | None = None, bitpix: int = 8, shape: tuple[int, ...] = ()
) -> bytes:
    return header_bytes(
        {"SIMPLE": True, "BITPIX": bitpix, **axis_cards(shape), "EXTEND": True, **(cards or {})}
    )


def lay_out(path: Path, units: list[tuple[bytes, int]]) -> list[int]:
    """Writes each header and leaves room for its data. Returns where the data go."""
    offsets = []
    with path.open("r+b") as file:
        file.truncate(0)
        for header, size in units:
            file.write(header)
            offsets.append(file.tell())
            file.seek(offsets[-1] + padded(size))
        file.truncate()
    return offsets
