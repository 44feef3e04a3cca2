"""Writes a map or a_lm in the form that the file's name asks for. Each rank writes its slice."""

import gzip
import io
import json
import math
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import S2dwError
from ..sphere import DistributedAlm, Grid, SkyMap
from ..sphere.alm import alm_size
from ..sphere.routing import route
from ..sphere.skymap import UNSEEN, require_nestable
from . import fits, hdf5
from .output import Output, PathLike
from .shared import SharedFile
from .stores import Extent, transfer_rows

SUFFIXES = {".fits": "fits", ".fit": "fits", ".fts": "fits", ".npy": "npy", ".h5": "hdf5"}
SUFFIXES |= {".hdf5": "hdf5", ".txt": "text", ".dat": "text", ".csv": "text"}


def form_of(path: PathLike) -> str:
    name = Path(path).name.lower()
    form = SUFFIXES.get(Path(name.removesuffix(".gz")).suffix)
    if form is None or (form == "hdf5" and name.endswith(".gz")):
        raise S2dwError(
            f"the name {path} does not tell its format; end it in .fits, .fits.gz, .npy, .h5 or .txt"
        )
    return form


def require_writable(path: PathLike, grid: Grid | None, nested: bool = False) -> None:
    """Whether a file of this name can hold a map on the grid, or a_lm if that is None."""
    form = form_of(path)
    if form == ("text" if grid else "hdf5"):
        kinds = "a map, use .fits, .npy or .h5" if grid else "a_lm, use .fits, .npy or .txt"
        raise S2dwError(f"{path} has the wrong ending: for {kinds}")
    if (
        grid
        and form == "fits"
        and not grid.is_healpix
        and grid != Grid.for_band_limit("mw", grid.rings)
    ):
        raise S2dwError(f"FITS holds HEALPix and MW maps; for the {grid.name} grid use .h5 or .npy")
    if grid and nested:
        require_nestable(grid)


def write_signal(
    signal: SkyMap | DistributedAlm,
    path: PathLike,
    *,
    overwrite: bool = False,
    nested: bool = False,
) -> None:
    """The name's ending chooses the format. Units and frame are kept by all but .npy."""
    grid = signal.grid if isinstance(signal, SkyMap) else None
    require_writable(path, grid, nested)
    form, team = form_of(path), signal._team
    size = team.sum(signal.values.nbytes) * (
        1 if grid else {"npy": 1, "fits": 1.5, "text": 4}[form]
    )
    with team.guard(), Output(team, path, overwrite=overwrite, size=size) as output:
        if isinstance(signal, SkyMap):
            _write_map(output, signal, form, nested)
        else:
            {"npy": _alm_npy, "fits": _alm_fits, "text": _alm_text}[form](output, signal)
        if output.name.lower().endswith(".gz"):
            output.on_root(_compress)


def _compress(partial: Path) -> None:
    """Into the same file, which the output holds locked, from an unnamed one beside it."""
    with tempfile.TemporaryFile(dir=partial.parent) as packed, partial.open("r+b") as file:
        with gzip.GzipFile("", "wb", 1, packed) as packer:
            shutil.copyfileobj(file, packer)
        packed.seek(0)
        file.seek(0)
        shutil.copyfileobj(packed, file)
        file.truncate()


def _begin(output: Output, header: bytes) -> int:
    output.on_root(lambda partial: partial.write_bytes(header))
    return len(header)


def _put(output: Output, pieces: list[tuple[int, np.ndarray]]) -> None:
    with SharedFile(output.team, output.partial, writing=True) as file:
        for offset, array in pieces:
            file.transfer(offset, array)


def _npy_header(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    buffer = io.BytesIO()
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


def _table(
    columns: list[tuple[str, str, str | None]], rows: int, cards: dict[str, Any]
) -> tuple[bytes, int]:
    """A binary table's header and size, from each column's name, type and units."""
    width = sum(4 if form == "J" else 8 for _, form, _ in columns)
    header: dict[str, Any] = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": width}
    header |= {"NAXIS2": rows, "PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(columns)}
    for i, (name, form, units) in enumerate(columns, 1):
        header |= {f"TTYPE{i}": name, f"TFORM{i}": form, f"TUNIT{i}": units}
    return fits.header_bytes(header | cards), width * rows


def _lay_out(output: Output, tables: list[tuple[bytes, int]]) -> list[int]:
    units = [(fits.primary_header(), 0), *tables]
    return output.on_root(lambda partial: fits.lay_out(partial, units))[1:]


def _cards(signal: SkyMap | DistributedAlm, is_complex: bool) -> dict[str, Any]:
    return {
        "COORDSYS": signal.metadata.get("frame"),
        "BANDLIM": signal.metadata.get("signal_band_limit"),
        "SPIN": signal.spin if is_complex else None,
        "POLCCONV": "COSMO" if signal.spin == 2 else None,
    }


def _alm_npy(output: Output, alm: DistributedAlm) -> None:
    size = alm_size(alm.band_limit)
    start = _begin(output, _npy_header((*alm.values.shape[:-1], size), alm.values.dtype))
    _put(
        output,
        [(start + 16 * (i * size + alm.indices.start), row) for i, row in enumerate(alm._rows)],
    )


def _alm_fits(output: Output, alm: DistributedAlm) -> None:
    form, kind = ("J", ">i4") if alm.band_limit**2 < 2**31 else ("K", ">i8")
    units, largest = alm.metadata.get("units"), alm.band_limit - 1
    columns = [("index", form, "l*l+l+m+1"), ("real", "D", units), ("imag", "D", units)]
    names = ["ALM"] if alm.parts == 1 else ["E", "B"] if alm.spin else ["REAL", "IMAG"]
    cards = _cards(alm, alm.parts == 2) | {"MAX-LPOL": largest, "MAX-MPOL": largest}
    tables = [
        _table(columns, alm_size(alm.band_limit), cards | {"EXTNAME": name}) for name in names
    ]
    rows, l = np.empty(alm._rows.shape[1], [("index", kind), ("value", ">c16")]), alm.l
    rows["index"] = l * (l + 1) + alm.m + 1
    for offset, values in zip(_lay_out(output, tables), alm._rows, strict=True):
        rows["value"] = values
        _put(output, [(offset + rows.itemsize * alm.indices.start, rows)])


def _alm_text(output: Output, alm: DistributedAlm) -> None:
    """Lines are of one length, so each rank knows where its own go."""
    separator = "," if ".csv" in output.name.lower()[-7:] else " "
    described = {name: alm.metadata.get(name) for name in ("units", "frame")}
    lines = [
        f"# {name}: {json.dumps(text)}" for name, text in described.items() if text is not None
    ]
    lines += [f"# spin: {alm.spin}"] * bool(alm.spin)
    names = ["l", "m", "real", "imag", "real2", "imag2"][: 2 + 2 * alm.parts]
    start = _begin(output, "\n".join([*lines, "# " + separator.join(names), ""]).encode())
    line = separator.join(["%5d", "%5d"] + ["%24.16e"] * (2 * alm.parts)) + "\n"
    width, text = len(line % ((0,) * len(names))), bytearray()
    for m, run in alm._runs():
        values = np.ascontiguousarray(alm._rows[:, run].T).view(float).tolist()
        text += "".join(line % (l, m, *row) for l, row in enumerate(values, m)).encode()
    _put(output, [(start + width * alm.indices.start, np.frombuffer(text, np.uint8))])


def _write_map(output: Output, sky: SkyMap, form: str, nested: bool) -> None:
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
        extent = Extent(None, _begin(output, _npy_header(shape, values.dtype)), values.dtype.str)
    elif form == "fits":
        offset = _lay_out(output, [_map_table(sky, order)])[0]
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
    return _table(columns, size, cards | _cards(sky, is_complex))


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
