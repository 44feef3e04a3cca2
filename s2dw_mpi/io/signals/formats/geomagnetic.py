"""Gauss coefficients, which are Schmidt semi-normalised: .shc files, and the IGRF's own table.

The result is the series as it is listed, without any factor of the radius or of l + 1.
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table, Text
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.io.signals.real_harmonics import (
    convention_of,
    degrees_and_orders,
    real_loader,
    require_once,
    signed_terms,
)
from s2dw_mpi.io.signals.stacks import Axis, choose

Block = tuple[list[float], Table]  # the epochs, and rows of l, m and a value at each


def probe(reading: Reading, text: Text) -> Loader | None:
    blocks = _igrf(text) or list(_shc(text))
    if not blocks:
        return None
    terms = []
    for epochs, table in blocks:
        l, m = degrees_and_orders(table, signed=True)
        if m.min() >= 0:  # some files list h after g, with the same m
            m = np.where(np.append(False, (np.diff(l) == 0) & (np.diff(m) == 0)), -m, m)
        require_once(table, l, m)
        axis = Axis("epoch", len(epochs), [f"{epoch:.10g}" for epoch in epochs], "time")
        is_static = len(epochs) == 1 and len(blocks) > 1
        terms.append(
            signed_terms(l, m, table.finite(2 + (0 if is_static else choose(reading, axis))))
        )
    joined = [np.concatenate(column) for column in zip(*terms, strict=True)]
    return real_loader(reading, convention_of(reading, "schmidt"), joined)


def _igrf(text: Text) -> list[Block]:
    """Under `g/h n m` and the epochs. The last column, of secular variation, is no epoch."""
    if not (header := re.search(rb"(?m)^g/h\s+n\s+m\s+(.*)", text.data[:4096])):
        return []
    epochs = [float(word) for word in header[1].split() if re.fullmatch(rb"\d+\.?\d*", word)]
    table = text.keyed("g|h").table
    if not 0 < len(epochs) <= table.values.shape[1] - 2:
        table.refuse(0, f"expected n, m and a value for each of {len(epochs)} epochs")
    return [(epochs, table)]


def _is_shc_header(cells: list[str], following: list[str]) -> bool:
    """The least and greatest degree, the number of epochs, and the spline's order and step."""
    whole = len(cells) in (5, 7) and all(map(str.isdecimal, cells[:5]))
    return whole and int(cells[0]) <= int(cells[1]) and len(following) == int(cells[2])


def _shc(text: Text) -> Iterator[Block]:
    """A file may have several blocks, such as one for the core and one for the crust."""
    rows = text.rows()
    while len(start := list(islice(rows, 2))) == 2 and _is_shc_header(start[0][1], start[1][1]):
        (_, header), (line, epochs) = start
        count = (int(header[1]) + 1) ** 2 - int(header[0]) ** 2
        numbers = [number for number, _ in islice(rows, min(count, len(text.data)))]
        if len(numbers) < count:
            raise S2dwError(
                f"{text.path} is truncated: it has {len(numbers)} of its {count} coefficients"
            )
        block = Text(text.path, "".join(islice(text.lines(), numbers[-1])).encode())
        table = block.table_from(line + 1)
        if table.values.shape[1] != 2 + len(epochs):
            table.refuse(0, f"expected l, m and a value for each of {len(epochs)} epochs")
        yield [text.number(line, cell) for cell in epochs], table
