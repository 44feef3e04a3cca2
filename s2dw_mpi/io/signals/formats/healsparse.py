"""HealSparse maps: blocks of NESTED pixels, and an index of each coarse pixel's block."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import Column, table_columns
from s2dw_mpi.io.containers.datasets import image_variable
from s2dw_mpi.io.signals.loader import HeaderFacts, Loader, chunk_ranges
from s2dw_mpi.io.signals.map_loader import NO_PIXEL, PixelLayout, map_loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import MAX_NSIDE
from s2dw_mpi.sphere.skymap import UNSEEN


@dataclass(frozen=True, kw_only=True)
class _FlatImage(Column):
    """An image as one run of values. A large one is stored in rows, and a mask may be in bits."""

    image: Column
    is_packed_in_bits: bool

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        row_length = self.shape[0] // self.image.shape[0]
        image_chunks = self.image.chunks(start // row_length, math.ceil(stop / row_length))
        pending = np.empty(0)  # values that have been read, and not yet handed on
        skipped = start % row_length
        for first, end in chunk_ranges(start, stop):
            needed = skipped + end - first
            while len(pending) < needed:
                chunk = next(image_chunks)
                if self.is_packed_in_bits:
                    chunk = np.unpackbits(chunk.astype(np.uint8), bitorder="little")
                pending = np.concatenate([pending, chunk])
            yield pending[skipped:needed]
            pending = pending[needed:]
            skipped = 0


@dataclass(frozen=True, kw_only=True)
class _PixelNumbers(Column):
    """The NESTED pixel of each stored value.

    Attributes:
        coarse_pixels: The one that each block fills.
        primary: If given, a pixel is part of the map only where this field has a value.
    """

    coarse_pixels: np.ndarray
    primary: Column | None

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        block_size = self.shape[0] // len(self.coarse_pixels)
        primary_chunks = self.primary.chunks(start, stop) if self.primary else None
        for first, end in chunk_ranges(start, stop):
            blocks, places_in_block = np.divmod(np.arange(first, end), block_size)
            pixels = self.coarse_pixels[blocks] * block_size + places_in_block
            if primary_chunks:
                pixels[np.isnan(next(primary_chunks))] = NO_PIXEL
            yield pixels


def probe(reading: Reading, units: list[fits.Unit]) -> Loader | None:
    if len(units) < 2 or units[1].text("PIXTYPE").upper() != "HEALSPARSE":
        return None
    path = reading.path
    coverage, sparse = units[:2]
    if sparse.header.get("WIDEMASK"):
        raise S2dwError(f"{path} is a wide mask, with many bits a pixel; save one bit as a map")
    coarse_grid = Grid.healpix(coverage.integer(path, "NSIDE", 1, MAX_NSIDE))
    grid = Grid.healpix(sparse.integer(path, "NSIDE", 1, MAX_NSIDE))
    block_size = grid.shape[0] // coarse_grid.shape[0]
    fields = [_flat_image(path, units)] if sparse.image_shape else table_columns(path, sparse)
    has_whole_blocks = fields and block_size and fields[0].shape[0] % block_size == 0
    if not has_whole_blocks or coverage.shape != coarse_grid.shape:
        raise S2dwError(f"{path} is damaged: its sizes are not those of a HealSparse map")

    # The primary field holds the sentinel wherever the map has no data.
    names = [field.name for field in fields]
    primary_name = sparse.text("PRIMARY")
    primary_place = names.index(primary_name) if primary_name in names else 0
    sentinel = float(sparse.header.get("SENTINEL", UNSEEN))
    primary = replace(fields[primary_place], blanks=(sentinel,))
    fields[primary_place] = primary
    if reading.field is None and not reading.spin:
        chosen = [primary]
    else:
        chosen = [fields[i] for i in reading.choose_fields(names)]

    numbers = _PixelNumbers(
        path=path,
        name="",
        dtype=np.dtype(float),
        shape=primary.shape,
        coarse_pixels=_coarse_pixels(path, units, block_size, primary.shape[0] // block_size),
        primary=None if primary in chosen else primary,
    )
    reading.confirm_nested()
    layout = PixelLayout(nested=True, numbers=numbers)
    return map_loader(reading, grid, chosen, HeaderFacts(), layout)


def _flat_image(path: Path, units: list[fits.Unit]) -> Column:
    variable = image_variable(path, units, 1)
    image = variable.column(tuple(range(len(variable.shape))))
    is_packed_in_bits = bool(units[1].header.get("BITPACK"))
    length = 8 * variable.size if is_packed_in_bits else variable.size
    return _FlatImage(
        path=path,
        name="",
        dtype=np.dtype(float),
        shape=(length,),
        units=image.units,
        image=image,
        is_packed_in_bits=is_packed_in_bits,
    )


def _coarse_pixels(
    path: Path, units: list[fits.Unit], block_size: int, block_count: int
) -> np.ndarray:
    """The coarse pixel that each block fills, from the coverage index.

    That index holds an offset for each coarse pixel: a pixel p within it is stored at p + offset.
    """
    offsets = image_variable(path, units, 0).vector().read_all()
    covering = np.arange(len(offsets))
    blocks = offsets / block_size + covering
    if not np.isin(blocks, np.arange(block_count)).all():
        raise S2dwError(f"{path} is damaged: its coverage index points outside its map")
    coarse_pixels = np.full(block_count, NO_PIXEL)
    coarse_pixels[blocks.astype(int)] = covering
    coarse_pixels[0] = NO_PIXEL  # block 0 stands for all the coarse pixels that are not covered
    return coarse_pixels
