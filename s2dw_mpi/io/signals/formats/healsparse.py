"""HealSparse maps: blocks of NESTED pixels, and an index of each coarse pixel's block."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import columns as containers
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import Column, table_columns
from s2dw_mpi.io.containers.datasets import image_variable
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import NO_PIXEL, map_loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import MAX_NSIDE
from s2dw_mpi.sphere.skymap import UNSEEN


def _runs(start: int, stop: int) -> Iterator[tuple[int, int]]:
    step = containers.CHUNK
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


@dataclass(frozen=True, kw_only=True)
class _Flat(Column):
    """An image as one run of values. A large one is stored in rows, and a mask may be in bits."""

    image: Column
    bits: bool

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        width = self.shape[0] // self.image.shape[0]
        chunks, held = self.image.chunks(start // width, -(-stop // width)), np.empty(0)
        skipped = start % width
        for first, end in _runs(start, stop):
            while len(held) < skipped + end - first:
                chunk = next(chunks)
                if self.bits:
                    chunk = np.unpackbits(chunk.astype(np.uint8), bitorder="little")
                held = np.concatenate([held, chunk])
            yield held[skipped : skipped + end - first]
            held, skipped = held[skipped + end - first :], 0


@dataclass(frozen=True, kw_only=True)
class _Pixels(Column):
    """`owners` has each block's coarse pixel. A pixel is valid where `primary` is."""

    owners: np.ndarray
    primary: Column | None

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        size = self.shape[0] // len(self.owners)
        valid = self.primary.chunks(start, stop) if self.primary else None
        for first, end in _runs(start, stop):
            blocks, within = np.divmod(np.arange(first, end), size)
            pixels = self.owners[blocks] * size + within
            yield np.where(np.isnan(next(valid)), NO_PIXEL, pixels) if valid else pixels


def probe(reading: Reading, units: list[fits.Unit]) -> Loader | None:
    path = reading.path
    if len(units) < 2 or units[1].text("PIXTYPE").upper() != "HEALSPARSE":
        return None
    unit = units[1]
    if unit.header.get("WIDEMASK"):
        raise S2dwError(f"{path} is a wide mask, with many bits a pixel; save one bit as a map")
    coarse, fine = (Grid.healpix(u.integer(path, "NSIDE", 1, MAX_NSIDE)) for u in units[:2])
    size = fine.shape[0] // coarse.shape[0]
    same: dict[str, Any] = {"path": path, "name": "", "dtype": np.dtype(float)}

    if unit.image_shape:
        variable, bits = image_variable(path, units, 1), bool(unit.header.get("BITPACK"))
        image = variable.column(tuple(range(len(variable.shape))))
        shape = (variable.size * (8 if bits else 1),)
        fields: list[Column] = [
            _Flat(shape=shape, units=image.units, image=image, bits=bits, **same)
        ]
    else:
        fields = table_columns(path, unit)
    if not fields or not size or units[0].shape != coarse.shape or fields[0].shape[0] % size:
        raise S2dwError(f"{path} is damaged: its sizes are not those of a HealSparse map")
    names = [field.name for field in fields]
    main = names.index(unit.text("PRIMARY")) if unit.text("PRIMARY") in names else 0
    sentinel = unit.header.get("SENTINEL", UNSEEN)
    primary = fields[main] = replace(fields[main], blanks=(float(sentinel),))
    stated = reading.field is None and not reading.spin
    chosen = [primary] if stated else [fields[i] for i in reading.choose_fields(names)]

    # Pixel p is at p + offsets[its coarse pixel]. Block 0 stands for all that are not covered.
    offsets = image_variable(path, units, 0).vector().read_all()
    blocks = offsets / size + np.arange(len(offsets))
    owners = np.full(primary.shape[0] // size, NO_PIXEL)
    if not np.isin(blocks, np.arange(len(owners))).all():
        raise S2dwError(f"{path} is damaged: its coverage index points outside its map")
    owners[blocks.astype(int)] = np.arange(len(blocks))
    owners[0] = NO_PIXEL
    check = None if primary in chosen else primary
    pixels = _Pixels(shape=primary.shape, owners=owners, primary=check, **same)
    return map_loader(reading, fine, chosen, nested=True, pixels=pixels)
