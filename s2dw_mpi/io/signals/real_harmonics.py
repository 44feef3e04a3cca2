"""The real harmonics of geodesy and geomagnetism.

A signal is the sum of P_lm(cos theta) (C_lm cos m phi + S_lm sin m phi).
The P_lm are normalised in one of four ways, and usually lack the Condon-Shortley phase (-1)^m.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table

from .alm_loaders import ParsedAlmLoader, condon_shortley_phase
from .loader import is_whole
from .reading import Reading

# What files call each normalisation, in lower case and without spaces or punctuation.
_SPELLINGS = {
    "4pi": ("4pi", "fullynormalized", "fullynormalised", "geodesy"),
    "schmidt": ("schmidt", "schmidtseminormalized", "schmidtseminormalised"),
    "ortho": ("ortho", "orthonormal", "orthonormalized", "orthonormalised"),
    "unnorm": ("unnorm", "unnormalized", "unnormalised"),
}
MOST_UNNORMALISED = 85  # beyond this degree, the square of the factor overflows a double
LARGEST_LABEL = 2**40  # of a degree, order or index in text; it safely becomes a 64-bit integer


@dataclass(frozen=True)
class Convention:
    """How the P_lm are normalised, and whether they include (-1)^m."""

    normalisation: str
    condon_shortley: bool = False

    def factors(self, l: np.ndarray, m: np.ndarray) -> np.ndarray:
        """The factor in a_lm = factor (C_lm - i S_lm), for m >= 0."""
        squares = np.where(m == 0, 1.0, 0.5)
        if self.normalisation != "ortho":
            squares *= 4 * np.pi
        if self.normalisation in ("schmidt", "unnorm"):
            squares /= 2 * l + 1
        if self.normalisation == "unnorm":
            from scipy.special import poch  # here, since it is slow to import

            factorial_ratio = poch(np.maximum(l - m, 0) + 1, 2 * m)  # (l + m)! / (l - m)!
            squares *= factorial_ratio / np.where(m == 0, 1, 2)
        if self.condon_shortley:
            return np.sqrt(squares)
        return np.sqrt(squares) * condon_shortley_phase(m)

    def complex_factors(self, l: np.ndarray, m: np.ndarray) -> np.ndarray:
        """The same for complex harmonics, which have the norm of the real ones with m = 0."""
        return self.factors(l, m) * np.where(m == 0, 1, np.sqrt(2))

    def alm(
        self, l: np.ndarray, m: np.ndarray, cosines: np.ndarray, sines: np.ndarray
    ) -> np.ndarray:
        """Complex orthonormal a_lm. S_l0 multiplies sin 0, so it is ignored."""
        return self.factors(l, m) * (cosines - 1j * np.where(m == 0, 0, sines))

    def require_degrees(self, band_limit: int) -> None:
        if self.normalisation == "unnorm" and band_limit > MOST_UNNORMALISED + 1:
            raise S2dwError(f"unnormalised harmonics overflow above degree {MOST_UNNORMALISED}")


def convention_of(
    reading: Reading, stated: str | None = None, *, usual: str = "4pi", has_phase: bool = False
) -> Convention:
    """The user's convention, or the file's, or as an assumption the usual one.

    Args:
        reading: The user's options.
        stated: The normalisation, as the file spells it.
        usual: The one to assume if neither gives one.
        has_phase: Whether the file says that it includes the Condon-Shortley phase.
    """
    normalisation = reading.take("normalisation") or _normalisation_called(stated or "")
    has_phase = reading.take("condon_shortley") or has_phase
    if normalisation:
        return Convention(normalisation, condon_shortley=has_phase)

    advice = f"pass `normalisation` with one of {', '.join(_SPELLINGS)}"
    if stated:
        raise S2dwError(f"{reading.path} has the normalisation {stated!r}; {advice}")
    taken = usual
    if not has_phase:
        taken += ", without the Condon-Shortley phase (`condon_shortley=True`)"
    reading.assume(
        f"holds real harmonics and does not state their normalisation, which is taken as {taken}; "
        f"{advice}"
    )
    return Convention(usual, condon_shortley=has_phase)


def _normalisation_called(text: str) -> str | None:
    text = text.lower().replace("\N{GREEK SMALL LETTER PI}", "pi")
    spelling = "".join(filter(str.isalnum, text))
    return next((name for name, spellings in _SPELLINGS.items() if spelling in spellings), None)


@dataclass(frozen=True)
class RealTerms:
    """C_lm and S_lm. Terms with the same (l, m) add up, and those that are absent are zero."""

    l: np.ndarray
    m: np.ndarray
    cosines: np.ndarray
    sines: np.ndarray

    @classmethod
    def from_signed_orders(cls, l: np.ndarray, m: np.ndarray, values: np.ndarray) -> "RealTerms":
        """From one column of values, in which the rows of negative m hold S."""
        return cls(l, np.abs(m), np.where(m >= 0, values, 0), np.where(m < 0, values, 0))

    def times(self, factors: float | np.ndarray) -> "RealTerms":
        return RealTerms(self.l, self.m, factors * self.cosines, factors * self.sines)

    @classmethod
    def concatenate(cls, blocks: Sequence["RealTerms"]) -> "RealTerms":
        return cls(
            np.concatenate([block.l for block in blocks]),
            np.concatenate([block.m for block in blocks]),
            np.concatenate([block.cosines for block in blocks]),
            np.concatenate([block.sines for block in blocks]),
        )


def degrees_and_orders(
    table: Table, columns: Sequence[int] = (0, 1), *, signed: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The columns l and m of a table, checked. Only a `signed` table may have negative m."""
    labels = table.finite(list(columns))
    table.require(is_whole(labels) & (abs(labels) < LARGEST_LABEL), "l and m must be whole numbers")
    l, m = labels.T.astype(np.int64)
    is_impossible = np.abs(m) > l
    if is_impossible.any():
        row = int(is_impossible.argmax())
        table.refuse(row, f"l = {l[row]} with m = {m[row]}; |m| cannot exceed l")
    if not signed:
        table.require(m >= 0, "m is negative, in a table of C_lm and S_lm")
    return l, m


def require_once(table: Table, l: np.ndarray, m: np.ndarray) -> None:
    """Refuses a table in which two rows have the same (l, m)."""
    sorted_rows = np.lexsort((l, m))
    repeats_previous = (np.diff(l[sorted_rows]) == 0) & (np.diff(m[sorted_rows]) == 0)
    if repeats_previous.any():
        row = int(sorted_rows[1 + repeats_previous.argmax()])
        table.refuse(row, f"(l, m) = ({l[row]}, {m[row]}) is listed more than once")


def table_terms(table: Table, columns: Sequence[int] = (0, 1, 2, 3)) -> RealTerms:
    """From four columns, l, m, C and S. From three, the rows of negative m hold S."""
    width = table.values.shape[1]
    if width <= max(columns):
        table.refuse(0, f"{width} columns; expected l, m, C and S")
    signed = len(columns) == 3
    l, m = degrees_and_orders(table, columns[:2], signed=signed)
    require_once(table, l, m)
    cosines = table.finite(columns[2])
    if signed:
        return RealTerms.from_signed_orders(l, m, cosines)
    sines = np.where(m == 0, 0, table.values[:, columns[3]])  # S_l0 may be left out.
    table.require(np.isfinite(sines), "a value is missing or not finite")
    return RealTerms(l, m, cosines, sines)


def real_loader(
    reading: Reading,
    convention: Convention,
    terms: RealTerms,
    *,
    stated_degree: float = 0,
    metadata: Mapping[str, Any] | None = None,
) -> ParsedAlmLoader:
    """The loader of parsed terms, which must reach any degree that the header states."""
    largest_degree = int(terms.l.max())
    if largest_degree < stated_degree < math.inf:
        raise S2dwError(
            f"{reading.path} is truncated: its header promises degree {stated_degree:g}, and it "
            f"ends at {largest_degree}"
        )
    convention.require_degrees(largest_degree + 1)
    values = convention.alm(terms.l, terms.m, terms.cosines, terms.sines)
    return ParsedAlmLoader(
        path=reading.path,
        band_limit=largest_degree + 1,
        parts=1,
        arrays=(terms.l, terms.m, values[np.newaxis]),
        metadata=dict(metadata or {}),
    )
