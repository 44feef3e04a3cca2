"""FITS tables: HEALPix maps, whole, partial or sparse; healpy's a_lm; and S2LET's MW maps."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.io.signals.alm_loaders import IndexedAlmLoader
from s2dw_mpi.io.signals.axes import Axis
from s2dw_mpi.io.signals.loader import Loader, is_whole
from s2dw_mpi.io.signals.map_loader import NO_PIXEL, PixelLayout, map_loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.selection import choose_place
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import MAX_NSIDE
from s2dw_mpi.sphere.skymap import healpix_grid_of
from s2dw_mpi.sphere.units import is_stated

from .fits_tables import FitsTable, header_facts, sign_convention, tables_of

_PIXEL_COLUMN_NAMES = ("PIXEL", "PIX", "IPIX", "HPIX", "INDEX")
_HEALPIX_KEYWORDS = ("NSIDE", "ORDERING", "PIXTYPE")
# A table with such a column is a catalogue, a profile or a spectrum, whatever its length.
_OTHER_AXES = re.compile(r"ra|dec|g?lon|g?lat|longitude|latitude|l|ell|multipole|time", re.I)


def probe(reading: Reading, units: list[fits.Unit]) -> Loader | None:
    tables = tables_of(reading.path, units)
    alm_tables = [table for table in tables if table.holds_alm]
    if alm_tables:
        return _alm_loader(reading, alm_tables)
    map_tables = [table for table in tables if _is_map(reading, table, units)]
    if map_tables:
        return _map_loader(reading, map_tables)

    if not tables or _has_image(units):
        return None
    names = ", ".join(column.name for column in tables[0].columns)
    raise S2dwError(
        f"{reading.path} holds a table of {tables[0].length} values in columns {names}; expected "
        "a HEALPix map (12 nside^2 values), a_lm (index, real, imag) or an MW map (SIGNAL, with "
        "keyword L)"
    )


def _is_mw(unit: fits.Unit, column: Column) -> bool:
    return "L" in unit.header and "NSIDE" not in unit.header and "SIGNAL" in column.name.upper()


def _has_image(units: list[fits.Unit]) -> bool:
    return any(len(unit.image_shape) > 1 and min(unit.image_shape[-2:]) > 1 for unit in units)


def _is_map(reading: Reading, table: FitsTable, units: list[fits.Unit]) -> bool:
    if _is_mw(table.unit, table.columns[0]):
        return True
    if table.name.upper().endswith(("BANDS", "EBOUNDS", "ENERGIES")):
        return False  # a gamma-ray map's list of channels
    if "NSIDE" in table.unit.header:
        return True
    if not healpix_grid_of(table.length):
        return False
    if any(keyword in table.unit.header for keyword in _HEALPIX_KEYWORDS):
        return True

    # Only its length speaks for HEALPix. That of 12 or 48 rows of settings would do so too.
    if any("CTYPE2" in unit.header and len(unit.image_shape) > 1 for unit in units):
        return False
    has_other_axis = any(_OTHER_AXES.fullmatch(column.name) for column in table.columns)
    return bool(reading.ordering) or not (has_other_axis or _has_image(units))


def _are_distinct(names: list[str]) -> bool:
    return len(set(names)) == len(names)


def _alm_loader(reading: Reading, tables: list[FitsTable]) -> Loader:
    names = [table.name for table in tables]
    if not _are_distinct(names):
        names = ["T", "E", "B"] if len(tables) == 3 else [""] * len(tables)
    has_spin = "SPIN" in tables[0].unit.header
    chosen = [tables[i] for i in reading.choose_fields(names, paired=has_spin)]

    largest_index = max(_chunk_maxima([table.columns[0] for table in chosen]), default=0)
    if not np.isfinite(largest_index) or largest_index < 1:
        raise S2dwError(f"{reading.path} has no valid index l (l + 1) + m + 1 in its table of a_lm")
    facts = header_facts(reading.path, chosen[0].unit, len(chosen))
    units = chosen[0].columns[1].units
    if is_stated(units):
        facts = facts.with_metadata({"units": units})
    return IndexedAlmLoader(
        path=reading.path,
        band_limit=math.isqrt(int(largest_index) - 1) + 1,
        parts=len(chosen),
        tables=[table.columns[:3] for table in chosen],
        spin=facts.spin,
        metadata=facts.metadata,
    )


def _chunk_maxima(columns: list[Column]) -> Iterator[float]:
    for column in columns:
        for chunk in column.chunks(0, column.shape[0]):
            yield chunk.max()


@dataclass(frozen=True)
class _Field:
    """A column of values, its table's header, and the pixel of each row if the table lists them."""

    unit: fits.Unit
    values: Column
    pixels: Column | None


def _map_loader(reading: Reading, tables: list[FitsTable]) -> Loader:
    chosen = _choose_fields(reading, tables)
    first = chosen[0]
    columns = [field.values for field in chosen]
    facts = header_facts(reading.path, first.unit, len(chosen))
    facts = replace(facts, convention=sign_convention(chosen[-1].unit))  # that of U's table
    if _is_mw(first.unit, first.values):
        reading.confirm("axis_order", "lat-lon")
        return map_loader(reading, _mw_grid(reading.path, first), columns, facts)

    grid = _healpix_grid(reading.path, first)
    # A sparse table leaves out zeros, where any other leaves out gaps.
    is_sparse = first.unit.text("INDXSCHM").upper() == "SPARSE"
    layout = PixelLayout(
        numbers=first.pixels,
        first_pixel=_first_pixel(reading.path, first, grid),
        nested=reading.is_nested(first.unit.text("ORDERING")),
        absent=0.0 if is_sparse else np.nan,
    )
    return map_loader(reading, grid, columns, facts, layout)


def _choose_fields(reading: Reading, tables: list[FitsTable]) -> list[_Field]:
    fields = [field for table in tables for field in _fields_of(reading, table)]
    names = [field.values.name for field in fields]
    if not _are_distinct(names):  # there is one map to a table, so the tables' names are used
        names = [field.unit.text("EXTNAME") or field.values.name for field in fields]
    has_spin = "SPIN" in tables[0].unit.header
    chosen = [fields[i] for i in reading.choose_fields(names, paired=has_spin)]
    if len({(field.pixels, field.unit.text("ORDERING")) for field in chosen}) > 1:
        raise S2dwError(
            f"{reading.path}: the two fields of a complex signal must list the same pixels"
        )
    return chosen


def _fields_of(reading: Reading, table: FitsTable) -> list[_Field]:
    if not _lists_pixels(reading.path, table):
        return [_Field(table.unit, column, None) for column in table.columns]
    pixels, *columns = table.columns
    if len(columns) > 1 and columns[0].name.upper() == "CHANNEL":
        channels = columns.pop(0)
        pixels = _pixels_of_one_channel(reading, pixels, channels)
    return [_Field(table.unit, column, pixels) for column in columns]


def _lists_pixels(path: Path, table: FitsTable) -> bool:
    """Whether the first column, whatever its name, holds the pixel of each row."""
    scheme = table.unit.text("INDXSCHM").upper()
    if scheme == "LOCAL":
        raise S2dwError(f"{path} has INDXSCHM = LOCAL; write it as EXPLICIT or SPARSE")
    if len(table.columns) < 2 or scheme == "IMPLICIT":
        return False

    column = table.columns[0]
    nside = table.unit.text("NSIDE")
    is_short = nside.isdecimal() and table.length < 12 * int(nside) ** 2
    looks_partial = is_short or column.name.upper() in _PIXEL_COLUMN_NAMES
    says_partial = (
        scheme in ("EXPLICIT", "SPARSE") or table.unit.text("OBJECT").upper() == "PARTIAL"
    )
    if not says_partial:
        return looks_partial and column.dtype.kind in "iu"
    if looks_partial or not healpix_grid_of(table.length):
        return True
    # The table is as long as a whole sky, so the keyword may be wrong. The values decide.
    numbers = column.head()
    return bool(is_whole(numbers).all()) and len(np.unique(numbers)) == len(numbers)


@dataclass(frozen=True, kw_only=True)
class _ChannelPixels(Column):
    """The pixels of those rows of a sparse table that are in one channel."""

    pixels: Column
    channels: Column
    channel: float

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        pixel_chunks = self.pixels.chunks(start, stop)
        channel_chunks = self.channels.chunks(start, stop)
        for pixels, channels in zip(pixel_chunks, channel_chunks, strict=True):
            yield np.where(channels == self.channel, pixels, NO_PIXEL)


def _pixels_of_one_channel(reading: Reading, pixels: Column, channels: Column) -> Column:
    listed = [np.unique(chunk) for chunk in channels.chunks(0, channels.shape[0])]
    numbers = np.unique(np.concatenate([*listed, np.zeros(1)]))  # channel 0 may have no counts
    axis = Axis("channel", len(numbers), [f"{number:g}" for number in numbers])
    return _ChannelPixels(
        path=pixels.path,
        name=pixels.name,
        shape=pixels.shape,
        dtype=np.dtype(float),
        pixels=pixels,
        channels=channels,
        channel=numbers[choose_place(reading, axis)],
    )


def _mw_grid(path: Path, field: _Field) -> Grid:
    """The MW grid, or its symmetric form MWSS, whichever has as many samples as the table."""
    band_limit = field.unit.integer(path, "L", 1, 2 * MAX_NSIDE)
    length = field.values.shape[0]
    for name in ("mw", "pole-to-pole"):
        grid = Grid.for_band_limit(name, band_limit)
        if math.prod(grid.shape) == length:
            return grid
    raise S2dwError(
        f"{path} has L = {band_limit} and {length} samples; expected L (2L - 1) of them"
    )


def _healpix_grid(path: Path, field: _Field) -> Grid:
    """By NSIDE. Only a whole sky can do without that keyword."""
    if "NSIDE" not in field.unit.header and not field.pixels:
        grid = healpix_grid_of(field.values.shape[0])
        if grid:
            return grid
    return Grid.healpix(field.unit.integer(path, "NSIDE", 1, MAX_NSIDE))


def _first_pixel(path: Path, field: _Field, grid: Grid) -> int:
    """A table that does not list its pixels may hold just those from FIRSTPIX to LASTPIX."""
    length = field.values.shape[0]
    if field.pixels or length == grid.shape[0]:
        return 0
    first = field.unit.header.get("FIRSTPIX")
    last = field.unit.header.get("LASTPIX")
    if isinstance(first, int) and last == first + length - 1 < grid.shape[0]:
        # A whole sky of another size shows that NSIDE is wrong.
        is_another_whole_sky = first == 0 and healpix_grid_of(length)
        if not is_another_whole_sky:
            return first
    raise S2dwError(
        f"{path} has NSIDE = {grid.nside}, which means {grid.shape[0]} pixels, but holds {length}"
    )
