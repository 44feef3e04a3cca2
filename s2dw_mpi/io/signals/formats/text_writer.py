"""Writes a_lm as text. The lines are of one length, so each rank knows where its own go."""

import numpy as np

from s2dw_mpi.io.signals.alm_loaders import degree_major
from s2dw_mpi.io.signals.loader import units_and_frame
from s2dw_mpi.io.signals.real_harmonics import Convention
from s2dw_mpi.io.signals.writing import write_header, write_pieces
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.parallel.team import share_edges
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.routing import route

from .text_comments import quoted


class _TextTable:
    """A table whose columns are l, m and numbers with every digit of a double."""

    def __init__(self, output: Output, comments: list[str], value_names: list[str]) -> None:
        """Writes the comments and the names of the columns."""
        is_csv = output.name.lower().removesuffix(".gz").endswith(".csv")
        separator = "," if is_csv else " "
        names = ["l", "m", *value_names]
        header = "".join(f"# {line}\n" for line in [*comments, separator.join(names)])
        self._output = output
        self._start = write_header(output, header.encode())
        self.line_format = separator.join(["%5d", "%5d"] + ["%24.16e"] * len(value_names)) + "\n"
        self._line_length = len(self.line_format % ((0,) * len(names)))

    def write_lines(self, first_row: int, text: bytes | bytearray) -> None:
        offset = self._start + self._line_length * first_row
        write_pieces(self._output, [(offset, np.frombuffer(text, np.uint8))])


def _comments(alm: DistributedAlm) -> list[str]:
    comments = [f"{name}: {quoted(text)}" for name, text in units_and_frame(alm.metadata).items()]
    if alm.spin:
        comments.append(f"spin: {alm.spin}")
    return comments


def write_alm(output: Output, alm: DistributedAlm) -> None:
    """l, m, and the real and imaginary part of each set of a_lm, in healpy's order."""
    names = ["real", "imag"] if alm.parts == 1 else ["real", "imag", "real2", "imag2"]
    table = _TextTable(output, _comments(alm), names)
    text = bytearray()
    for m, places in alm._runs():
        rows = np.ascontiguousarray(alm._rows[:, places].T).view(float).tolist()
        lines = (table.line_format % (l, m, *row) for l, row in enumerate(rows, start=m))
        text += "".join(lines).encode()
    table.write_lines(alm.indices.start, text)


def write_real_harmonics(output: Output, alm: DistributedAlm, normalisation: str) -> None:
    """l, m, C and S by degree, as pyshtools wants them. Each rank writes a run of the lines."""
    comments = [*_comments(alm), f"normalisation: {normalisation}", "csphase: 1"]
    table = _TextTable(output, comments, ["C", "S"])
    first_row, values = _by_degree(alm, Convention(normalisation))
    l, m = degree_major(first_row + np.arange(len(values)))
    sines = np.where(m > 0, -values.imag, 0) + 0.0  # the sum turns -0 into 0
    rows = zip(l, m, values.real, sines, strict=True)
    table.write_lines(first_row, "".join(table.line_format % row for row in rows).encode())


def _by_degree(alm: DistributedAlm, convention: Convention) -> tuple[int, np.ndarray]:
    """Shares C - iS out in order of degree. Returns this rank's first row and its values."""
    team = alm._team
    l = alm.l
    m = alm.m
    first_rows = share_edges(alm_size(alm.band_limit), team.size)[:-1].tolist()
    rows = l * (l + 1) // 2 + m
    places, values = route(team, first_rows, rows, alm.values / convention.factors(l, m))
    return first_rows[team.rank], values[np.argsort(places)]
