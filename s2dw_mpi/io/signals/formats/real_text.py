"""Real harmonics in text: SHTOOLS' tables, those of most gravity models, and PDS SHADR tables."""

import re

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table, Text
from s2dw_mpi.io.signals.alm_loaders import degree_major
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.io.signals.real_harmonics import Convention, convention_of, real_loader, table_terms
from s2dw_mpi.io.signals.writing import begin, put
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.parallel.team import share_edges
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import alm_size
from s2dw_mpi.sphere.routing import route

from .alm_text import comment_lines, comments, separator_of

_SUFFIX = r"_?\(?(lm|nm|l,m|n,m)?\)?"
_ROLES = (
    r"(el)?l|n|deg(ree)?",
    r"(em)?m|ord(er)?",
    rf"(c|g|cos(ine)?){_SUFFIX}",
    rf"(s|h|sin(e)?){_SUFFIX}",
)


def _could_be_term(text: Text, line: int, cells: list[str]) -> bool:
    l, m = (text.number(line, cell) for cell in [*cells, ""][:2])
    return l.is_integer() and m.is_integer() and abs(m) <= l < 2**20


def probe_headed(reading: Reading, text: Text) -> Loader | None:
    """Tables under a row of constants, such as a planet's radius and GM."""
    rows = text.numeric_rows(3)
    if len(rows) < 3 or len(rows[1][1]) < 4 or len(rows[1][1]) != len(rows[2][1]):
        return None
    (line, header), is_shadr = rows[0], len(rows[0][1]) == 8 != len(rows[1][1])
    try:
        # A first row of terms with a slip in it is no header, and is left to be refused.
        constants = [text.number(line, cell) for cell in header]
        large = max(constants[:2]) > 1000 and not _could_be_term(text, *rows[0])
        if not (is_shadr or large) or not all(_could_be_term(text, *row) for row in rows[1:]):
            return None
    except S2dwError:
        return None
    terms = table_terms(text.table_from(line + 1))
    if not is_shadr:
        return real_loader(reading, convention_of(reading), terms)
    # SHADR: radius, GM, its error, degree, order, normalisation, reference longitude and latitude.
    if any(constants[6:]):
        raise S2dwError(f"{reading.path} has a reference longitude or latitude that is not zero")
    stated = {0.0: "unnorm", 1.0: "4pi"}.get(constants[5], f"state {header[5]}")
    return real_loader(reading, convention_of(reading, stated), terms, constants[3])


def _named_columns(table: Table) -> list[int]:
    """Those of l, m, C and S, if the header names them."""
    found = [
        [i for i, name in enumerate(table.names) if re.fullmatch(role, name)] for role in _ROLES
    ]
    return [places[0] for places in found] if all(found) else []


def probe(reading: Reading, text: Text) -> Loader | None:
    table = text.table
    values, named, stated = table.values, _named_columns(table), comments(table)
    width, normalisation = (
        values.shape[1],
        stated.get("normalisation") or stated.get("normalization"),
    )
    if width < 3 or reading.input_kind:
        return None
    l, m = values[:, :2].T
    # Degree, order and value. An index, real and imaginary part would not repeat its index.
    signed = width == 3 and (m == m.round()).all() and (abs(m) <= l).all() and len(set(l)) < len(l)
    if not (named or signed or normalisation or reading.normalisation or width not in (3, 4, 6)):
        return None
    if width == 3 and m.max() > 0 <= m.min():
        raise S2dwError(f"{reading.path} has l, m and C, but no column of S and no negative m")
    columns = named or range(min(width, 4))
    terms = table_terms(table, columns)
    usual = "schmidt" if named and table.names[named[2]].startswith("g") else "4pi"
    convention = convention_of(reading, normalisation, usual, stated.get("csphase") == "-1")
    return real_loader(
        reading,
        convention,
        terms,
        metadata={k: stated[k] for k in ("units", "frame") if k in stated},
    )


def write_real(output: Output, alm: DistributedAlm, normalisation: str) -> None:
    """l, m, C and S by degree, as pyshtools wants them. Each rank writes a run of the lines."""
    team, separator = alm._team, separator_of(output)
    header = [*comment_lines(alm), f"# normalisation: {normalisation}", "# csphase: 1"]
    start = begin(output, "\n".join([*header, "# " + separator.join("lmCS"), ""]).encode())
    edges, l, m = share_edges(alm_size(alm.band_limit), team.size), alm.l, alm.m
    scaled = alm.values / Convention(normalisation).factors(l, m)
    places, values = route(team, edges[:-1].tolist(), l * (l + 1) // 2 + m, scaled)
    values = values[np.argsort(places)]
    l, m = degree_major(edges[team.rank] + np.arange(len(values)))
    line = separator.join(["%5d", "%5d", "%24.16e", "%24.16e"]) + "\n"
    rows = zip(l, m, values.real, 0.0 - values.imag * (m > 0), strict=True)
    text = np.frombuffer("".join(line % row for row in rows).encode(), np.uint8)
    put(output, [(start + len(line % (0, 0, 0, 0)) * int(edges[team.rank]), text)])
