"""Finds the signal in a FITS file: a HEALPix map, healpy's a_lm, or S2LET's MW table."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import Column, table_columns
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import MAX_NSIDE
from s2dw_mpi.sphere.skymap import healpix_grid_of

from .alm_loaders import IndexedAlmLoader
from .loader import Loader
from .map_loader import map_loader
from .options import ReadOptions, choose_fields, is_nested

Table = tuple[fits.Unit, list[Column]]


def probe(path: Path, options: ReadOptions) -> Loader:
    units = fits.read_units(path)
    # Some writers put the keywords in the primary header.
    inherited = [fits.Unit(units[0].header | unit.header, unit.offset) for unit in units[1:]]
    tables = [(unit, found) for unit in inherited if (found := table_columns(path, unit))]
    if not tables:
        images = [" x ".join(map(str, unit.shape)) for unit in units if unit.shape]
        holds = f"an image of {images[0]} pixels" if images else "no data, so may be truncated"
        raise S2dwError(f"{path} holds {holds}; expected a table with a HEALPix map or a_lm")
    if alm := [table for table in tables if _is_alm(table[1])]:
        return _probe_alm(path, alm, options)
    maps = [table for table in tables if _is_mw(*table) or _is_healpix(*table)]
    if not maps:
        names, length = ", ".join(c.name for c in tables[0][1]), tables[0][1][0].shape[0]
        raise S2dwError(
            f"{path} holds a table of {length} values in columns {names}; expected a HEALPix map "
            "(12 nside^2 values), a_lm (index, real, imag) or an MW map (SIGNAL, with keyword L)"
        )
    return _probe_map(path, maps, options)


def _is_alm(columns: list[Column]) -> bool:
    names = [column.name.lower()[:4] for column in columns]
    return names[:3] == ["inde", "real", "imag"]


def _is_mw(unit: fits.Unit, columns: list[Column]) -> bool:
    return "L" in unit.header and "NSIDE" not in unit.header and "SIGNAL" in columns[0].name.upper()


def _is_healpix(unit: fits.Unit, columns: list[Column]) -> bool:
    return "NSIDE" in unit.header or healpix_grid_of(columns[0].shape[0]) is not None


def _integer(path: Path, unit: fits.Unit, keyword: str, low: int, high: int) -> int:
    text = unit.text(keyword).removesuffix(".0")
    if not text.removeprefix("-").isdecimal() or not low <= int(text) <= high:
        raise S2dwError(
            f"{path} has {keyword} = {text}; expected a whole number from {low} to {high}"
        )
    return int(text)


def _described(path: Path, unit: fits.Unit, parts: int) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    if frame := unit.text("COORDSYS") or unit.text("SKYCOORD"):
        metadata["frame"] = frame
    if "BANDLIM" in unit.header:
        metadata["signal_band_limit"] = _integer(path, unit, "BANDLIM", 1, 2**20)
    spin = _integer(path, unit, "SPIN", -(2**20), 2**20) if "SPIN" in unit.header else 0
    return {"metadata": metadata, "spin": spin if parts == 2 else 0}


def _probe_alm(path: Path, tables: list[Table], options: ReadOptions) -> Loader:
    names = [unit.text("EXTNAME") for unit, _ in tables]
    names = names if len(set(names)) == len(names) else [""] * len(names)
    chosen = [tables[i] for i in choose_fields(path, names, options, "SPIN" in tables[0][0].header)]
    indices = [columns[0] for _, columns in chosen]
    largest = max((c.max() for i in indices for c in i.chunks(0, i.shape[0])), default=0)
    if not np.isfinite(largest) or largest < 1:
        raise S2dwError(f"{path} has no valid index l (l + 1) + m + 1 in its table of a_lm")
    source = IndexedAlmLoader(
        path=path,
        band_limit=math.isqrt(int(largest) - 1) + 1,
        parts=len(chosen),
        tables=[columns[:3] for _, columns in chosen],
        **_described(path, chosen[0][0], len(chosen)),
    )
    if chosen[0][1][1].units not in ("", "unknown"):
        source.metadata["units"] = chosen[0][1][1].units
    return source


def _pixel_column(unit: fits.Unit, columns: list[Column]) -> Column | None:
    """The first column, whatever its name, if the table lists its pixels."""
    scheme, first = unit.text("INDXSCHM").upper(), columns[0]
    if len(columns) < 2 or scheme == "IMPLICIT":
        return None
    stated = scheme == "EXPLICIT" or unit.text("OBJECT").upper() == "PARTIAL"
    nside = unit.text("NSIDE")
    short = nside.isdecimal() and first.shape[0] < 12 * int(nside) ** 2
    named = first.name.upper() in ("PIXEL", "PIX", "IPIX", "HPIX", "INDEX")
    return first if stated or (first.dtype.kind in "iu" and (short or named)) else None


def _probe_map(path: Path, tables: list[Table], options: ReadOptions) -> Loader:
    fields = [
        (unit, column, pixels)
        for unit, columns in tables
        for pixels in [_pixel_column(unit, columns)]
        for column in columns[pixels is not None :]
    ]
    names = [column.name for _, column, _ in fields]
    if len(set(names)) < len(names):  # one map to a table, told apart by the table's name
        names = [unit.text("EXTNAME") or column.name for unit, column, _ in fields]
    chosen = [fields[i] for i in choose_fields(path, names, options, "SPIN" in tables[0][0].header)]
    (unit, column, pixels), columns = chosen[0], [column for _, column, _ in chosen]
    layouts = {(p and p.offset, u.text("ORDERING")) for u, _, p in chosen}  # type: ignore[attr-defined]
    if len(layouts) > 1:
        raise S2dwError(f"{path}: the two fields of a complex signal must list the same pixels")
    details, length = _described(path, unit, len(columns)), column.shape[0]

    if _is_mw(unit, [column]):
        size = _integer(path, unit, "L", 1, 2 * MAX_NSIDE)
        for exact in (Grid.for_band_limit(name, size) for name in ("mw", "pole-to-pole")):
            if math.prod(exact.shape) == length:
                return map_loader(path, exact, columns, **details)
        raise S2dwError(f"{path} has L = {size} and {length} samples; expected L (2L - 1) of them")

    grid = healpix_grid_of(length) if not pixels else None
    if "NSIDE" in unit.header or not grid:
        grid = Grid.healpix(_integer(path, unit, "NSIDE", 1, MAX_NSIDE))
    if not pixels and length != grid.shape[0]:
        first, last = unit.header.get("FIRSTPIX"), unit.header.get("LASTPIX")
        in_part = isinstance(first, int) and last == first + length - 1 < grid.shape[0]
        if not in_part or (first == 0 and healpix_grid_of(length)):
            raise S2dwError(
                f"{path} has NSIDE = {grid.nside}, which means {grid.shape[0]} pixels, "
                f"but holds {length}"
            )
        details["first_pixel"] = first
    details["conjugate"] = len(columns) == 2 and unit.text("POLCCONV").upper() == "IAU"
    nested = is_nested(path, unit.text("ORDERING"), options)
    return map_loader(path, grid, columns, nested=nested, pixels=pixels, **details)
