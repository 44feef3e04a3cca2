"""Multi-order HEALPix maps, whose pixel of order k and NESTED number p has UNIQ = 4^(k + 1) + p.

They are read at their finest order. A table of UNIQ alone is a coverage map, and is read as ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.io.signals.loader import HeaderFacts, Loader, chunk_ranges, whole_numbers
from s2dw_mpi.io.signals.map_loader import PixelLayout, map_loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import MAX_NSIDE
from s2dw_mpi.sphere.units import is_per_solid_angle

from .fits_tables import FitsTable, header_facts, tables_of

UNIQ_NAMES = ("UNIQ", "NUNIQ")


class _Cells:
    """The pixels that a table lists, here called cells, and the finest pixels that make them up.

    The *expanded* table has a row for each of those finest pixels, cell after cell.
    """

    def __init__(self, uniq: Column) -> None:
        numbers = whole_numbers(uniq.path, "UNIQ", uniq.read_all(), 4, 16 * MAX_NSIDE**2)
        if not len(numbers):
            raise S2dwError(f"{uniq.path} lists no pixel")
        # At order k, UNIQ has 2k + 3 or 2k + 4 bits.
        _, bits = np.frexp(numbers)
        self.orders = (bits.astype(np.int64) - 3) // 2
        self.sizes = 4 ** (self.orders.max() - self.orders)  # in finest pixels
        self.first_pixels = (numbers - 4 ** (self.orders + 1)) * self.sizes
        self.first_rows = self.sizes.cumsum() - self.sizes  # in the expanded table

    def chunks(self, start: int, stop: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Rows of the expanded table, a chunk at a time, and the cell of each."""
        for first, end in chunk_ranges(start, stop):
            rows = np.arange(first, end)
            yield rows, self.first_rows.searchsorted(rows, "right") - 1


@dataclass(frozen=True, kw_only=True)
class _ExpandedPixels(Column):
    """The pixel of each row of the expanded table. The file's is small, so every rank reads it."""

    uniq: Column

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        cells = _Cells(self.uniq)
        for rows, cell in cells.chunks(start, stop):
            yield cells.first_pixels[cell] + rows - cells.first_rows[cell]


@dataclass(frozen=True, kw_only=True)
class _ExpandedValues(Column):
    """The value of each row of the expanded table."""

    uniq: Column
    field: Column | None  # None for a coverage map
    holds_totals: bool

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        cells = _Cells(self.uniq)
        values = self.field.read_all() if self.field else np.ones(len(cells.sizes))
        for _, cell in cells.chunks(start, stop):
            yield values[cell] / cells.sizes[cell] if self.holds_totals else values[cell]


def probe(reading: Reading, units: list[fits.Unit]) -> Loader | None:
    for table in tables_of(reading.path, units):
        uniq = _uniq_column(reading, table)
        if uniq is None:
            continue
        fields = [column for column in table.columns if column is not uniq]
        if fields:
            names = [field.name for field in fields]
            fields = [fields[i] for i in reading.choose_fields(names)]
        facts = header_facts(reading.path, table.unit, len(fields))
        return multi_order_loader(reading, uniq, fields, facts)
    return None


def _uniq_column(reading: Reading, table: FitsTable) -> Column | None:
    ordering = table.unit.text("ORDERING").upper()
    if ordering == "RANGE":
        raise S2dwError(f"{reading.path} lists ranges of pixels; write it with ORDERING = NUNIQ")
    for column in table.columns:
        if column.name.upper() in UNIQ_NAMES:
            return column
    return table.columns[0] if ordering == "NUNIQ" else None


def multi_order_loader(
    reading: Reading, uniq: Column, fields: Sequence[Column], facts: HeaderFacts
) -> Loader:
    """The loader of one field or two, or of a coverage map if there are none."""
    cells = _Cells(uniq)
    holds_totals = _holds_totals(reading, cells, fields)
    grid = Grid.healpix(2 ** int(cells.orders.max()))
    shape = (int(cells.sizes.sum()),)
    if shape[0] > grid.shape[0]:
        raise S2dwError(f"{reading.path} lists pixels that overlap")

    def expanded(field: Column | None) -> Column:
        return _ExpandedValues(
            path=reading.path,
            name=field.name if field else "",
            units=field.units if field else "",
            shape=shape,
            dtype=np.dtype(float),
            uniq=uniq,
            field=field,
            holds_totals=holds_totals,
        )

    columns = [expanded(field) for field in fields] or [expanded(None)]
    numbers = _ExpandedPixels(
        path=reading.path, name=uniq.name, shape=shape, dtype=np.dtype(float), uniq=uniq
    )
    reading.confirm_nested()
    return map_loader(reading, grid, columns, facts, PixelLayout(nested=True, numbers=numbers))


def _holds_totals(reading: Reading, cells: _Cells, fields: Sequence[Column]) -> bool:
    """Whether a cell's value is shared among its finest pixels, and not given to each."""
    coarse_pixels = reading.take("coarse_pixels")
    unclear = [field for field in fields if not _is_density(field)]
    has_several_sizes = cells.orders.min() < cells.orders.max()
    if not coarse_pixels and unclear and has_several_sizes:
        reading.assume(
            f"has pixels of several sizes, and {unclear[0].name} is taken as a density, which each "
            "part of a pixel has; pass `coarse_pixels='density'`, or `coarse_pixels='total'` for "
            "counts or probabilities"
        )
    return coarse_pixels == "total"


def _is_density(field: Column) -> bool:
    """Some tables put the units in the column's name."""
    description = f"{field.name} {field.units}"
    return "density" in description.lower() or is_per_solid_angle(description)
