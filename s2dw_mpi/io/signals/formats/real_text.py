"""Real harmonics in text: SHTOOLS' tables, those of most gravity models, and PDS SHADR tables."""

import re

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table, Text
from s2dw_mpi.io.signals.loader import LARGEST_STATED, Loader, is_whole, units_and_frame
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.real_harmonics import RealTerms, convention_of, real_loader, table_terms
from s2dw_mpi.sphere.lengths import radius_metadata

from .text_comments import read_comments

# The names of the columns l, m, C and S. The last two may be followed by "_lm", "(n,m)" or "_n^m",
# and then by units, as in "g(nT)", "g/nT" or "g_nT".
_SUBSCRIPT = r"(_?bar)?_?[({]?([ln]}?[,^_]?{?m)?[)}]?"
_UNITS = r"(\([^()]*\)|/.+|[ _]([a-z\N{MICRO SIGN}]?t|gauss))?"
_COLUMN_NAMES = (
    r"(el)?l|n|deg(ree)?([ _]\(?[ln]\)?|\([ln]\))?",
    r"(em)?m|ord(er)?([ _]\(?m\)?|\(m\))?",
    rf"(c|g|cos(ine)?){_SUBSCRIPT}{_UNITS}",
    rf"(s|h|sin(e)?){_SUBSCRIPT}{_UNITS}",
)
_COMPLEX_WIDTHS = (3, 4, 6)  # those that a labelled table of complex a_lm can have
# A first row is taken for constants, such as a radius or GM, if one of its first two is larger.
_LEAST_CONSTANT = 1000
_LEAST_METRES = 1e5  # No planet's radius is so many km.
_LEAST_GM = 1e9  # in m^3/s^2, of a body with that radius
_LARGEST_DEGREE_OR_YEAR = 2200
_SHADR_CONSTANTS = 8
_SHADR_NORMALISATIONS = {0.0: "unnorm", 1.0: "4pi"}


def probe_headed(reading: Reading, text: Text) -> Loader | None:
    """Tables under a row of constants, such as a planet's radius and GM."""
    rows = text.numeric_rows(3)
    if len(rows) < 3:
        return None
    (header_line, header), (_, first_term), (_, second_term) = rows
    width = max(len(first_term), len(second_term))
    has_one_width = len(first_term) == len(second_term) or first_term[1:2] == ["0"]
    if min(len(first_term), len(second_term)) < 3 or not has_one_width:
        return None
    are_both_zonal = first_term[1] == second_term[1] == "0"  # These may lack their sines.
    if width < 4 and not are_both_zonal:
        return None
    is_shadr = len(header) == _SHADR_CONSTANTS and width != _SHADR_CONSTANTS
    # A radius and a year could pass for l and m, but for their decimal points.
    has_points = "." in header[0] and first_term[0].isdecimal()
    try:
        constants = [text.number(header_line, cell) for cell in header]
        is_large = max(constants[:2]) > _LEAST_CONSTANT
        is_no_term = has_points or not _could_be_term(text, header_line, header)
        has_header = is_shadr or (is_large and is_no_term)
        if not has_header or not all(_could_be_term(text, *row) for row in rows[1:]):
            return None
    except S2dwError:
        return None  # a first row of terms with a slip in it is no header, and is refused later

    table = text.table_from(header_line + 1)
    if table.values.shape[1] < 4:
        return None
    terms = table_terms(table)
    if is_shadr:
        return _shadr_loader(reading, constants, terms)
    return real_loader(reading, convention_of(reading), terms, metadata=_radius_among(constants))


def _radius_among(constants: list[float]) -> dict[str, float]:
    """A header begins with the radius and GM, in either order, or with the radius and a degree.

    Only SI units are known by their sizes: in km, the Earth's GM could be an asteroid's radius.
    """
    smaller = min(constants[:2])
    larger = max(constants[:2])
    if larger > _LEAST_GM and smaller > _LEAST_METRES:
        return radius_metadata(smaller)
    is_radius_alone = smaller < _LARGEST_DEGREE_OR_YEAR and _LEAST_METRES < constants[0] < _LEAST_GM
    return radius_metadata(constants[0]) if is_radius_alone else {}


def _could_be_term(text: Text, line: int, cells: list[str]) -> bool:
    if len(cells) < 2:
        return False
    l = text.number(line, cells[0])
    m = text.number(line, cells[1])
    return l.is_integer() and m.is_integer() and abs(m) <= l < LARGEST_STATED


def _shadr_loader(reading: Reading, constants: list[float], terms: RealTerms) -> Loader:
    radius, _gm, _gm_error, degree, _order, state, longitude, latitude = constants
    if longitude or latitude:
        raise S2dwError(f"{reading.path} has a reference longitude or latitude that is not zero")
    normalisation = _SHADR_NORMALISATIONS.get(state, f"state {state:g}")
    convention = convention_of(reading, normalisation)
    # The standard has the radius in km, and some tables in metres.
    metadata = radius_metadata(radius if radius > _LEAST_METRES else 1000 * radius)
    return real_loader(reading, convention, terms, stated_degree=degree, metadata=metadata)


def probe(reading: Reading, text: Text) -> Loader | None:
    """Tables that something shows to hold real harmonics, and not complex a_lm."""
    table = text.table
    width = table.values.shape[1]
    if width < 3 or reading.input_kind:
        return None
    named_columns = _named_columns(table)
    comments = read_comments(table)
    stated = comments.get("normalisation") or comments.get("normalization")
    is_said_to_be_real = named_columns or stated or reading.normalisation or _lacks_sines(table)
    if not is_said_to_be_real and width in _COMPLEX_WIDTHS and not _has_signed_orders(table):
        return None
    m = table.values[:, 1]
    if width == 3 and m.min() >= 0 and m.max() > 0:
        raise S2dwError(
            f"{reading.path} has l, m and one column of values, but no column of S and no negative "
            "m; expected l, m, C and S, or l, m and a real and an imaginary part"
        )

    terms = table_terms(table, named_columns or range(min(width, 4)))
    has_gauss_coefficients = named_columns and table.names[named_columns[2]].startswith("g")
    convention = convention_of(
        reading,
        stated,
        usual="schmidt" if has_gauss_coefficients else "4pi",
        has_phase=comments.get("csphase") == "-1",
    )
    return real_loader(reading, convention, terms, metadata=units_and_frame(comments))


def _named_columns(table: Table) -> list[int]:
    """Those of l, m, C and S, if the header names them all."""
    columns = []
    for pattern in _COLUMN_NAMES:
        matching = [i for i, name in enumerate(table.names) if re.fullmatch(pattern, name)]
        if not matching:
            return []
        columns.append(matching[0])
    return columns


def _lacks_sines(table: Table) -> bool:
    """Whether the fourth column is empty just where m = 0, which shows that it holds S."""
    if table.values.shape[1] < 4 or any(name.startswith("im") for name in table.names):
        return False
    is_zonal = table.values[:, 1] == 0
    return bool(is_zonal.sum() > 1 and np.array_equal(np.isnan(table.values[:, 3]), is_zonal))


def _has_signed_orders(table: Table) -> bool:
    """Whether the columns are l, m and a value. An index of complex a_lm would not repeat."""
    if table.values.shape[1] != 3:
        return False
    l, m, _ = table.values.T
    return bool(is_whole(m).all() and (abs(m) <= l).all()) and len(set(l)) < len(l)
