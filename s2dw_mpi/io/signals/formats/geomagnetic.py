"""Gauss coefficients, which are Schmidt semi-normalised: .shc, and the IGRF's and WMM's tables.

The result is the series as it is listed, without any factor of the radius or of l + 1.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table, Text
from s2dw_mpi.io.signals.axes import Axis
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.real_harmonics import (
    RealTerms,
    convention_of,
    degrees_and_orders,
    real_loader,
    require_once,
    table_terms,
)
from s2dw_mpi.io.signals.selection import choose_place

from .epochs import selected_epoch

_IGRF_HEADER_BYTES = 4096  # how far into a file the IGRF's line of epochs is sought
# The World Magnetic Model's first line has its epoch, its name and the date of its release.
_WMM_HEADER = re.compile(rb"\s*(\d{4}\.\d*)[ \t]+[A-Za-z]\S*[ \t]+\d+[/-]\d+[/-]\d+\s")
_WMM_COLUMNS = 6  # n, m, g, h, and the rates of g and h in a year
_WMM_YEARS = 5  # for which each model is made, from its epoch


@dataclass(frozen=True)
class _Block:
    """Rows of l, m and a value at each epoch."""

    epochs: list[float]
    table: Table


def probe(reading: Reading, text: Text) -> Loader | None:
    wmm_header = _WMM_HEADER.match(text.data)
    if wmm_header and not reading.input_kind and text.table.values.shape[1] == _WMM_COLUMNS:
        return _wmm_loader(reading, text.table, float(wmm_header[1]))
    blocks = _igrf_blocks(text) or list(_shc_blocks(text))
    if not blocks:
        return None
    terms = []
    for block in blocks:
        l, m = _signed_labels(block.table)
        # A block with one epoch among others, such as that of the crust, holds at all times.
        if len(block.epochs) == 1 and len(blocks) > 1:
            epoch = 0
        else:
            labels = [f"{year:.10g}" for year in block.epochs]
            epoch = choose_place(reading, Axis("epoch", len(labels), labels, "time"))
        terms.append(RealTerms.from_signed_orders(l, m, block.table.finite(2 + epoch)))
    return real_loader(reading, convention_of(reading, "schmidt"), RealTerms.concatenate(terms))


def _wmm_loader(reading: Reading, table: Table, own_epoch: float) -> Loader:
    terms = table_terms(table)
    epoch = selected_epoch(reading)
    if epoch is not None:
        last_year = own_epoch + _WMM_YEARS
        if not own_epoch <= epoch <= last_year:
            reading.assume(
                f"holds from {own_epoch:g} to {last_year:g}, and is extrapolated to {epoch:g} at "
                "constant rates; use a model of that time"
            )
        rates = table_terms(table, (0, 1, 4, 5))
        terms = RealTerms.concatenate([terms, rates.times(epoch - own_epoch)])
    return real_loader(reading, convention_of(reading, "schmidt"), terms)


def _signed_labels(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """l and m, with m negative in the rows of h. Some files list h after g, with the same m."""
    l, m = degrees_and_orders(table, signed=True)
    if m.min() >= 0:
        repeats_previous = np.zeros(len(m), bool)
        repeats_previous[1:] = (np.diff(l) == 0) & (np.diff(m) == 0)
        m = np.where(repeats_previous, -m, m)
    require_once(table, l, m)
    return l, m


def _igrf_blocks(text: Text) -> list[_Block]:
    """One under `g/h n m` and the epochs. The last column, of secular variation, is no epoch."""
    header = re.search(rb"(?m)^g/h\s+n\s+m\s+(.*)", text.data[:_IGRF_HEADER_BYTES])
    if not header:
        return []
    epochs = [float(word) for word in header[1].split() if re.fullmatch(rb"\d+\.?\d*", word)]
    table = text.keyed("g|h").table
    if not 0 < len(epochs) <= table.values.shape[1] - 2:
        table.refuse(0, f"expected n, m and a value for each of {len(epochs)} epochs")
    return [_Block(epochs, table)]


def _is_shc_header(cells: list[str], epochs: list[str]) -> bool:
    """It has the least and greatest degree, the number of epochs, and a spline's order and step.

    The first and the last epoch may follow. The next row lists the epochs.
    """
    if len(cells) not in (5, 7) or not all(cell.isdecimal() for cell in cells[:5]):
        return False
    least_degree, greatest_degree, epoch_count = map(int, cells[:3])
    return least_degree <= greatest_degree and len(epochs) == epoch_count


def _shc_blocks(text: Text) -> Iterator[_Block]:
    """A file may have several blocks, such as one for the core and one for the crust."""
    rows = text.rows()
    # Each turn takes two rows of header here, and then the block's own rows below.
    for (_, header), (epochs_line, epochs) in zip(rows, rows, strict=False):
        if not _is_shc_header(header, epochs):
            return
        least_degree, greatest_degree = map(int, header[:2])
        count = (greatest_degree + 1) ** 2 - least_degree**2
        most_rows = min(count, len(text.data))  # a damaged count may be too large for islice
        lines = [line for line, _ in islice(rows, most_rows)]
        if len(lines) < count:
            raise S2dwError(
                f"{text.path} is truncated: it has {len(lines)} of its {count} coefficients"
            )
        up_to_block_end = "".join(islice(text.lines(), lines[-1]))
        table = Text(text.path, up_to_block_end.encode()).table_from(epochs_line + 1)
        if table.values.shape[1] != 2 + len(epochs):
            table.refuse(0, f"expected l, m and a value for each of {len(epochs)} epochs")
        yield _Block([text.number(epochs_line, cell) for cell in epochs], table)
