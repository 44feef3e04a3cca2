"""The headers that written maps and a_lm have in common."""

import io
from typing import Any

import numpy as np

from ..sphere import DistributedAlm, SkyMap
from . import fits
from .output import Output


def begin(output: Output, header: bytes) -> int:
    """Returns where the data go."""
    output.on_root(lambda partial: partial.write_bytes(header))
    return len(header)


def npy_header(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    buffer = io.BytesIO()
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


def table_header(
    columns: list[tuple[str, str, str | None]], rows: int, cards: dict[str, Any]
) -> tuple[bytes, int]:
    """A binary table's header and size, from each column's name, type and units."""
    width = sum(4 if form == "J" else 8 for _, form, _ in columns)
    header: dict[str, Any] = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": width}
    header |= {"NAXIS2": rows, "PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(columns)}
    for i, (name, form, units) in enumerate(columns, 1):
        header |= {f"TTYPE{i}": name, f"TFORM{i}": form, f"TUNIT{i}": units}
    return fits.header_bytes(header | cards), width * rows


def lay_out_tables(output: Output, tables: list[tuple[bytes, int]]) -> list[int]:
    units = [(fits.primary_header(), 0), *tables]
    return output.on_root(lambda partial: fits.lay_out(partial, units))[1:]


def signal_cards(signal: SkyMap | DistributedAlm, is_complex: bool) -> dict[str, Any]:
    return {
        "COORDSYS": signal.metadata.get("frame"),
        "BANDLIM": signal.metadata.get("signal_band_limit"),
        "SPIN": signal.spin if is_complex else None,
        "POLCCONV": "COSMO" if signal.spin == 2 else None,
    }
