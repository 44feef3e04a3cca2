"""Loads a_lm, each rank its own orders."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import starmap

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import order_start, part_factors
from s2dw_mpi.sphere.routing import route

from .loader import Loader, ParsedLoader, fill, in_rounds, joined, whole_numbers

Terms = tuple[np.ndarray, np.ndarray, np.ndarray]  # l, m and complex values


@dataclass(kw_only=True)
class OrderedAlmLoader(Loader):
    """In healpy's order, a column for each part. They end early if mmax is below lmax."""

    columns: list[Column]

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        with team.agree():
            for row, column in zip(alm._rows, self.columns, strict=True):
                fill(row, column, alm.indices.start, min(alm.indices.stop, column.shape[0]))
        return alm


def degree_and_order(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From l (l + 1) + m."""
    l = np.sqrt(index + 0.5).astype(np.int64)
    return l, index - l * (l + 1)


def place_alm(
    alm: DistributedAlm, l: np.ndarray, m: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sends values to the ranks that hold their (l, |m|). Returns this rank's places and values."""
    edges = [alm._indices_of(rank).start for rank in range(alm._team.size)]
    return route(alm._team, edges, order_start(alm.band_limit, np.abs(m)) + l - np.abs(m), values)


def add_any_orders(alm: DistributedAlm, l: np.ndarray, m: np.ndarray, values: np.ndarray) -> None:
    """Adds f_lm of a complex signal, with m of either sign, to its two real parts."""
    for row, factor in zip(alm._rows, part_factors(2, alm.spin), strict=True):
        halves = values / (2 * factor)
        terms = np.where(m >= 0, halves, 0) + np.where(m <= 0, (1 - 2 * (m % 2)) * halves.conj(), 0)
        np.add.at(row, *place_alm(alm, l, m, terms))


def degree_major(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """l and m from l (l + 1) / 2 + m."""
    l = ((np.sqrt(8 * index + 1.5) - 1) / 2).astype(np.int64)
    return l, index - l * (l + 1) // 2


@dataclass(kw_only=True)
class ArrayAlmLoader(Loader):
    """Coefficients in any arrangement, which are sent to the ranks that hold them.

    `terms` takes flat indices and the values of each of the `groups`' columns there, and gives
    terms to add up. There is a group for each part, or one with every m of a complex signal.
    """

    groups: Sequence[Sequence[Column]]
    terms: Callable[..., Terms]

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        for row, columns in zip(alm._rows, self.groups, strict=False):
            for l, m, values in starmap(self.terms, in_rounds(team, columns)):
                kept = np.abs(m) <= l
                terms = l[kept], m[kept], values[kept].astype(complex)
                if len(self.groups) < self.parts:
                    add_any_orders(alm, *terms)
                else:
                    np.add.at(row, *place_alm(alm, *terms))
        return alm


@dataclass(kw_only=True)
class ParsedAlmLoader(ParsedLoader):
    """Its arrays are l, m, and values as [part, row]. Negative m make one complex signal."""

    def load(self, team: Team) -> DistributedAlm:
        alm, (l, m, values) = self._zero_alm(team), self.arrays
        if len(values) < self.parts:
            add_any_orders(alm, l, m, values[0])
            return alm
        for row, part in zip(alm._rows, values, strict=True):
            np.add.at(row, *place_alm(alm, l, m, part))
        return alm


@dataclass(kw_only=True)
class IndexedAlmLoader(Loader):
    """healpy's tables, one for each part: l (l + 1) + m + 1, real, imaginary. Rows in any order."""

    tables: list[list[Column]]

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        for row, table in zip(alm._rows, self.tables, strict=True):
            seen, received = np.zeros(len(row), bool), 0
            for _, index, real, imaginary in in_rounds(team, table):
                with team.agree():
                    index = whole_numbers(self.path, "index", index, 1, self.band_limit**2 + 1)
                    l, m = degree_and_order(index - 1)
                    if (m < 0).any():
                        raise S2dwError(
                            f"{self.path} has index {index[m < 0][0]}, whose m is negative"
                        )
                places, values = place_alm(alm, l, m, joined([real, imaginary]))
                row[places], seen[places] = values, True
                received += len(places)
            if team.max(received - np.count_nonzero(seen)):
                raise S2dwError(f"{self.path} lists an (l, m) more than once")
        return alm
