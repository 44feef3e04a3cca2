"""Loads a_lm, each rank its own orders."""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import order_start, part_factors
from s2dw_mpi.sphere.routing import route

from .loader import Loader, fill, in_rounds, joined, whole_numbers


@dataclass(kw_only=True)
class OrderedAlmLoader(Loader):
    """In healpy's order, a column for each part."""

    columns: list[Column]

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        with team.agree():
            for row, column in zip(alm._rows, self.columns, strict=True):
                fill(row, column, alm.indices.start, alm.indices.stop)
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


@dataclass(kw_only=True)
class FullAlmLoader(Loader):
    """Every m of a complex signal, at index l (l + 1) + m."""

    column: Column

    def load(self, team: Team) -> DistributedAlm:
        alm = self._zero_alm(team)
        for index, values in in_rounds(team, [self.column]):
            add_any_orders(alm, *degree_and_order(index), values.astype(complex))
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
