"""Multi-order HEALPix maps, whose pixel of order k and NESTED number p has UNIQ = 4^(k + 1) + p.

They are read at their finest order. A table of UNIQ alone is a coverage map, and is read as ones.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import columns as containers
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.io.signals.loader import Loader, whole_numbers
from s2dw_mpi.io.signals.map_loader import map_loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import MAX_NSIDE

from .healpix_fits import described, sign_convention, tables_of


def _orders_and_pixels(uniq: Column) -> tuple[np.ndarray, np.ndarray]:
    numbers = whole_numbers(uniq.path, "UNIQ", uniq.read_all(), 4, 16 * MAX_NSIDE**2)
    orders = (np.frexp(numbers)[1].astype(np.int64) - 3) // 2
    return orders, numbers - 4 ** (orders + 1)


@dataclass(frozen=True, kw_only=True)
class _Expanded(Column):
    """A value for each pixel of the finest order. The table is small, so every rank reads it."""

    uniq: Column
    source: Column | None  # None for ones, and `uniq` itself for the pixel numbers
    shared: bool = False

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        orders, pixels = _orders_and_pixels(self.uniq)
        counts = 4 ** (orders.max() - orders)
        ends = counts.cumsum()
        values = self.source.read_all() if self.source else np.ones(len(counts))
        for first in range(start, stop, containers.CHUNK):
            places = np.arange(first, min(first + containers.CHUNK, stop))
            rows = ends.searchsorted(places, "right")
            if self.source == self.uniq:
                yield (pixels[rows] + 1) * counts[rows] + places - ends[rows]
            else:
                yield values[rows] / (counts[rows] if self.shared else 1)


def probe(reading: Reading, units: list[fits.Unit]) -> Loader | None:
    for unit, columns in tables_of(reading.path, units):
        named = [column for column in columns if column.name.upper() in ("UNIQ", "NUNIQ")]
        if unit.text("ORDERING").upper() == "RANGE":
            raise S2dwError(
                f"{reading.path} lists ranges of pixels; write it with ORDERING = NUNIQ"
            )
        if named or unit.text("ORDERING").upper() == "NUNIQ":
            uniq = (named or columns)[0]
            fields = [column for column in columns if column is not uniq]
            chosen = (
                [fields[i] for i in reading.choose_fields([f.name for f in fields])]
                if fields
                else []
            )
            details = described(reading.path, unit, len(chosen))
            return multi_order_loader(
                reading, uniq, chosen, convention=sign_convention(unit), **details
            )
    return None


def multi_order_loader(reading: Reading, uniq: Column, fields: list[Any], **details: Any) -> Loader:
    orders, _ = _orders_and_pixels(uniq)
    if not len(orders):
        raise S2dwError(f"{reading.path} lists no pixel")
    kind = reading.take("coarse_pixels")
    per_area = re.compile(r"density|sr\W*-1|/ *(sr|deg)|deg\W*-2", re.I)
    unclear = [field for field in fields if not per_area.search(f"{field.name} {field.units}")]
    if not kind and unclear and orders.min() < orders.max():
        reading.assume(
            f"has pixels of several sizes, and {unclear[0].name} is taken as a density, which each "
            "part of a pixel has; pass `coarse_pixels='density'`, or `coarse_pixels='total'` "
            "for counts or probabilities"
        )
    count = int((4 ** (orders.max() - orders)).sum())

    def expanded(source: Column | None) -> Column:
        return _Expanded(
            path=reading.path,
            name=source.name if source else "",
            units=source.units if source else "",
            shape=(count,),
            dtype=np.dtype(float),
            uniq=uniq,
            source=source,
            shared=kind == "total",
        )

    grid, values = Grid.healpix(2 ** int(orders.max())), list(map(expanded, fields or [None]))
    if count > grid.shape[0]:
        raise S2dwError(f"{reading.path} lists pixels that overlap")
    return map_loader(reading, grid, values, nested=True, pixels=expanded(uniq), **details)
