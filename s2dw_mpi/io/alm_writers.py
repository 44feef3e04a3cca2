"""a_lm as .npy, FITS and text. Each rank writes its slice."""

import json

import numpy as np

from ..sphere import DistributedAlm
from ..sphere.alm import alm_size
from .headers import begin, lay_out_tables, npy_header, signal_cards, table_header
from .output import Output
from .shared import SharedFile


def _put(output: Output, pieces: list[tuple[int, np.ndarray]]) -> None:
    with SharedFile(output.team, output.partial, writing=True) as file:
        for offset, array in pieces:
            file.transfer(offset, array)


def write_npy(output: Output, alm: DistributedAlm) -> None:
    size = alm_size(alm.band_limit)
    start = begin(output, npy_header((*alm.values.shape[:-1], size), alm.values.dtype))
    _put(
        output,
        [(start + 16 * (i * size + alm.indices.start), row) for i, row in enumerate(alm._rows)],
    )


def write_fits(output: Output, alm: DistributedAlm) -> None:
    form, kind = ("J", ">i4") if alm.band_limit**2 < 2**31 else ("K", ">i8")
    units, largest = alm.metadata.get("units"), alm.band_limit - 1
    columns = [("index", form, "l*l+l+m+1"), ("real", "D", units), ("imag", "D", units)]
    names = ["ALM"] if alm.parts == 1 else ["E", "B"] if alm.spin else ["REAL", "IMAG"]
    cards = signal_cards(alm, alm.parts == 2) | {"MAX-LPOL": largest, "MAX-MPOL": largest}
    tables = [
        table_header(columns, alm_size(alm.band_limit), cards | {"EXTNAME": name}) for name in names
    ]
    rows, l = np.empty(alm._rows.shape[1], [("index", kind), ("value", ">c16")]), alm.l
    rows["index"] = l * (l + 1) + alm.m + 1
    for offset, values in zip(lay_out_tables(output, tables), alm._rows, strict=True):
        rows["value"] = values
        _put(output, [(offset + rows.itemsize * alm.indices.start, rows)])


def write_text(output: Output, alm: DistributedAlm) -> None:
    """Lines are of one length, so each rank knows where its own go."""
    separator = "," if ".csv" in output.name.lower()[-7:] else " "
    described = {name: alm.metadata.get(name) for name in ("units", "frame")}
    lines = [
        f"# {name}: {json.dumps(text)}" for name, text in described.items() if text is not None
    ]
    lines += [f"# spin: {alm.spin}"] * bool(alm.spin)
    names = ["l", "m", "real", "imag", "real2", "imag2"][: 2 + 2 * alm.parts]
    start = begin(output, "\n".join([*lines, "# " + separator.join(names), ""]).encode())
    line = separator.join(["%5d", "%5d"] + ["%24.16e"] * (2 * alm.parts)) + "\n"
    width, text = len(line % ((0,) * len(names))), bytearray()
    for m, run in alm._runs():
        values = np.ascontiguousarray(alm._rows[:, run].T).view(float).tolist()
        text += "".join(line % (l, m, *row) for l, row in enumerate(values, m)).encode()
    _put(output, [(start + width * alm.indices.start, np.frombuffer(text, np.uint8))])
