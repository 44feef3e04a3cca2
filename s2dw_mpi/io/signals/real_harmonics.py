"""The real harmonics of geodesy and geomagnetism.

A signal is the sum of P_lm(cos theta) (C_lm cos m phi + S_lm sin m phi).
The P_lm are normalised in one of four ways, and usually lack the Condon-Shortley phase (-1)^m.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table

from .alm_loaders import ParsedAlmLoader
from .options import Reading

_SPELLINGS = {
    "4pi": ("4pi", "fullynormalized", "fullynormalised", "geodesy"),
    "schmidt": ("schmidt", "schmidtseminormalized", "schmidtseminormalised"),
    "ortho": ("ortho", "orthonormal", "orthonormalized", "orthonormalised"),
    "unnorm": ("unnorm", "unnormalized", "unnormalised"),
}
MOST_UNNORMALISED = 85  # beyond this degree, the square of the factor overflows a double


@dataclass(frozen=True)
class Convention:
    normalisation: str
    condon_shortley: bool = False

    def factors(self, l: np.ndarray, m: np.ndarray) -> np.ndarray:
        """a_lm = factor (C_lm - i S_lm), for m >= 0."""
        squares = np.where(m == 0, 1.0, 0.5) * (1 if self.normalisation == "ortho" else 4 * np.pi)
        if self.normalisation in ("schmidt", "unnorm"):
            squares /= 2 * l + 1
        if self.normalisation == "unnorm":
            from scipy.special import poch

            squares *= poch(np.maximum(l - m, 0) + 1, 2 * m) / np.where(m == 0, 1, 2)
        return np.sqrt(squares) * (1 if self.condon_shortley else 1 - 2 * (m % 2))

    def alm(self, l: np.ndarray, m: np.ndarray, cosines: Any, sines: Any) -> np.ndarray:
        return self.factors(l, m) * (cosines - 1j * np.where(m == 0, 0, sines))

    def require_degrees(self, band_limit: int) -> None:
        if self.normalisation == "unnorm" and band_limit > MOST_UNNORMALISED + 1:
            raise S2dwError(f"unnormalised harmonics overflow above degree {MOST_UNNORMALISED}")


def convention_of(
    reading: Reading, stated: str | None = None, usual: str = "4pi", phase: bool = False
) -> Convention:
    """The user's normalisation, or the `stated` one, or as an assumption the `usual` one."""
    spelling = "".join(
        filter(str.isalnum, (stated or "").lower().replace("\N{GREEK SMALL LETTER PI}", "pi"))
    )
    known = next((name for name, words in _SPELLINGS.items() if spelling in words), None)
    name, phase = reading.take("normalisation") or known, reading.take("condon_shortley") or phase
    choices = f"`normalisation` with one of {', '.join(_SPELLINGS)}"
    if not name and stated:
        raise S2dwError(f"{reading.path} has the normalisation {stated!r}; pass {choices}")
    if not name:
        reading.assume(
            "holds real harmonics and does not state their normalisation, which is taken as "
            f"{usual}"
            + ("" if phase else ", without the Condon-Shortley phase (`condon_shortley=True`)")
            + f"; pass {choices}"
        )
    return Convention(name or usual, phase)


def degrees_and_orders(table: Table, columns: Any = (0, 1), signed: bool = False) -> np.ndarray:
    """The columns l and m of a table, checked. Only a `signed` one has negative m."""
    labels = table.finite(list(columns))
    table.require(
        (labels == labels.round()) & (abs(labels) < 2**40), "l and m must be whole numbers"
    )
    l, m = labels.T.astype(np.int64)
    for row in np.flatnonzero(np.abs(m) > l)[:1].tolist():
        table.refuse(row, f"l = {l[row]} with m = {m[row]}; |m| cannot exceed l")
    table.require(signed | (m >= 0), "m is negative, in a table of C_lm and S_lm")
    return np.array([l, m])


def require_once(table: Table, l: np.ndarray, m: np.ndarray) -> None:
    order = np.lexsort((l, m))
    for row in order[1:][(np.diff(l[order]) == 0) & (np.diff(m[order]) == 0)][:1].tolist():
        table.refuse(row, f"(l, m) = ({l[row]}, {m[row]}) is listed more than once")


def table_terms(table: Table, columns: Any = (0, 1, 2, 3)) -> list[np.ndarray]:
    """l, m, C and S from four columns. From three, the rows of negative m hold S."""
    if table.values.shape[1] <= max(columns):
        table.refuse(0, f"{table.values.shape[1]} columns; expected l, m, C and S")
    l, m = degrees_and_orders(table, columns[:2], signed=len(columns) == 3)
    require_once(table, l, m)
    values = table.finite(list(columns[2:])).T
    return [l, m, *values] if len(values) == 2 else signed_terms(l, m, values[0])


def signed_terms(l: np.ndarray, m: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    return [l, np.abs(m), values * (m >= 0), values * (m < 0)]


def real_loader(
    reading: Reading,
    convention: Convention,
    terms: Any,
    stated_degree: float = 0,
    metadata: Any = (),
) -> ParsedAlmLoader:
    """`terms` is l, m, C and S. Those of one (l, m) add up, and those that are absent are zero."""
    l, m, cosines, sines = terms
    if l.max() < stated_degree < math.inf:
        raise S2dwError(
            f"{reading.path} is truncated: its header promises degree {stated_degree:g}, and it "
            f"ends at {l.max()}"
        )
    convention.require_degrees(l.max() + 1)
    return ParsedAlmLoader(
        path=reading.path,
        band_limit=int(l.max()) + 1,
        parts=1,
        arrays=(l, m, convention.alm(l, m, cosines, sines)[None]),
        metadata=dict(metadata),
    )
