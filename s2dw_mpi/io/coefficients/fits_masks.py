"""Masks as FITS images of bytes, for S2DW's formats, which have no place for them. Root only.

The images follow S2DW's own in a .s2dw file, where its Fortran never looks. A .m file has them in a
FITS file beside it.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.description import Description

from .stored_masks import MaskLayout, StoredMask

SKY_NAME = "SKYMASK"
KEPT_NAME = "KEPT"


def append(
    path: Path, start: int, description: Description, sky_grid: Grid | None, *, has_kept: bool
) -> MaskLayout:
    """Makes room for the masks from the offset `start`, in place of whatever lay there."""
    sky = None
    kept = {}
    with path.open("r+b") as file:
        file.truncate(start)
        file.seek(start)

        def add_image(grid: Grid, shape: tuple[int, ...], cards: Mapping[str, Any]) -> StoredMask:
            image = {"XTENSION": "IMAGE", "BITPIX": 8, **fits.axis_cards(shape)}
            file.write(fits.header_bytes({**image, "PCOUNT": 0, "GCOUNT": 1, **cards}))
            offset = file.tell()
            file.seek(offset + fits.padded(math.prod(shape)))
            return StoredMask(path, grid, Extent(None, offset, "u1"))

        if sky_grid:
            sky = add_image(sky_grid, sky_grid.shape, _sky_cards(sky_grid))
        if has_kept:
            for depth in description.wavelets.depths:
                cards = {"EXTNAME": KEPT_NAME, "DEPTH": depth}
                kept[depth] = add_image(description.grid(depth), description.shape(depth), cards)
        file.truncate()
    return MaskLayout(sky, kept)


def _sky_cards(grid: Grid) -> dict[str, Any]:
    return {
        "EXTNAME": SKY_NAME,
        "GRID": grid.name,
        "RINGS": grid.rings,
        "COLUMNS": grid.longitudes,
        "PHI0": repr(float(grid.phi0)),  # as text, since a card rounds a number
    }


def read(path: Path, units: list[fits.Unit], description: Description) -> MaskLayout:
    """Finds the masks among a file's units."""

    def stored(unit: fits.Unit, grid: Grid, shape: tuple[int, ...]) -> StoredMask:
        if unit.shape != shape or unit.header["BITPIX"] != 8:
            raise ValueError(f"a mask has shape {unit.shape}, and not {shape}")
        return StoredMask(path, grid, Extent(None, unit.offset, "u1"))

    sky = None
    kept = {}
    try:
        for unit in units:
            cards = unit.header
            if unit.text("EXTNAME") == SKY_NAME:
                grid = Grid(cards["GRID"], cards["RINGS"], cards["COLUMNS"], float(cards["PHI0"]))
                sky = stored(unit, grid, grid.shape)
            elif unit.text("EXTNAME") == KEPT_NAME:
                depth = cards["DEPTH"]
                kept[depth] = stored(unit, description.grid(depth), description.shape(depth))
        if kept and set(kept) != set(description.wavelets.depths):
            raise ValueError("only some depths have a mask")
    except (KeyError, ValueError) as error:
        raise S2dwError(f"{path} is truncated or damaged: {error}") from error
    return MaskLayout(sky, kept)
