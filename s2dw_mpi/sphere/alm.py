"""Spherical harmonic coefficients in healpy's order, whole or spread over ranks."""

import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team

from .alm_layout import alm_size, band_limit_of, order_edges, order_start
from .frames import frame_of
from .grids import MOST_SAMPLES
from .masks import Mask, common_mask
from .objects import open_object, root_has_object
from .skymap import SkyMap
from .units import is_stated, unit_factor
from .values import describe_kind, largest_magnitude


class DistributedAlm:
    """Spherical harmonic coefficients, of which each rank holds a slice of healpy's order.

    A real signal has one part. A complex signal has two, each the a_lm of a real signal: its real
    and imaginary parts, or for nonzero spin the E and B of f = -(E + iB). The constructor gives
    zeros, to be filled through `values`.

    Signals of one kind can be added and subtracted, and multiplied or divided by a real number.
    A sum has the first term's metadata, and the gaps of both. Nothing is converted, so terms in
    different units or frames get a warning.

    Args:
        band_limit: B. The degrees l are below it.
        comm: The mpi4py communicator that it is spread over, or None for one process.
        parts: 1 for a real signal, or 2 for a complex one.
        spin: The signal's spin. Any but zero makes it complex.
        metadata: Text and numbers that travel with the signal, such as "units" and "frame".

    Attributes:
        indices: Where this rank's slice lies in the whole array.
        orders: The range of m in this rank's slice.

    Example:
        >>> alm = DistributedAlm(4)
        >>> alm.values[alm.l == 2] = 1
        >>> (3 * alm).spectrum()
        array([0., 0., 9., 0.])
    """

    __array_ufunc__ = None  # so that a numpy number times a signal is a signal
    _mask: Mask | None = None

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
        self.band_limit = require_band_limit(band_limit)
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
                Or pyshtools' coefficients. Ranks other than the root may pass None.
            comm: An mpi4py communicator, or None for one process.
            spin: The signal's spin. The two rows are then E and B.
            metadata: Text and numbers that travel with the signal.

        Returns:
            A signal that holds a copy of this rank's slice.

        Raises:
            S2dwError: If the array has the shape of no a_lm, or differs in shape between ranks.
        """
        team = Team(comm)
        if root_has_object(team, alm):
            file = open_object(alm, team, spin=spin or None)
            if file.grid:
                raise S2dwError(f"{file.path} is a map, and a_lm are expected; `project` it first")
            signal = file.load()
            signal.metadata |= metadata or {}
            return signal
        with team.agree():
            whole = None if alm is None and not team.is_root else _checked(alm, spin)
        shapes = team.allgather(None if whole is None else whole.shape)
        if len(set(shapes) - {None}) > 1:
            raise S2dwError(f"the a_lm differ in shape between ranks: {shapes}")
        parts, size = shapes[0] or (0, 0)
        result = cls(band_limit_of(size) or 0, comm, parts=parts, spin=spin, metadata=metadata)
        if whole is None:
            team.exchange([], [(0, row) for row in result._rows])
            return result

        result._rows[...] = whole[:, result.indices]
        sends = []
        for rank, shape in enumerate(shapes):
            if team.is_root and shape is None:
                rows = np.ascontiguousarray(whole[:, result._indices_of(rank)], complex)
                sends += [(rank, row) for row in rows]
        team.exchange(sends, [])
        return result

    @classmethod
    def _around(cls, rows: np.ndarray, band_limit: int, comm: Comm, spin: int) -> "DistributedAlm":
        """A signal that uses these rows as its memory."""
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
    def mask(self) -> SkyMap | None:
        """A map that is 1 where the signal was observed and 0 in its gaps, or None without gaps.

        The a_lm stand for the whole sphere, with the gaps filled. The mask changes none of their
        arithmetic: it only marks the gaps in maps that are made from them. It may be assigned.
        """
        return None if self._mask is None else self._mask.as_map()

    @mask.setter
    def mask(self, mask: SkyMap | ArrayLike | None) -> None:
        self._mask = Mask.from_map(mask, self._team)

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
        receivers = [rank for rank in others if everywhere or rank == 0]
        sends = [(rank, row) for rank in receivers for row in self._rows]
        if not (everywhere or team.is_root):
            team.exchange(sends, [])
            return None
        whole = np.empty((self.parts, alm_size(self.band_limit)), complex)
        whole[:, self.indices] = self._rows
        receives = [(rank, row[self._indices_of(rank)]) for rank in others for row in whole]
        team.exchange(sends, receives)
        return whole[0] if self.parts == 1 else whole

    def filtered(self, factors: ArrayLike) -> "DistributedAlm":
        """Returns a copy times `factors[l]`, such as a beam.

        Raises:
            S2dwError: Unless every l below B has a factor.
        """
        table = np.asarray(factors)
        if table.ndim != 1 or len(table) < self.band_limit:
            raise S2dwError(f"expected a factor for each of {self.band_limit} degrees")
        result = self._like()
        for m, run in self._runs():
            result._rows[:, run] = self._rows[:, run] * table[m : self.band_limit]
        return result

    def spectrum(self) -> np.ndarray:
        """Returns the power spectrum C_l, summed over the parts, on every rank."""
        power = np.zeros(self.band_limit)
        for m, run in self._runs():
            signs_of_m = 2 if m else 1
            power[m:] += signs_of_m * (np.abs(self._rows[:, run]) ** 2).sum(axis=0)
        return self._team.sum(power) / (2 * np.arange(self.band_limit) + 1)

    def resized(self, band_limit: int) -> "DistributedAlm":
        """Returns the signal cut or padded with zeros to `band_limit`, or itself if it fits.

        Raises:
            S2dwError: If the band limit is not valid, or the result does not fit in memory.
        """
        if band_limit == self.band_limit:
            return self
        team = self._team
        size = alm_size(require_band_limit(band_limit))
        require_memory(team, "the a_lm", lambda ranks: 16 * self.parts * size / ranks)
        result = self._like(band_limit)
        common = min(band_limit, self.band_limit)

        # The orders are shared out anew, so each goes from its old rank to its new one.
        sends = []
        receives = []
        for rank in range(team.size):
            outgoing = self._views(result._orders_of(rank), common)
            incoming = result._views(self._orders_of(rank), common)
            if rank == team.rank:
                for target, source in zip(incoming, outgoing, strict=True):
                    target[:] = source
            else:
                sends += [(rank, view) for view in outgoing]
                receives += [(rank, view) for view in incoming]
        team.exchange(sends, receives)
        return result

    def of_order(self, m: int) -> np.ndarray:
        """Returns a writable view of the values of order `m`, for l from m.

        Raises:
            S2dwError: If `m` is not one of this rank's `orders`.
        """
        if m not in self.orders:
            raise S2dwError(f"this rank holds the orders in {self.orders}, and not m = {m}")
        return self.values[..., self._run(m)]

    def copy(self) -> "DistributedAlm":
        """Returns a copy that can be changed without changing this signal."""
        result = self._like()
        result._rows[...] = self._rows
        return result

    def dot(self, other: "DistributedAlm") -> float:
        """Returns the integral over the sphere of the product with `other`, on every rank.

        Each m > 0 counts twice, since it stands for -m too. For complex signals this is the real
        part of their inner product.

        Raises:
            S2dwError: If the two are not signals of one kind.
        """
        # As pairs of real numbers. Those of m = 0 come first, and only their real parts count.
        ours = self._rows.view(float)
        theirs = self._rows_of(other).view(float)
        end_of_m0 = 2 * self.band_limit if 0 in self.orders else 0
        from_m0 = np.einsum("ij,ij", ours[:, :end_of_m0:2], theirs[:, :end_of_m0:2])
        from_rest = np.einsum("ij,ij", ours[:, end_of_m0:], theirs[:, end_of_m0:])
        return float(self._team.sum(2 * from_rest + from_m0))

    def __iadd__(self, other: "DistributedAlm") -> "DistributedAlm":
        self._rows += self._rows_of(other)
        self._join(other)
        return self

    def __isub__(self, other: "DistributedAlm") -> "DistributedAlm":
        self._rows -= self._rows_of(other)
        self._join(other)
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
        gaps = "" if self._mask is None else ", with gaps"
        return f"<DistributedAlm: B = {self.band_limit}, {kind}{gaps}{self._team.spread()}>"

    def _join(self, other: "DistributedAlm") -> None:
        """Takes on the gaps of another term of a sum, and warns if that is described otherwise."""
        self._mask = common_mask(self._mask, other._mask)
        units = self.metadata.get("units"), other.metadata.get("units")
        if all(map(is_stated, units)) and unit_factor(*units) != 1:
            self._team.warn(f"a_lm in {units[0]} and in {units[1]} are combined as they stand")
        frames = frame_of(self.metadata), frame_of(other.metadata)
        if all(frames) and frames[0] != frames[1]:
            self._team.warn(f"a_lm in the frames {' and '.join(map(str, frames))} are combined")

    def _kind(self) -> tuple[int, ...]:
        """What two signals must share to be added."""
        return self.band_limit, self.parts, self.spin, self._team.size

    def _rows_of(self, other: "DistributedAlm") -> np.ndarray:
        if not isinstance(other, DistributedAlm):
            raise S2dwError(f"expected a DistributedAlm, not {type(other).__name__}")
        if other._kind() != self._kind():
            raise S2dwError(f"{self!r} and {other!r} are not signals of one kind")
        return other._rows

    def _like(self, band_limit: int | None = None) -> "DistributedAlm":
        """Zeros of this kind, with these metadata and gaps."""
        zeros = DistributedAlm(
            band_limit or self.band_limit,
            self.comm,
            parts=self.parts,
            spin=self.spin,
            metadata=self.metadata,
        )
        zeros._mask = self._mask
        return zeros

    def _orders_of(self, rank: int) -> range:
        edges = order_edges(self.band_limit, self._team.size)
        return range(int(edges[rank]), int(edges[rank + 1]))

    def _indices_of(self, rank: int) -> slice:
        orders = self._orders_of(rank)
        start = order_start(self.band_limit, orders.start)
        return slice(start, order_start(self.band_limit, orders.stop))

    def _run(self, m: int) -> slice:
        """Where order m lies in this rank's slice."""
        start = order_start(self.band_limit, m) - self.indices.start
        return slice(start, start + self.band_limit - m)

    def _runs(self) -> Iterator[tuple[int, slice]]:
        return ((m, self._run(m)) for m in self.orders)

    def _views(self, orders: range, band_limit: int) -> list[np.ndarray]:
        """The degrees below a band limit, for each part of those `orders` that this rank holds."""
        first = max(orders.start, self.orders.start)
        end = min(orders.stop, self.orders.stop, band_limit)
        views: list[np.ndarray] = []
        for m in range(first, end):
            views.extend(self._rows[:, self._run(m)][:, : band_limit - m])
        return views


def require_band_limit(band_limit: object) -> int:
    return require_integer("the band limit", band_limit, 1, MOST_SAMPLES)


def require_finite(alm: DistributedAlm, message: str) -> None:
    if largest_magnitude(alm._team, alm.values) == math.inf:
        raise S2dwError(message)


def _checked(alm: ArrayLike | None, spin: int) -> np.ndarray:
    """A user's a_lm, with a row for each part."""
    array = np.asarray(alm)
    if array.dtype.kind not in "iufc":
        raise S2dwError(f"a_lm must be an array of numbers, not {type(alm).__name__}")
    has_rows = array.ndim > 0 and array.shape[:-1] in ((), (1,), (2,))
    if not has_rows or not band_limit_of(array.shape[-1]):
        raise S2dwError(
            f"a_lm have shape {array.shape}; expected B (B + 1) / 2 values in healpy's order, "
            "or two such rows for a complex signal. A map needs 12 nside^2 pixels, or its grid "
            "from SkyMap.from_array"
        )
    if spin and array.shape[:-1] != (2,):
        raise S2dwError(f"a signal of spin {spin} needs two rows of a_lm, E and B")
    return np.atleast_2d(array)
