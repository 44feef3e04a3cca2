"""Complex a_lm in a text table. The root reads it, and hands each rank its own."""

import json
import re
from contextlib import suppress

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table, Text
from s2dw_mpi.io.signals.alm_loaders import ParsedAlmLoader, Terms, degree_and_order
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.io.signals.real_harmonics import degrees_and_orders, require_once
from s2dw_mpi.io.signals.writing import begin, put
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import band_limit_of

_ROLES = {
    "l": r"(el)?l|degree",
    "m": r"(em)?m|order",
    "index": r"index|idx",
    "re": r"re.*",
    "im": r"im.*",
}


def _terms(reading: Reading, table: Table) -> Terms:
    """l, m, and values as [part, row]."""
    path, width = reading.path, table.values.shape[1]
    roles = [
        next((r for r, p in _ROLES.items() if re.fullmatch(p, name)), "") for name in table.names
    ]
    order = np.arange(width)
    if len(set(roles) - {""}) == width:
        order = np.argsort([list(_ROLES).index(role) for role in roles])
    if width not in (2, 3, 4, 6):
        raise S2dwError(
            f"{path} is a table of {width} columns; expected l, m and two coefficients; an index, "
            "a real and an imaginary part; or a longitude, a latitude and a value"
        )
    columns, labels = table.finite(order).T, {2: 0, 3: 1}.get(width, 2)
    if labels == 2:
        l, m = degrees_and_orders(table, order[:2], signed=True)
    elif labels:
        whole = (columns[0] == columns[0].round()) & (columns[0] >= 1) & (columns[0] < 2**40)
        table.require(whole, "expected an index l (l + 1) + m + 1, or a point of a regular grid")
        l, m = degree_and_order(columns[0].astype(np.int64) - 1)
    elif (band_limit := band_limit_of(len(table.values))) and not columns[1, :band_limit].any():
        m, l = np.triu_indices(band_limit)
    else:
        raise S2dwError(f"{path} is no table of a_lm; give it the columns l, m, real, imaginary")
    require_once(table, l, m)
    values = columns[labels::2] + 1j * columns[labels + 1 :: 2]
    if len(values) == 2 and m.min() < 0:
        raise S2dwError(f"{path} has two sets of a_lm, which leaves no room for negative m")
    if labels == 2 and m.min() >= 0 and "re" not in roles and not reading.input_kind:
        sets = "two sets of complex" if width == 6 else "complex"
        reading.assume(
            f"does not name its columns, which are taken as l, m and {sets} orthonormal a_lm; pass "
            "`input_kind='alm'`, or for the real harmonics C and S of geodesy "
            "`normalisation='4pi'`, "
            "and of geomagnetism `normalisation='schmidt'`"
        )
    return _without_mirror(l, m, values)


def _without_mirror(l: np.ndarray, m: np.ndarray, values: np.ndarray) -> Terms:
    """Drops the negative m of a signal that they show to be real."""
    plus, minus = (
        np.flatnonzero(side)[np.lexsort((np.abs(m[side]), l[side]))] for side in (m > 0, m < 0)
    )
    if len(plus) == len(minus) and (l[plus] == l[minus]).all() and (m[plus] == -m[minus]).all():
        mirrored = (1 - 2 * (m[plus] % 2)) * values[:, plus].conj()
        if np.allclose(mirrored, values[:, minus], 1e-12, 0) and not values[:, m == 0].imag.any():
            return l[m >= 0], m[m >= 0], values[:, m >= 0]
    return l, m, values


def comments(table: Table) -> dict[str, str]:
    """What lines such as `# units: "m"` say."""
    found = {}
    for line in table.preamble:
        if entry := re.fullmatch(r"#\s*(\w+)\s*[:=]\s*(.+)", line):
            found[entry[1].lower()] = entry[2]
            with suppress(ValueError):
                found[entry[1].lower()] = str(json.loads(entry[2]))
    return found


def probe(reading: Reading, text: Text) -> Loader:
    l, m, values = _terms(reading, text.table)
    stated = comments(text.table)
    spin = stated.get("spin", "0")
    return ParsedAlmLoader(
        path=reading.path,
        arrays=(l, m, values),
        band_limit=int(l.max()) + 1,
        parts=2 if m.min() < 0 else len(values),
        spin=int(spin) if re.fullmatch(r"-?\d+", spin) else 0,
        metadata={name: stated[name] for name in ("units", "frame") if name in stated},
    )


def separator_of(output: Output) -> str:
    return "," if ".csv" in output.name.lower()[-7:] else " "


def comment_lines(alm: DistributedAlm) -> list[str]:
    described = {name: alm.metadata.get(name) for name in ("units", "frame")}
    lines = [
        f"# {name}: {json.dumps(text)}" for name, text in described.items() if text is not None
    ]
    return lines + [f"# spin: {alm.spin}"] * bool(alm.spin)


def write_alm(output: Output, alm: DistributedAlm) -> None:
    """Lines are of one length, so each rank knows where its own go."""
    separator, lines = separator_of(output), comment_lines(alm)
    names = ["l", "m", "real", "imag", "real2", "imag2"][: 2 + 2 * alm.parts]
    start = begin(output, "\n".join([*lines, "# " + separator.join(names), ""]).encode())
    line = separator.join(["%5d", "%5d"] + ["%24.16e"] * (2 * alm.parts)) + "\n"
    width, text = len(line % ((0,) * len(names))), bytearray()
    for m, run in alm._runs():
        values = np.ascontiguousarray(alm._rows[:, run].T).view(float).tolist()
        text += "".join(line % (l, m, *row) for l, row in enumerate(values, m)).encode()
    put(output, [(start + width * alm.indices.start, np.frombuffer(text, np.uint8))])
