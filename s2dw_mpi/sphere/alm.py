"""Spherical harmonic coefficients in healpy's order, whole or spread over ranks."""

import math
import numbers
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.workload import BLOCK, block_count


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


def describe_kind(parts: int, spin: int, metadata: Mapping[str, Any]) -> str:
    kind = "real" if parts == 1 else f"complex, spin {spin}"
    return f"{kind}, in {metadata['units']}" if "units" in metadata else kind


def largest_magnitude(team: Team, values: np.ndarray) -> float:
    """Over all ranks, of the real and imaginary parts. It is infinite if any of them is NaN."""
    reals = values.view(float)
    local = float(np.maximum(reals.max(initial=0), -reals.min(initial=0)))
    return float(team.max(math.inf if math.isnan(local) else local))


def require_finite(alm: "DistributedAlm", message: str) -> None:
    if largest_magnitude(alm._team, alm.values) == math.inf:
        raise S2dwError(message)


class DistributedAlm:
    """Spherical harmonic coefficients, of which each rank holds a slice of healpy's order.

    A real signal has one part. A complex signal has two, each the a_lm of a real signal: its real
    and imaginary parts, or for nonzero spin the E and B of f = -(E + iB). The constructor gives
    zeros, to be filled through `values`.

    Signals of one kind can be added and subtracted, and multiplied or divided by a real number.

    Args:
        band_limit: B. The degrees l are below it.
        comm: The mpi4py communicator that it is spread over, or None for one process.
        parts: 1 for a real signal, or 2 for a complex one.
        spin: The signal's spin. Any but zero makes it complex.
        metadata: Text and numbers that travel with the signal, such as "units" and "frame".

    Attributes:
        indices: Where this rank's slice lies in the whole array.
        orders: The range of m in this rank's slice.
    """

    __array_ufunc__ = None  # so that a numpy number times a signal is a signal

    def __init__(
        self,
        band_limit: int,
        comm: Comm = None,
        *,
        parts: int = 1,
        spin: int = 0,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        self._describe(band_limit, comm, parts, spin, metadata)
        self._rows = np.zeros((self.parts, self.indices.stop - self.indices.start), complex)

    def _describe(
        self, band_limit: int, comm: Comm, parts: int, spin: int, metadata: Mapping[str, Any] | None
    ) -> None:
        self.band_limit = require_integer("the band limit", band_limit, 1)
        self.spin = require_integer("spin", spin, 1 - band_limit, band_limit - 1)
        self.parts = 2 if spin else require_integer("parts", parts, 1, 2)
        self.metadata = dict(metadata or {})
        self._team = Team(comm)
        self.orders = self._orders_of(self._team.rank)
        self.indices = self._indices_of(self._team.rank)

    @classmethod
    def from_array(
        cls,
        alm: ArrayLike | None,
        comm: Comm = None,
        *,
        spin: int = 0,
        metadata: Mapping[str, Any] | None = None,
    ) -> "DistributedAlm":
        """Spreads a whole array of a_lm over the ranks.

        Args:
            alm: B (B + 1) / 2 values in healpy's order, or two such rows for a complex signal.
                Ranks other than the root may pass None.
            comm: An mpi4py communicator, or None for one process.
            spin: The signal's spin. The two rows are then E and B.
            metadata: Text and numbers that travel with the signal.
        """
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

    @classmethod
    def _around(cls, rows: np.ndarray, band_limit: int, comm: Comm, spin: int) -> "DistributedAlm":
        alm = cls.__new__(cls)
        alm._describe(band_limit, comm, len(rows), spin, None)
        alm._rows = rows
        return alm

    @property
    def comm(self) -> Comm:
        """The communicator that it is spread over, or None."""
        return self._team.comm

    @property
    def values(self) -> np.ndarray:
        """This rank's slice, `whole[..., indices]`. It is writable, of shape (n,) or (2, n)."""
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
        """Returns the whole array on the root. The others get None, unless `everywhere` is set."""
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
        """Returns a copy times `factors[l]`, such as a beam. Every l below B needs a factor."""
        table, result = np.asarray(factors), self._like()
        if table.ndim != 1 or len(table) < self.band_limit:
            raise S2dwError(f"expected a factor for each of {self.band_limit} degrees")
        for m, run in self._runs():
            result._rows[:, run] = self._rows[:, run] * table[m : self.band_limit]
        return result

    def spectrum(self) -> np.ndarray:
        """Returns the power spectrum C_l, summed over the parts, on every rank."""
        power = np.zeros(self.band_limit)
        for m, run in self._runs():
            power[m:] += (2 if m else 1) * (np.abs(self._rows[:, run]) ** 2).sum(axis=0)
        return self._team.sum(power) / (2 * np.arange(self.band_limit) + 1)

    def resized(self, band_limit: int) -> "DistributedAlm":
        """Returns the signal cut or padded with zeros to `band_limit`, or itself if it fits."""
        if band_limit == self.band_limit:
            return self
        team, size = self._team, alm_size(require_integer("the band limit", band_limit, 1))
        require_memory(team, "the a_lm", lambda ranks: 16 * self.parts * size / ranks)
        result = self._like(band_limit)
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

    def of_order(self, m: int) -> np.ndarray:
        """Returns a writable view of the values of order `m`, one of `orders`, for l from m."""
        if m not in self.orders:
            raise S2dwError(f"this rank holds the orders in {self.orders}, and not m = {m}")
        return self.values[..., self._run(m)]

    def copy(self) -> "DistributedAlm":
        """Returns a copy that shares nothing with this signal."""
        result = self._like()
        result._rows[...] = self._rows
        return result

    def dot(self, other: "DistributedAlm") -> float:
        """Returns the integral over the sphere of the product with `other`, on every rank.

        Each m > 0 counts twice, since it stands for -m too. For complex signals this is the real
        part of their inner product.
        """
        a, b = self._rows.view(float), self._rows_of(other).view(float)
        axial = 2 * self.band_limit if 0 in self.orders else 0
        local = 2 * np.einsum("ij,ij", a[:, axial:], b[:, axial:])
        return float(self._team.sum(local + np.einsum("ij,ij", a[:, :axial:2], b[:, :axial:2])))

    def __iadd__(self, other: "DistributedAlm") -> "DistributedAlm":
        self._rows += self._rows_of(other)
        return self

    def __isub__(self, other: "DistributedAlm") -> "DistributedAlm":
        self._rows -= self._rows_of(other)
        return self

    def __imul__(self, factor: float) -> "DistributedAlm":
        if not isinstance(factor, numbers.Real):
            raise S2dwError(f"a_lm can be scaled only by a real number, not {factor!r}")
        self._rows *= factor
        return self

    def __add__(self, other: "DistributedAlm") -> "DistributedAlm":
        return self.copy().__iadd__(other)

    def __sub__(self, other: "DistributedAlm") -> "DistributedAlm":
        return self.copy().__isub__(other)

    def __mul__(self, factor: float) -> "DistributedAlm":
        return self.copy().__imul__(factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "DistributedAlm":
        return self * (1 / divisor)

    def __neg__(self) -> "DistributedAlm":
        return self * -1

    def __repr__(self) -> str:
        kind = describe_kind(self.parts, self.spin, self.metadata)
        return f"<DistributedAlm: B = {self.band_limit}, {kind}{self._team.spread()}>"

    def _rows_of(self, other: "DistributedAlm") -> np.ndarray:
        if not isinstance(other, DistributedAlm):
            raise S2dwError(f"expected a DistributedAlm, not {type(other).__name__}")
        kinds = [(a.band_limit, a.parts, a.spin, a._team.size) for a in (self, other)]
        if kinds[0] != kinds[1]:
            raise S2dwError(f"{self!r} and {other!r} are not signals of one kind")
        return other._rows

    def _like(self, band_limit: int | None = None) -> "DistributedAlm":
        return DistributedAlm(
            band_limit or self.band_limit,
            self.comm,
            parts=self.parts,
            spin=self.spin,
            metadata=self.metadata,
        )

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
    if (
        not array.ndim
        or array.shape[:-1] not in ((), (1,), (2,))
        or not band_limit_of(array.shape[-1])
    ):
        raise S2dwError(
            f"a_lm have shape {array.shape}; expected B (B + 1) / 2 values in healpy's order, "
            "or two such rows for a complex signal. A map needs 12 nside^2 pixels, or its grid "
            "from SkyMap.from_array"
        )
    if spin and array.shape[:-1] != (2,):
        raise S2dwError(f"a signal of spin {spin} needs two rows of a_lm, E and B")
    return np.atleast_2d(array)
