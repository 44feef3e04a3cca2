"""Complex a_lm in a text table. The root reads it, and hands each rank its own."""

import re

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table, Text
from s2dw_mpi.io.signals.alm_loaders import (
    ParsedAlmLoader,
    Terms,
    condon_shortley_phase,
    degree_and_order,
)
from s2dw_mpi.io.signals.loader import Loader, is_whole, units_and_frame
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.real_harmonics import LARGEST_LABEL, degrees_and_orders, require_once
from s2dw_mpi.sphere.alm_layout import band_limit_of

from .text_comments import read_comments

# What a column may hold, in the usual order of the columns, and the names that say so.
_ROLES = {
    "l": r"(el)?l|degree",
    "m": r"(em)?m|order",
    "index": r"index|idx",
    "real": r"re.*",
    "imaginary": r"im.*",
}
# By the width of a table, how many of its columns label a row: none, an index, or l and m.
_LABEL_COLUMNS = {2: 0, 3: 1, 4: 2, 6: 2}
# The relative rounding within which the a_lm of negative m mirror those of a real signal.
_MIRROR_TOLERANCE = 1e-12


def probe(reading: Reading, text: Text) -> Loader:
    l, m, values = _terms(reading, text.table)
    comments = read_comments(text.table)
    spin = comments.get("spin", "0")
    return ParsedAlmLoader(
        path=reading.path,
        arrays=(l, m, values),
        band_limit=int(l.max()) + 1,
        parts=2 if m.min() < 0 else len(values),
        spin=int(spin) if re.fullmatch(r"-?\d+", spin) else 0,
        metadata=units_and_frame(comments),
    )


def _terms(reading: Reading, table: Table) -> Terms:
    """l, m, and values as [part, row]."""
    width = table.values.shape[1]
    if width not in _LABEL_COLUMNS:
        raise S2dwError(
            f"{reading.path} is a table of {width} columns; expected l, m and two coefficients; "
            "an index, a real and an imaginary part; or a longitude, a latitude and a value"
        )
    label_count = _LABEL_COLUMNS[width]
    roles = [_role_of(name) for name in table.names]
    order = _column_order(roles, width)
    columns = table.finite(order).T
    values = columns[label_count::2] + 1j * columns[label_count + 1 :: 2]

    if label_count == 2:
        l, m = degrees_and_orders(table, order[:2], signed=True)
    elif label_count == 1:
        l, m = _labels_from_index(table, columns[0])
    else:
        l, m = _labels_in_healpy_order(reading, values[0])
    require_once(table, l, m)
    has_negative_m = m.min() < 0
    if len(values) == 2 and has_negative_m:
        raise S2dwError(f"{reading.path} has two sets of a_lm, which leaves no room for negative m")

    # Rows with labels may be in any order, so every packing of complex a_lm describes them.
    is_told_complex = label_count > 0 and reading.take("input_kind")
    could_be_real_harmonics = label_count == 2 and not has_negative_m and "real" not in roles
    if could_be_real_harmonics and not is_told_complex:
        sets = "two sets of complex" if len(values) == 2 else "complex"
        reading.assume(
            f"does not name its columns, which are taken as l, m and {sets} orthonormal a_lm; pass "
            "`input_kind='alm'`, or for the real harmonics C and S of geodesy "
            "`normalisation='4pi'`, and of geomagnetism `normalisation='schmidt'`"
        )
    if _is_real_signal(l, m, values):
        return l[m >= 0], m[m >= 0], values[:, m >= 0]
    return l, m, values


def _role_of(name: str) -> str:
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name)), "")


def _column_order(roles: list[str], width: int) -> list[int]:
    """The columns in their usual order, if the header gives each a role of its own."""
    columns = list(range(width))
    if len(set(roles) - {""}) != width:
        return columns
    return sorted(columns, key=lambda column: list(_ROLES).index(roles[column]))


def _labels_from_index(table: Table, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    is_index = is_whole(index) & (index >= 1) & (index < LARGEST_LABEL)
    table.require(is_index, "expected an index l (l + 1) + m + 1, or a point of a regular grid")
    return degree_and_order(index.astype(np.int64) - 1)


def _labels_in_healpy_order(reading: Reading, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Such a table has B (B + 1) / 2 rows, and the first B, which have m = 0, are real."""
    band_limit = band_limit_of(len(values))
    if not band_limit or values[:band_limit].imag.any():
        raise S2dwError(
            f"{reading.path} has two columns, and is no table of a_lm in healpy's order; give it "
            "the columns l, m, real, imaginary, or for a map longitude, latitude, value"
        )
    m, l = np.triu_indices(band_limit)
    return l, m


def _is_real_signal(l: np.ndarray, m: np.ndarray, values: np.ndarray) -> bool:
    """Whether a_l,-m = (-1)^m conj(a_lm) throughout, so that the negative m add nothing."""

    def sorted_rows(is_chosen: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(is_chosen)
        return rows[np.lexsort((np.abs(m[rows]), l[rows]))]

    positive = sorted_rows(m > 0)
    negative = sorted_rows(m < 0)
    if not np.array_equal(l[positive], l[negative]):
        return False
    if not np.array_equal(m[positive], -m[negative]) or values[:, m == 0].imag.any():
        return False
    mirrored = condon_shortley_phase(m[positive]) * values[:, positive].conj()
    return np.allclose(mirrored, values[:, negative], rtol=_MIRROR_TOLERANCE, atol=0)
