"""FITS tables: HEALPix maps, whole, partial or sparse; healpy's a_lm; and S2LET's MW maps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import Column, table_columns
from s2dw_mpi.io.signals.alm_loaders import IndexedAlmLoader
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import NO_PIXEL, map_loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.io.signals.stacks import Axis, choose
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import MAX_NSIDE
from s2dw_mpi.sphere.skymap import healpix_grid_of

Table = tuple[fits.Unit, list[Column]]


def tables_of(path: Path, units: list[fits.Unit]) -> list[Table]:
    # Some writers put the keywords in the primary header.
    inherited = [fits.Unit(units[0].header | unit.header, unit.offset) for unit in units[1:]]
    return [(unit, found) for unit in inherited if (found := table_columns(path, unit))]


def probe(reading: Reading, units: list[fits.Unit]) -> Loader | None:
    tables = tables_of(reading.path, units)
    if alm := [table for table in tables if is_alm(table[1])]:
        return _probe_alm(reading, alm)
    if maps := [table for table in tables if _is_mw(*table) or _is_healpix(*table)]:
        return _probe_map(reading, maps)
    if not tables or any("CTYPE1" in unit.header for unit in units):
        return None
    names, length = ", ".join(c.name for c in tables[0][1]), tables[0][1][0].shape[0]
    raise S2dwError(
        f"{reading.path} holds a table of {length} values in columns {names}; expected a HEALPix "
        "map (12 nside^2 values), a_lm (index, real, imag) or an MW map (SIGNAL, with keyword L)"
    )


def is_alm(columns: list[Column]) -> bool:
    names = [column.name.lower()[:4] for column in columns]
    return names[:3] == ["inde", "real", "imag"]


def _is_mw(unit: fits.Unit, columns: list[Column]) -> bool:
    return "L" in unit.header and "NSIDE" not in unit.header and "SIGNAL" in columns[0].name.upper()


def _is_healpix(unit: fits.Unit, columns: list[Column]) -> bool:
    if unit.text("EXTNAME").upper().endswith(("BANDS", "EBOUNDS", "ENERGIES")):
        return False  # a gamma-ray map's list of channels
    return "NSIDE" in unit.header or healpix_grid_of(columns[0].shape[0]) is not None


def described(path: Path, unit: fits.Unit, parts: int) -> dict[str, Any]:
    """The spin and the metadata that a header states."""
    metadata: dict[str, Any] = {}
    if frame := unit.text("COORDSYS") or unit.text("SKYCOORD"):
        metadata["frame"] = frame
    if "BANDLIM" in unit.header:
        metadata["signal_band_limit"] = unit.integer(path, "BANDLIM", 1, 2**20)
    spin = unit.integer(path, "SPIN", -(2**20), 2**20) if "SPIN" in unit.header else 0
    return {"metadata": metadata, "spin": spin if parts == 2 else 0}


def sign_convention(unit: fits.Unit) -> str:
    return unit.text("POLCCONV") or unit.text("POLCONV") or unit.text("POL_CONV")


def _probe_alm(reading: Reading, tables: list[Table]) -> Loader:
    path, names = reading.path, [unit.text("EXTNAME") for unit, _ in tables]
    if len(set(names)) < len(names):
        names = list("TEB") if len(names) == 3 else [""] * len(names)
    chosen = [tables[i] for i in reading.choose_fields(names, "SPIN" in tables[0][0].header)]
    indices = [columns[0] for _, columns in chosen]
    largest = max((c.max() for i in indices for c in i.chunks(0, i.shape[0])), default=0)
    if not np.isfinite(largest) or largest < 1:
        raise S2dwError(f"{path} has no valid index l (l + 1) + m + 1 in its table of a_lm")
    source = IndexedAlmLoader(
        path=path,
        band_limit=math.isqrt(int(largest) - 1) + 1,
        parts=len(chosen),
        tables=[columns[:3] for _, columns in chosen],
        **described(path, chosen[0][0], len(chosen)),
    )
    if chosen[0][1][1].units not in ("", "unknown"):
        source.metadata["units"] = chosen[0][1][1].units
    return source


def _pixel_column(reading: Reading, unit: fits.Unit, columns: list[Column]) -> Column | None:
    """The first column, whatever its name, if the table lists its pixels."""
    scheme, first = unit.text("INDXSCHM").upper(), columns[0]
    if scheme == "LOCAL":
        raise S2dwError(f"{reading.path} has INDXSCHM = LOCAL; write it as EXPLICIT or SPARSE")
    if len(columns) < 2 or scheme == "IMPLICIT":
        return None
    stated = scheme in ("EXPLICIT", "SPARSE") or unit.text("OBJECT").upper() == "PARTIAL"
    nside = unit.text("NSIDE")
    short = nside.isdecimal() and first.shape[0] < 12 * int(nside) ** 2
    named = first.name.upper() in ("PIXEL", "PIX", "IPIX", "HPIX", "INDEX")
    if stated and not (short or named) and healpix_grid_of(first.shape[0]):
        start = first.head()
        if (start != start.round()).any() or len(np.unique(start)) < len(start):
            return None  # the keyword is wrong: these are no pixel numbers, and the sky is whole
    return first if stated or (first.dtype.kind in "iu" and (short or named)) else None


@dataclass(frozen=True, kw_only=True)
class _ChannelPixels(Column):
    """The pixels of those rows of a sparse table that are in one channel."""

    pixels: Column
    channels: Column
    channel: float

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        streams = (column.chunks(start, stop) for column in (self.pixels, self.channels))
        for pixels, channels in zip(*streams, strict=True):
            yield np.where(channels == self.channel, pixels, NO_PIXEL)


def _one_channel(reading: Reading, pixels: Column, channels: Column) -> Column:
    parts = map(np.unique, channels.chunks(0, channels.shape[0]))
    found = np.unique(np.concatenate([*parts, np.zeros(1)]))  # channel 0 may have no counts
    channel = found[choose(reading, Axis("channel", len(found), [f"{c:g}" for c in found]))]
    same: dict[str, Any] = {"path": pixels.path, "name": pixels.name, "shape": pixels.shape}
    return _ChannelPixels(
        dtype=np.dtype(float), pixels=pixels, channels=channels, channel=channel, **same
    )


def _probe_map(reading: Reading, tables: list[Table]) -> Loader:
    path, fields = reading.path, []
    for unit, columns in tables:
        pixels = _pixel_column(reading, unit, columns)
        columns = columns[pixels is not None :]
        if pixels and len(columns) > 1 and columns[0].name.upper() == "CHANNEL":
            pixels, columns = _one_channel(reading, pixels, columns[0]), columns[1:]
        fields += [(unit, column, pixels) for column in columns]
    names = [column.name for _, column, _ in fields]
    if len(set(names)) < len(names):  # one map to a table, told apart by the table's name
        names = [unit.text("EXTNAME") or column.name for unit, column, _ in fields]
    chosen = [fields[i] for i in reading.choose_fields(names, "SPIN" in tables[0][0].header)]
    (unit, column, pixels), columns = chosen[0], [column for _, column, _ in chosen]
    if len({(p, u.text("ORDERING")) for u, _, p in chosen}) > 1:
        raise S2dwError(f"{path}: the two fields of a complex signal must list the same pixels")
    details, length = described(path, unit, len(columns)), column.shape[0]
    details["convention"] = sign_convention(chosen[-1][0])

    if _is_mw(unit, [column]):
        size = unit.integer(path, "L", 1, 2 * MAX_NSIDE)
        for exact in (Grid.for_band_limit(name, size) for name in ("mw", "pole-to-pole")):
            if math.prod(exact.shape) == length:
                return map_loader(reading, exact, columns, **details)
        raise S2dwError(f"{path} has L = {size} and {length} samples; expected L (2L - 1) of them")

    grid = healpix_grid_of(length) if not pixels else None
    if "NSIDE" in unit.header or not grid:
        grid = Grid.healpix(unit.integer(path, "NSIDE", 1, MAX_NSIDE))
    if not pixels and length != grid.shape[0]:
        first, last = unit.header.get("FIRSTPIX"), unit.header.get("LASTPIX")
        in_part = isinstance(first, int) and last == first + length - 1 < grid.shape[0]
        if not in_part or (first == 0 and healpix_grid_of(length)):
            raise S2dwError(
                f"{path} has NSIDE = {grid.nside}, which means {grid.shape[0]} pixels, "
                f"but holds {length}"
            )
        details["first_pixel"] = first
    if unit.text("INDXSCHM").upper() == "SPARSE":
        details["absent"] = 0.0  # such a table leaves out zeros, and not gaps
    nested = reading.is_nested(unit.text("ORDERING"))
    return map_loader(reading, grid, columns, nested=nested, pixels=pixels, **details)
