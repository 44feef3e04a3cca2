"""Writes HEALPix maps, S2LET's MW maps and healpy's a_lm as FITS tables, and CAR maps as images."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.signals.loader import units_and_frame
from s2dw_mpi.io.signals.stated_beam import beam_cards
from s2dw_mpi.io.signals.writing import (
    arrange,
    field_name,
    ordering_name,
    original_arrangement,
    part_names,
    write_pieces,
)
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.skymap import UNSEEN

from . import car, multi_order

# FITS's letters for 32-bit and 64-bit integers and for doubles.
_DTYPES: dict[str, np.dtype] = {"J": np.dtype(">i4"), "K": np.dtype(">i8"), "D": np.dtype(">f8")}
_DOUBLE_BITPIX = -64
_LONGEST_NAME = 60  # so that a column's name fits on one card
_STOKES_Q_AND_U = {"CTYPE3": "STOKES", "CRVAL3": 2.0, "CDELT3": 1.0, "CRPIX3": 1.0}

Unit = tuple[bytes, int]  # a header, and the size of its data in bytes


@dataclass(frozen=True)
class _Column:
    name: str
    type_letter: str
    units: str | None


def can_hold(grid: Grid) -> bool:
    if grid.is_healpix or grid.name in car.GRIDS:
        return True
    return grid == Grid.for_band_limit("mw", grid.rings)


def write_map(output: Output, sky: SkyMap, *, nested: bool) -> None:
    if sky.grid.name in car.GRIDS:
        _write_image(output, sky)
        return
    table = _healpix_table(sky, nested=nested) if sky.grid.is_healpix else _mw_table(sky)
    (offset,) = _lay_out_tables(output, [table])
    big_endian = sky.values.dtype.newbyteorder(">")
    arrange(sky, None, nested=nested).write(output, Extent(None, offset, big_endian.str))


def write_alm(output: Output, alm: DistributedAlm) -> None:
    """healpy's form: a table of l (l + 1) + m + 1, real and imaginary for each part."""
    index_type = "J" if alm.band_limit**2 < 2**31 else "K"
    units = _units(alm)
    columns = [
        _Column("index", index_type, "l*l+l+m+1"),
        _Column("real", "D", units),
        _Column("imag", "D", units),
    ]
    largest_degree = alm.band_limit - 1
    cards = _signal_cards(alm) | {"MAX-LPOL": largest_degree, "MAX-MPOL": largest_degree}
    tables = [
        _table(columns, alm_size(alm.band_limit), cards | {"EXTNAME": name})
        for name in _alm_table_names(alm)
    ]
    offsets = _lay_out_tables(output, tables)

    l = alm.l
    rows = np.empty(len(l), [("index", _DTYPES[index_type]), ("value", ">c16")])
    rows["index"] = l * (l + 1) + alm.m + 1
    for offset, values in zip(offsets, alm._rows, strict=True):
        rows["value"] = values
        write_pieces(output, [(offset + rows.itemsize * alm.indices.start, rows)])


def _alm_table_names(alm: DistributedAlm) -> list[str]:
    if alm.parts == 1:
        return ["ALM"]
    return ["E", "B"] if alm.spin else ["REAL", "IMAG"]


def _write_image(output: Output, sky: SkyMap) -> None:
    """A complex map is a cube of two planes."""
    arrangement = original_arrangement(sky)
    if not arrangement or car.REFERENCE not in sky.metadata:
        arrangement = car.usual_arrangement(sky.grid)
    stored = arrange(sky, arrangement)
    if sky.parts == 2:
        shape = (2, *stored.shape)
        planes = np.array([stored.values.real, stored.values.imag])
    else:
        shape = stored.shape
        planes = None

    cards = car.wcs_cards(arrangement, sky.metadata) | _signal_cards(sky)
    cards["BUNIT"] = _units(sky)
    if sky.spin == 2:
        cards |= _STOKES_Q_AND_U
    header = fits.primary_header(cards, _DOUBLE_BITPIX, shape)
    size = _DTYPES["D"].itemsize * math.prod(shape)
    (offset,) = output.on_root(lambda partial: fits.lay_out(partial, [(header, size)]))
    stored.write(output, Extent(None, offset, _DTYPES["D"].str), planes)


def _healpix_table(sky: SkyMap, *, nested: bool) -> Unit:
    if sky.parts == 2:
        names = part_names(sky, polarised=["Q_STOKES", "U_STOKES"], plain=["REAL", "IMAG"])
    else:
        name = field_name(sky, "SIGNAL")[:_LONGEST_NAME]
        # A column of such a name would make the file a multi-order map.
        names = ["SIGNAL" if name.upper() in multi_order.UNIQ_NAMES else name]
    cards = {
        "PIXTYPE": "HEALPIX",
        "ORDERING": ordering_name(nested=nested),
        "NSIDE": sky.grid.nside,
        "FIRSTPIX": 0,
        "LASTPIX": sky.grid.shape[0] - 1,
        "INDXSCHM": "IMPLICIT",
        "OBJECT": "FULLSKY",
        "BAD_DATA": UNSEEN,
    }
    return _map_table(sky, names, cards)


def _mw_table(sky: SkyMap) -> Unit:
    names = ["SIGNAL_REAL", "SIGNAL_IMAG"] if sky.parts == 2 else ["SIGNAL"]
    return _map_table(sky, names, {"L": sky.grid.rings, "NPIX": math.prod(sky.grid.shape)})


def _map_table(sky: SkyMap, names: list[str], cards: dict[str, Any]) -> Unit:
    columns = [_Column(name, "D", _units(sky)) for name in names]
    return _table(columns, math.prod(sky.grid.shape), cards | _signal_cards(sky))


def _table(columns: list[_Column], rows: int, cards: dict[str, Any]) -> Unit:
    row_bytes = sum(_DTYPES[column.type_letter].itemsize for column in columns)
    header: dict[str, Any] = {
        "XTENSION": "BINTABLE",
        "BITPIX": 8,
        "NAXIS": 2,
        "NAXIS1": row_bytes,
        "NAXIS2": rows,
        "PCOUNT": 0,
        "GCOUNT": 1,
        "TFIELDS": len(columns),
    }
    for number, column in enumerate(columns, 1):
        header[f"TTYPE{number}"] = column.name
        header[f"TFORM{number}"] = column.type_letter
        header[f"TUNIT{number}"] = column.units
    return fits.header_bytes(header | cards), row_bytes * rows


def _lay_out_tables(output: Output, tables: list[Unit]) -> list[int]:
    """Writes an empty primary unit and the tables' headers. Returns where their data go."""
    units = [(fits.primary_header(), 0), *tables]
    offsets = output.on_root(lambda partial: fits.lay_out(partial, units))
    return offsets[1:]


def _units(signal: SkyMap | DistributedAlm) -> str | None:
    return units_and_frame(signal.metadata).get("units")


def _signal_cards(signal: SkyMap | DistributedAlm) -> dict[str, Any]:
    """A card whose value is None is not written."""
    return {
        "COORDSYS": units_and_frame(signal.metadata).get("frame"),
        "BANDLIM": signal.metadata.get("signal_band_limit"),
        "MADE_BY": signal.metadata.get("made_by"),
        "ANGLEPER": signal.metadata.get("angle_period"),
        **beam_cards(signal.metadata),
        "VECTOR": signal.metadata.get("vector") if signal.spin == 1 else None,
        "SPIN": signal.spin if signal.parts == 2 else None,
        "POLCCONV": "COSMO" if signal.spin == 2 else None,
    }
