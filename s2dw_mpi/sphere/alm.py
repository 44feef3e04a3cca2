"""Spherical harmonic coefficients in healpy's order, whole or spread over ranks."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import S2dwError, require_integer
from ..parallel.team import Comm, Team
from ..parallel.workload import BLOCK, block_count


def alm_size(band_limit: int) -> int:
    return band_limit * (band_limit + 1) // 2


def band_limit_of(size: int) -> int | None:
    band_limit = math.isqrt(2 * size)
    return band_limit if size and alm_size(band_limit) == size else None


def order_start(band_limit: int, m: Any) -> Any:
    """The index of (l = m, m)."""
    return m * (2 * band_limit + 1 - m) // 2


@lru_cache(maxsize=16)
def order_edges(band_limit: int, size: int) -> np.ndarray:
    """Rank r holds the orders from edges[r] to edges[r + 1]: whole blocks, in near equal shares."""
    starts = np.minimum(BLOCK * np.arange(block_count(band_limit) + 1), band_limit)
    wanted = alm_size(band_limit) * np.arange(size + 1) / size
    return starts[np.searchsorted(order_start(band_limit, starts), wanted)]


def part_factors(parts: int, spin: int) -> tuple[complex, ...]:
    """A signal is the sum of its real parts times these: f = re + i im, or -(E + i B)."""
    return (1,) if parts == 1 else (-1, -1j) if spin else (1, 1j)


class DistributedAlm:
    """a_lm of which each rank holds a contiguous slice of healpy's order.

    A real signal has one part. A complex signal has two, each the a_lm of a real signal: its real
    and imaginary parts, or for nonzero spin the E and B of f = -(E + iB). The constructor gives
    zeros, to be filled through `values`.

    Attributes:
        values: This rank's slice, `whole[..., indices]`, of shape (n,) or (2, n).
        indices: Where the slice lies in the whole.
        orders: The range of m in the slice.
        metadata: Text and numbers that travel with the signal, such as "units" and "frame".
    """

    def __init__(
        self,
        band_limit: int,
        comm: Comm = None,
        *,
        parts: int = 1,
        spin: int = 0,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        self.band_limit = require_integer("the band limit", band_limit, 1)
        self.spin = require_integer("spin", spin, 1 - band_limit, band_limit - 1)
        self.parts = 2 if spin else require_integer("parts", parts, 1, 2)
        self.metadata = dict(metadata or {})
        self._team = Team(comm)
        self.orders = self._orders_of(self._team.rank)
        self.indices = self._indices_of(self._team.rank)
        self._rows = np.zeros((self.parts, self.indices.stop - self.indices.start), complex)

    @classmethod
    def from_array(
        cls,
        alm: ArrayLike | None,
        comm: Comm = None,
        *,
        spin: int = 0,
        metadata: Mapping[str, Any] | None = None,
    ) -> "DistributedAlm":
        """From whole a_lm, shape (n,) or (2, n), given on every rank or on the root alone."""
        team = Team(comm)
        with team.agree():
            whole = None if alm is None and not team.is_root else _checked(alm, spin)
        shapes = team.allgather(None if whole is None else whole.shape)
        if len(set(shapes) - {None}) > 1:
            raise S2dwError(f"the a_lm differ in shape between ranks: {shapes}")
        parts, size = shapes[0] or (0, 0)
        result = cls(band_limit_of(size) or 0, comm, parts=parts, spin=spin, metadata=metadata)
        if whole is None:
            team.exchange([], [(0, row) for row in result._rows])
        else:
            result._rows[...] = whole[:, result.indices]
            lacking = [rank for rank, shape in enumerate(shapes) if shape is None and team.is_root]
            slices = [(rank, row[result._indices_of(rank)]) for rank in lacking for row in whole]
            team.exchange([(rank, np.ascontiguousarray(s, complex)) for rank, s in slices], [])
        return result

    @property
    def values(self) -> np.ndarray:
        return self._rows[0] if self.parts == 1 else self._rows

    @values.setter
    def values(self, values: ArrayLike) -> None:
        self._rows[...] = values

    @property
    def l(self) -> np.ndarray:
        """The degree of each of `values`."""
        runs = [np.arange(m, self.band_limit) for m in self.orders]
        return np.concatenate(runs) if runs else np.empty(0, int)

    @property
    def m(self) -> np.ndarray:
        """The order of each of `values`."""
        orders = np.arange(self.orders.start, self.orders.stop)
        return np.repeat(orders, self.band_limit - orders)

    def gather(self, *, everywhere: bool = False) -> np.ndarray | None:
        """The whole a_lm on the root, and None on the others unless `everywhere`."""
        team = self._team
        others = [rank for rank in range(team.size) if rank != team.rank]
        targets = others if everywhere else [0] * (not team.is_root)
        sends = [(rank, row) for rank in targets for row in self._rows]
        if not (everywhere or team.is_root):
            team.exchange(sends, [])
            return None
        whole = np.empty((self.parts, alm_size(self.band_limit)), complex)
        whole[:, self.indices] = self._rows
        team.exchange(sends, [(r, row[self._indices_of(r)]) for r in others for row in whole])
        return whole[0] if self.parts == 1 else whole

    def filtered(self, factors: ArrayLike) -> "DistributedAlm":
        """A copy multiplied by a function of l, such as a beam, given for every l < B."""
        table, result = np.asarray(factors), self._like()
        if table.ndim != 1 or len(table) < self.band_limit:
            raise S2dwError(f"expected a factor for each of {self.band_limit} degrees")
        for m, run in self._runs():
            result._rows[:, run] = self._rows[:, run] * table[m : self.band_limit]
        return result

    def spectrum(self) -> np.ndarray:
        """The power C_l, summed over the parts."""
        power = np.zeros(self.band_limit)
        for m, run in self._runs():
            power[m:] += (2 if m else 1) * (np.abs(self._rows[:, run]) ** 2).sum(axis=0)
        return self._team.sum(power) / (2 * np.arange(self.band_limit) + 1)

    def resized(self, band_limit: int) -> "DistributedAlm":
        """The same signal cut, or padded with zeros, to another band limit."""
        if band_limit == self.band_limit:
            return self
        result, team = self._like(band_limit), self._team
        common = min(band_limit, self.band_limit)

        def views(alm: DistributedAlm, orders: range) -> list[np.ndarray]:
            runs = [(m, alm._run(m)) for m in _overlap(alm.orders, orders) if m < common]
            return [row[run][: common - m] for m, run in runs for row in alm._rows]

        others = [rank for rank in range(team.size) if rank != team.rank]
        team.exchange(
            [(r, view) for r in others for view in views(self, result._orders_of(r))],
            [(r, view) for r in others for view in views(result, self._orders_of(r))],
        )
        for new, old in zip(views(result, self.orders), views(self, result.orders), strict=True):
            new[:] = old
        return result

    def _like(self, band_limit: int | None = None) -> "DistributedAlm":
        return DistributedAlm(
            band_limit or self.band_limit,
            self._team.comm,
            parts=self.parts,
            spin=self.spin,
            metadata=self.metadata,
        )

    def _copy(self) -> "DistributedAlm":
        result = self._like()
        result._rows[...] = self._rows
        return result

    def _is_finite(self) -> bool:
        return not self._team.max(int(not np.isfinite(self._rows.view(float)).all()))

    def _dot(self, other: "DistributedAlm") -> float:
        """The inner product of the signals: each m > 0 stands for -m too."""
        a, b = self._rows.view(float), other._rows.view(float)
        axial = 2 * self.band_limit if 0 in self.orders else 0
        local = 2 * np.einsum("ij,ij", a[:, axial:], b[:, axial:])
        return float(self._team.sum(local + np.einsum("ij,ij", a[:, :axial:2], b[:, :axial:2])))

    def _orders_of(self, rank: int) -> range:
        return range(*order_edges(self.band_limit, self._team.size)[rank : rank + 2].tolist())

    def _indices_of(self, rank: int) -> slice:
        orders = self._orders_of(rank)
        return slice(*(order_start(self.band_limit, m) for m in (orders.start, orders.stop)))

    def _run(self, m: int) -> slice:
        """Where order m lies in this rank's slice."""
        start = order_start(self.band_limit, m) - self.indices.start
        return slice(start, start + self.band_limit - m)

    def _runs(self) -> Iterator[tuple[int, slice]]:
        return ((m, self._run(m)) for m in self.orders)


def _overlap(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))


def _checked(alm: ArrayLike | None, spin: int) -> np.ndarray:
    array = np.asarray(alm)
    if array.dtype.kind not in "iufc":
        raise S2dwError(f"a_lm must be an array of numbers, not {type(alm).__name__}")
    if not array.ndim or array.shape[:-1] not in ((), (2,)) or not band_limit_of(array.shape[-1]):
        raise S2dwError(
            f"a_lm have shape {array.shape}; expected B (B + 1) / 2 values in healpy's order, "
            "or two such rows for a complex signal"
        )
    if spin and array.ndim == 1:
        raise S2dwError(f"a signal of spin {spin} needs two rows of a_lm, E and B")
    return np.atleast_2d(array)


def _full_indices(band_limit: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    m, l = np.triu_indices(band_limit)
    return l * (l + 1) + m, l * (l + 1) - m, 1 - 2 * (m % 2)


def from_full(flm: np.ndarray, spin: int = 0) -> np.ndarray:
    """The two real parts of a complex signal whose f_lm are at index l (l + 1) + m."""
    plus, minus, signs = _full_indices(math.isqrt(len(flm)))
    own, mirrored = flm[plus], signs * flm[minus].conj()
    real, imaginary = part_factors(2, spin)
    return np.array([(own + mirrored) / (2 * real), (own - mirrored) / (2 * imaginary)])


def to_full(alm: np.ndarray, spin: int = 0) -> np.ndarray:
    """f_lm at index l (l + 1) + m, for every m, from one or two real parts."""
    rows = np.atleast_2d(alm)
    band_limit = band_limit_of(rows.shape[1]) or 0
    plus, minus, signs = _full_indices(band_limit)
    factors = np.array(part_factors(len(rows), spin))[:, None]
    flm = np.empty(band_limit**2, complex)
    flm[minus] = signs * (factors * rows.conj()).sum(axis=0)
    flm[plus] = (factors * rows).sum(axis=0)
    return flm
