"""Maps as .npy, FITS and HDF5. Each rank writes its rings."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..sphere import SkyMap
from ..sphere.routing import route
from ..sphere.skymap import UNSEEN
from . import hdf5
from .headers import begin, lay_out_tables, npy_header, signal_cards, table_header
from .output import Output
from .stores import Extent, transfer_rows


def write_map(output: Output, sky: SkyMap, form: str, nested: bool) -> None:
    grid, values, rows = sky.grid, sky.values, sky.rows
    if sky.observed is not None:
        blank = UNSEEN if grid.is_healpix else np.nan
        values = np.where(sky.observed, values, blank * (1 + 1j if np.iscomplexobj(values) else 1))
    if nested:
        edges = [grid.rows(rank, output.team.size).start for rank in range(output.team.size)]
        pixels = np.arange(rows.start, rows.stop)
        places, moved = route(
            output.team, edges, grid._base.ring2nest(pixels) if len(pixels) else pixels, values
        )
        values = np.empty_like(moved)
        values[places] = moved

    # A latitude-longitude array goes back in the arrangement that it came in.
    original = tuple(sky.metadata.get("map_shape", ())) == grid.shape and form != "fits"
    flipped = bool(original and sky.metadata.get("map_south_first"))
    repeated = bool(original and sky.metadata.get("map_repeats_longitude"))
    if flipped:
        values, rows = values[::-1], slice(grid.rings - rows.stop, grid.rings - rows.start)
    if repeated:
        values = np.concatenate([values, values[:, :1]], axis=1)
    shape, order = (grid.shape[0], *values.shape[1:]), "NESTED" if nested else "RING"

    if form == "npy":
        extent = Extent(None, begin(output, npy_header(shape, values.dtype)), values.dtype.str)
    elif form == "fits":
        offset = lay_out_tables(output, [_map_table(sky, order)])[0]
        extent = Extent(None, offset, values.dtype.newbyteorder(">").str)
    else:
        extent = output.on_root(lambda partial: _map_hdf5(partial, sky, shape, order, flipped))
    local = np.ascontiguousarray(values)[None]
    transfer_rows(output.team, output.partial, extent, shape[0], rows, local, writing=True)


def _map_table(sky: SkyMap, order: str) -> tuple[bytes, int]:
    grid, size, is_complex = sky.grid, math.prod(sky.grid.shape), np.iscomplexobj(sky.values)
    if grid.is_healpix:
        pair = ["Q_STOKES", "U_STOKES"] if sky.spin == 2 else ["REAL", "IMAG"]
        name = str(sky.metadata.get("field", ""))
        names = (
            pair if is_complex else [name if name.isidentifier() and name.isascii() else "SIGNAL"]
        )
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
    return table_header(columns, size, cards | signal_cards(sky, is_complex))


def _map_hdf5(path: Path, sky: SkyMap, shape: tuple[int, ...], order: str, flipped: bool) -> Extent:
    grid = sky.grid
    attributes: dict[str, Any] = {
        name: sky.metadata[name] for name in ("units", "frame") if name in sky.metadata
    }
    with hdf5.writable(path, "w") as file:
        dataset = hdf5.reserve(file, "map", shape, sky.values.dtype)
        if grid.is_healpix:
            attributes |= {"nside": grid.nside, "ordering": order}
        else:
            phi = grid.phi0 + 2 * np.pi * np.arange(shape[1]) / grid.longitudes
            hdf5.attach_scales(dataset, {"theta": grid.theta[:: -1 if flipped else 1], "phi": phi})
        hdf5.put_attributes(dataset, attributes | {"grid": grid.name, "spin": sky.spin})
        return hdf5.extent_of(dataset)
