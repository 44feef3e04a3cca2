"""Writes HEALPix maps, S2LET's MW maps and healpy's a_lm as FITS tables, and CAR maps as images."""

import math
from typing import Any

import numpy as np

from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.signals.writing import (
    arrange,
    field_name,
    ordering_name,
    original_arrangement,
    part_names,
    put,
)
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.sphere.alm import alm_size
from s2dw_mpi.sphere.skymap import UNSEEN

from . import car


def write_map(output: Output, sky: SkyMap, nested: bool) -> None:
    if sky.grid.name in car.GRIDS:
        _write_image(output, sky)
        return
    (offset,) = _lay_out_tables(output, [_map_table(sky, ordering_name(nested))])
    extent = Extent(None, offset, sky.values.dtype.newbyteorder(">").str)
    arrange(sky, nested, None).write(output, extent)


def _write_image(output: Output, sky: SkyMap) -> None:
    arrangement = original_arrangement(sky) if car.REFERENCE in sky.metadata else None
    arrangement = arrangement or car.usual_arrangement(sky.grid)
    stored, is_complex = arrange(sky, False, arrangement), sky.parts == 2
    cards = car.wcs_cards(arrangement, sky.metadata) | _signal_cards(sky, is_complex)
    cards["BUNIT"] = sky.metadata.get("units")
    if sky.spin == 2:
        cards |= {"CTYPE3": "STOKES", "CRVAL3": 2.0, "CDELT3": 1.0, "CRPIX3": 1.0}
    shape = (2,) * is_complex + stored.shape
    units = [(fits.primary_header(cards, -64, shape), 8 * math.prod(shape))]
    (offset,) = output.on_root(lambda partial: fits.lay_out(partial, units))
    planes = np.array([stored.values.real, stored.values.imag]) if is_complex else None
    stored.write(output, Extent(None, offset, ">f8"), planes)


def write_alm(output: Output, alm: DistributedAlm) -> None:
    form, kind = ("J", ">i4") if alm.band_limit**2 < 2**31 else ("K", ">i8")
    units, largest = alm.metadata.get("units"), alm.band_limit - 1
    columns = [("index", form, "l*l+l+m+1"), ("real", "D", units), ("imag", "D", units)]
    names = ["ALM"] if alm.parts == 1 else ["E", "B"] if alm.spin else ["REAL", "IMAG"]
    cards = _signal_cards(alm, alm.parts == 2) | {"MAX-LPOL": largest, "MAX-MPOL": largest}
    tables = [
        _table_header(columns, alm_size(alm.band_limit), cards | {"EXTNAME": name})
        for name in names
    ]
    rows, l = np.empty(alm._rows.shape[1], [("index", kind), ("value", ">c16")]), alm.l
    rows["index"] = l * (l + 1) + alm.m + 1
    for offset, values in zip(_lay_out_tables(output, tables), alm._rows, strict=True):
        rows["value"] = values
        put(output, [(offset + rows.itemsize * alm.indices.start, rows)])


def _map_table(sky: SkyMap, order: str) -> tuple[bytes, int]:
    grid, size, is_complex = sky.grid, math.prod(sky.grid.shape), np.iscomplexobj(sky.values)
    if grid.is_healpix:
        pair = part_names(sky, ["Q_STOKES", "U_STOKES"], ["REAL", "IMAG"])
        names = pair if is_complex else [field_name(sky, "SIGNAL")]
        cards = {"PIXTYPE": "HEALPIX", "ORDERING": order, "NSIDE": grid.nside, "FIRSTPIX": 0}
        cards |= {
            "LASTPIX": size - 1,
            "INDXSCHM": "IMPLICIT",
            "OBJECT": "FULLSKY",
            "BAD_DATA": UNSEEN,
        }
    else:
        names = ["SIGNAL_REAL", "SIGNAL_IMAG"] if is_complex else ["SIGNAL"]
        cards = {"L": grid.rings, "NPIX": size}
    columns = [(name[:60], "D", sky.metadata.get("units")) for name in names]
    return _table_header(columns, size, cards | _signal_cards(sky, is_complex))


def _table_header(
    columns: list[tuple[str, str, str | None]], rows: int, cards: dict[str, Any]
) -> tuple[bytes, int]:
    """A binary table's header and size, from each column's name, type and units."""
    width = sum(4 if form == "J" else 8 for _, form, _ in columns)
    header: dict[str, Any] = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": width}
    header |= {"NAXIS2": rows, "PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(columns)}
    for i, (name, form, units) in enumerate(columns, 1):
        header |= {f"TTYPE{i}": name, f"TFORM{i}": form, f"TUNIT{i}": units}
    return fits.header_bytes(header | cards), width * rows


def _lay_out_tables(output: Output, tables: list[tuple[bytes, int]]) -> list[int]:
    units = [(fits.primary_header(), 0), *tables]
    return output.on_root(lambda partial: fits.lay_out(partial, units))[1:]


def _signal_cards(signal: SkyMap | DistributedAlm, is_complex: bool) -> dict[str, Any]:
    return {
        "COORDSYS": signal.metadata.get("frame"),
        "BANDLIM": signal.metadata.get("signal_band_limit"),
        "SPIN": signal.spin if is_complex else None,
        "POLCCONV": "COSMO" if signal.spin == 2 else None,
    }
