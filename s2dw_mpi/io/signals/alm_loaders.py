"""Loads a_lm, each rank its own orders."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm_layout import order_start, part_factors
from s2dw_mpi.sphere.routing import route

from .loader import Loader, ParsedLoader, Placement, fill, in_rounds, join_parts, whole_numbers

Terms = tuple[np.ndarray, np.ndarray, np.ndarray]  # l, m and complex values


def degree_and_order(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """l and m from l (l + 1) + m, which numbers the orders of both signs."""
    l = np.sqrt(index + 0.5).astype(np.int64)
    return l, index - l * (l + 1)


def degree_major(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """l and m from l (l + 1) / 2 + m, which numbers the orders from 0, degree by degree."""
    l = ((np.sqrt(8 * index + 1.5) - 1) / 2).astype(np.int64)
    return l, index - l * (l + 1) // 2


def condon_shortley_phase(m: np.ndarray) -> np.ndarray:
    """(-1)^m."""
    return 1 - 2 * (m % 2)


def _send_to_owners(
    alm: DistributedAlm, l: np.ndarray, m: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sends values to the ranks that hold their (l, |m|). Returns this rank's places and values."""
    team = alm._team
    first_indices = [alm._indices_of(rank).start for rank in range(team.size)]
    order = np.abs(m)
    indices = order_start(alm.band_limit, order) + l - order
    return route(team, first_indices, indices, values)


def _add_to_part(
    alm: DistributedAlm, part: int, l: np.ndarray, m: np.ndarray, values: np.ndarray
) -> None:
    places, received = _send_to_owners(alm, l, m, values)
    np.add.at(alm._rows[part], places, received)


def _add_complex_signal(
    alm: DistributedAlm, l: np.ndarray, m: np.ndarray, values: np.ndarray
) -> None:
    """Adds f_lm of a complex signal, with m of either sign, to its two real parts.

    With g = f / factor, a part's a_lm is (g_lm + (-1)^m conj(g_l,-m)) / 2.
    """
    for part, factor in enumerate(part_factors(2, alm.spin)):
        halves = values / (2 * factor)
        mirrored = condon_shortley_phase(m) * halves.conj()
        terms = np.where(m >= 0, halves, 0) + np.where(m <= 0, mirrored, 0)
        _add_to_part(alm, part, l, m, terms)


@dataclass(kw_only=True)
class OrderedAlmLoader(Loader):
    """In healpy's order, with a column for each part. They end early if mmax is below lmax."""

    columns: list[Column]

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        with team.agree():
            for row, column in zip(alm._rows, self.columns, strict=True):
                stop = min(alm.indices.stop, column.shape[0])
                fill(row, column, alm.indices.start, stop)
        return alm


@dataclass(kw_only=True)
class ArrayAlmLoader(Loader):
    """Coefficients in any arrangement, which are sent to the ranks that hold them.

    Attributes:
        groups: Columns that are read together. There is a group for each part of the signal, or
            one group with every m of a complex signal.
        terms: Takes flat indices, and the values of each of a group's columns there. It returns
            terms to be added up, of which any with |m| > l are dropped.
    """

    groups: Sequence[Sequence[Column]]
    terms: Callable[..., Terms]

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        has_every_order = len(self.groups) < self.parts
        for part, columns in enumerate(self.groups):
            for indices, chunks in in_rounds(team, columns):
                l, m, values = self.terms(indices, *chunks)
                exists = np.abs(m) <= l
                values = values[exists].astype(complex)
                if has_every_order:
                    _add_complex_signal(alm, l[exists], m[exists], values)
                else:
                    _add_to_part(alm, part, l[exists], m[exists], values)
        return alm


@dataclass(kw_only=True)
class ParsedAlmLoader(ParsedLoader):
    """Its arrays are l, m, and values as [part, row]. Negative m make one complex signal."""

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        l, m, values = self.arrays
        if len(values) < self.parts:
            _add_complex_signal(alm, l, m, values[0])
        else:
            for part in range(self.parts):
                _add_to_part(alm, part, l, m, values[part])
        return alm


@dataclass(kw_only=True)
class IndexedAlmLoader(Loader):
    """healpy's tables, one for each part: l (l + 1) + m + 1, real, imaginary. Rows in any order."""

    tables: list[list[Column]]

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        for row, table in zip(alm._rows, self.tables, strict=True):
            placement = Placement(row)
            for _, (index, real, imaginary) in in_rounds(team, table):
                with team.agree():
                    l, m = self._degrees_and_orders(index)
                placement.put(*_send_to_owners(alm, l, m, join_parts([real, imaginary])))
            if placement.has_repeats(team):
                raise S2dwError(f"{self.path} lists an (l, m) more than once")
        return alm

    def _degrees_and_orders(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = whole_numbers(self.path, "index", index, 1, self.band_limit**2 + 1)
        l, m = degree_and_order(index - 1)
        if (m < 0).any():
            raise S2dwError(f"{self.path} has index {index[m < 0][0]}, whose m is negative")
        return l, m
