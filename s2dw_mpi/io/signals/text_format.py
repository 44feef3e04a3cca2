"""a_lm in a text table. The root reads it, and hands each rank its own."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table, read_table
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import band_limit_of

from .alm_loaders import add_any_orders, degree_and_order, place_alm
from .loader import Loader
from .options import ReadOptions
from .writing import begin, put

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # l, m, and [part, row] of values
_ROLES = {
    "l": r"(el)?l|degree",
    "m": r"(em)?m|order",
    "index": r"index|idx",
    "re": r"re.*",
    "im": r"im.*",
}


def _rows(path: Path, table: Table) -> Rows:
    columns = table.values.T
    roles = [
        next((r for r, p in _ROLES.items() if re.fullmatch(p, name)), "") for name in table.names
    ]
    if len(set(roles) - {""}) == len(columns):
        columns = columns[np.argsort([list(_ROLES).index(role) for role in roles])]
    if len(columns) not in (2, 3, 4, 6):
        raise S2dwError(
            f"{path} is a table of {len(columns)} columns; expected a_lm as l, m, real, imaginary, "
            "or as index, real, imaginary"
        )
    labels = columns[: {2: 0, 3: 1}.get(len(columns), 2)]
    if (labels != labels.round()).any() or np.abs(labels).max(initial=0) > 2**40:
        raise S2dwError(f"{path} is no table of a_lm: its l, m or index are not whole numbers")
    if len(labels) == 2:
        l, m = labels.astype(np.int64)
    elif len(labels) == 1 and labels.min() >= 1:
        l, m = degree_and_order(labels[0].astype(np.int64) - 1)
    elif not len(labels) and (band_limit := band_limit_of(len(table.values))) and not columns[1, 0]:
        m, l = np.triu_indices(band_limit)
    else:
        raise S2dwError(f"{path} is no table of a_lm; give it the columns l, m, real, imaginary")
    if len(wrong := np.flatnonzero(np.abs(m) > l)):
        raise S2dwError(f"{path} has l = {l[wrong[0]]} with m = {m[wrong[0]]}; |m| cannot exceed l")
    order = np.lexsort((l, m))
    if ((np.diff(l[order]) == 0) & (np.diff(m[order]) == 0)).any():
        raise S2dwError(f"{path} lists an (l, m) more than once")
    values = columns[len(labels) :: 2] + 1j * columns[len(labels) + 1 :: 2]
    if len(values) == 2 and m.min() < 0:
        raise S2dwError(f"{path} has two sets of a_lm, which leaves no room for negative m")
    return _without_mirror(l, m, values)


def _without_mirror(l: np.ndarray, m: np.ndarray, values: np.ndarray) -> Rows:
    """Drops the negative m of a signal that they show to be real."""
    plus, minus = (
        np.flatnonzero(side)[np.lexsort((np.abs(m[side]), l[side]))] for side in (m > 0, m < 0)
    )
    if len(plus) == len(minus) and (l[plus] == l[minus]).all() and (m[plus] == -m[minus]).all():
        mirrored = (1 - 2 * (m[plus] % 2)) * values[:, plus].conj()
        if np.allclose(mirrored, values[:, minus], 1e-12, 0) and not values[:, m == 0].imag.any():
            return l[m >= 0], m[m >= 0], values[:, m >= 0]
    return l, m, values


@dataclass(kw_only=True)
class TextAlmLoader(Loader):
    rows: Rows
    reads_on_every_rank = False

    def __getstate__(self) -> dict[str, Any]:
        """The other ranks get no rows."""
        return vars(self) | {"rows": tuple(column[..., :0] for column in self.rows)}

    def load(self, team: Team) -> DistributedAlm:
        alm, (l, m, values) = self._zero_alm(team), self.rows
        if team.max(-m.min(initial=0)):
            add_any_orders(alm, l, m, values[0])
            return alm
        for row, part in zip(alm._rows, values, strict=True):
            np.put(row, *place_alm(alm, l, m, part))
        return alm


def probe(path: Path, options: ReadOptions) -> Loader:
    table = read_table(path)
    l, m, values = _rows(path, table)
    metadata: dict[str, Any] = {}
    for line in table.preamble:
        if entry := re.fullmatch(r"#\s*(units|frame|spin)\s*[:=]\s*(.+)", line):
            metadata[entry[1]] = entry[2]
            with suppress(ValueError):
                metadata[entry[1]] = str(json.loads(entry[2]))
    spin = metadata.pop("spin", "0")
    return TextAlmLoader(
        path=path,
        rows=(l, m, values),
        band_limit=int(l.max()) + 1,
        parts=2 if m.min() < 0 else len(values),
        spin=int(spin) if re.fullmatch(r"-?\d+", spin) else 0,
        metadata=metadata,
    )


def write_alm(output: Output, alm: DistributedAlm) -> None:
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
    put(output, [(start + width * alm.indices.start, np.frombuffer(text, np.uint8))])
