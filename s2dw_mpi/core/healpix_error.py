"""A shortcut: undoes the error of HEALPix's quadrature without going through the pixels.

Sampling a signal and summing the samples again multiplies its a_lm by 1 + E, where E is small. So
the least-squares fit is b - E b + E^2 b - ..., where b is the plain quadrature. E is applied from a
few dozen colatitudes, and to each order m on its own, except on the shortest rings. It is large
only at low m, so most orders drop out of the series after two terms.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import order_start, part_factors
from s2dw_mpi.sphere.description import Description

from .channels import DepthChannels
from .healpix_nodes import alias_terms, colatitudes, error_nodes, short_rings
from .live_orders import orders_alive
from .progress import Progress
from .solver import MAX_ITERATIONS, TOLERANCE, Solution, normalise, scale

LEAST_BAND_LIMIT = 100  # below this, whole transforms are as fast
ORDERS_AT_ONCE = 128


def applies(kind: Description, depths: Sequence[int]) -> bool:
    """Above B = 2 nside every ring aliases."""
    return kind.wavelets.band_limit >= LEAST_BAND_LIMIT and all(
        kind.grid(j).is_healpix and kind.wavelets.depth_band_limit(j) <= 2 * kind.grid(j).nside
        for j in depths
    )


class _Sampler:
    """One depth's fields at some northern colatitudes and their mirror images, order by order."""

    def __init__(
        self, kind: Description, depth: int, channels: DepthChannels, theta: np.ndarray
    ) -> None:
        bank, size = kind.wavelets, kind.wavelets.depth_band_limit(depth)
        self._kernel, self._parts = kernels.NodeSums(theta), kind.parts
        self.alive = orders_alive(np.sin(theta).astype(float), size, channels.order)
        self.stops = np.full(size, len(theta))  # of the nodes that each order is wanted at
        weights = bank.weights[bank._index(depth) % len(bank.weights), :size] * (
            2 * np.pi / len(bank.chi)
        )
        self._sums = [
            (n, there, there * weights)
            for c in channels.channels
            for there in [bank.kernel(depth)[:size] * c.profile.take(np.arange(size), mode="clip")]
            for n in dict.fromkeys([c.order, -c.order])
        ]
        self._to_fields = _fields_from_sums(channels, kind.parts)
        mixing = channels.mixing(part_factors(kind.parts, kind.spin), kind.dtype == float)
        self._from_fields = self._to_fields.conj().T @ np.kron(mixing.T @ mixing, np.eye(2))
        self.fields = len(self._to_fields)
        # The most that the quadrature of one value can add to an order, since |d| is at most one.
        self.gain = np.abs(self._from_fields).sum() * max(np.linalg.norm(s[2]) for s in self._sums)

    def values(self, alm: DistributedAlm, orders: np.ndarray) -> np.ndarray:
        """[field and hemisphere, order, node]."""
        table, shape = self._table(alm, orders), (len(orders), len(self.alive))
        sums = np.zeros((len(self._sums), self._parts, 2, *shape), complex)
        for (n, there, _), values in zip(self._sums, sums, strict=True):
            self._kernel.run(alm._rows, table, n, there, values, True)
        return (self._to_fields @ sums.reshape(self.fields, -1)).reshape(-1, *shape)

    def add_quadrature(self, values: np.ndarray, orders: np.ndarray, alm: DistributedAlm) -> None:
        """Of values that have been multiplied by their solid angles."""
        sums = self._from_fields @ values.reshape(self.fields, -1)
        sums, table = sums.reshape(-1, self._parts, 2, *values.shape[1:]), self._table(alm, orders)
        for (n, _, back), own in zip(self._sums, sums, strict=True):
            self._kernel.run(alm._rows, table, n, back, own, False)

    def _table(self, alm: DistributedAlm, orders: np.ndarray) -> np.ndarray:
        starts = order_start(alm.band_limit, orders) - orders - alm.indices.start
        firsts = self.alive.searchsorted(orders, "right")
        return np.stack([orders, starts, firsts, self.stops[orders]], axis=1)


class DepthError:
    """One depth's part of E. A map is such a depth."""

    def __init__(
        self, kind: Description, depth: int, channels: DepthChannels, team: Team, threads: int
    ) -> None:
        self.team, self.threads = team, threads
        nside, size = kind.grid(depth).nside, kind.wavelets.depth_band_limit(depth)
        theta, self._weights = error_nodes(nside, size)
        self._kinks = _Sampler(kind, depth, channels, theta)
        self._orders = min(size, math.ceil(self._kinks.alive[-1]))

        rings = short_rings(nside, size, channels.order)
        self._terms = np.empty((0, 4), np.intp)
        if len(rings):
            self._short = _Sampler(kind, depth, channels, colatitudes(rings, nside))
            self._terms = alias_terms(self._short.alive, size)
            ring, m, _, sign = self._terms.T
            self._factors = sign * 4 * (ring + 1) * kind.grid(depth).weights[0]
            self._short.stops[:] = 0
            np.maximum.at(self._short.stops, m, ring + 1)

    def add(
        self, signal: DistributedAlm, orders: np.ndarray, result: DistributedAlm, floor: float
    ) -> int:
        """Adds E times these orders of a signal to the result. Returns the end of those reached.

        What aliases to another order is left out if it is below `floor`.
        """

        def at_kinks(some: np.ndarray) -> None:
            self._kinks.add_quadrature(
                self._kinks.values(signal, some) * self._weights, some, result
            )

        self._in_chunks(at_kinks, orders[orders < self._orders])
        aliased: Any = self._add_aliases(signal, orders, result, floor) if len(self._terms) else []
        return int(np.append(orders, aliased).max(initial=-1)) + 1

    def _add_aliases(
        self, signal: DistributedAlm, orders: np.ndarray, result: DistributedAlm, floor: float
    ) -> np.ndarray:
        """These couple different orders, so all ranks share the values of those that are active."""
        short, (ring, m, other, _) = self._short, self._terms.T
        orders = orders[orders <= m.max()]
        stop = int(self.team.max(int(orders.max(initial=-1)))) + 1
        values = np.zeros((short.fields, stop, len(short.alive)), complex)

        def sample(some: np.ndarray) -> None:
            values[:, some] = short.values(signal, some)

        self._in_chunks(sample, orders)
        own = (np.abs(other) < stop) & (m >= signal.orders.start) & (m < signal.orders.stop)
        ring, m, other = ring[own], m[own], other[own]
        terms = self.team.sum(values)[:, np.abs(other), ring] * self._factors[own]
        np.conjugate(terms, out=terms, where=other < 0)
        aliases = np.zeros((short.fields, m.max(initial=-1) + 1, len(short.alive)), complex)
        np.add.at(aliases.transpose(1, 2, 0), (m, ring), terms.T)
        reached = np.unique(m[np.abs(terms).max(axis=0) * short.gain > floor])
        self._in_chunks(lambda some: short.add_quadrature(aliases[:, some], some, result), reached)
        return reached

    def _in_chunks(self, task: Callable[[np.ndarray], None], orders: np.ndarray) -> None:
        count = self.threads * -(-len(orders) // (ORDERS_AT_ONCE * self.threads))
        for_each(task, [orders[i::count] for i in range(min(count, len(orders)))], self.threads)


def _fields_from_sums(channels: DepthChannels, parts: int) -> np.ndarray:
    """The matrix from (channel and sign of n, part, parity) to (part, field, hemisphere).

    The sum for n is A + iB, and that for -n is (-1)^n (A - iB). In the south, each is the other's
    northern sum with the odd parity negated.
    """
    count, first = len(channels.fields), 0
    matrix = np.zeros((count, 2, count, 2), complex)
    for channel in channels.channels:
        sign = (-1) ** channel.order
        fields = np.array([[1, sign], [-1j, 1j * sign]]) / 2 if channel.order else np.ones((1, 1))
        own, first = slice(first, first + len(fields)), first + len(fields)
        matrix[own, 0, own] = fields[..., None] * [1, 1]
        matrix[own, 1, own] = fields[:, ::-1, None] * [1, -1]
    return np.einsum("pq,fhsr->pfhsqr", np.eye(parts), matrix).reshape(2 * parts * count, -1)


def undo_error(
    errors: list[DepthError], quadrature: DistributedAlm, progress: Progress
) -> Solution | None:
    """Sums the series. If its terms do not shrink, there is no answer."""
    team, solution, term = quadrature._team, quadrature.copy(), quadrature._like()
    exponent = normalise(solution)
    orders, image = np.array(solution.orders, np.intp), solution._like()
    term.values, sizes = solution.values, _sizes(solution, orders)
    first = last = math.sqrt(team.sum((sizes**2).sum()))
    floor = TOLERANCE * first / math.sqrt(solution.band_limit)
    expected = sizes  # of the next term, in each order
    for done in range(MAX_ITERATIONS):
        active = orders[: len(expected)][expected > floor]
        if not team.max(len(active)):
            scale(solution, exponent)
            return Solution(solution, done, TOLERANCE)
        held = orders[orders < max(error.add(term, active, image, floor) for error in errors)]
        end = (
            order_start(solution.band_limit, solution.orders.start + len(held))
            - solution.indices.start
        )
        image._rows[:, : solution.band_limit * (0 in solution.orders)].imag = 0
        np.negative(image._rows[:, :end], out=term._rows[:, :end])
        image._rows[:, :end] = 0
        solution._rows[:, :end] += term._rows[:, :end]

        # From the second term on, each order has found the rate at which it will go on shrinking.
        before, sizes = sizes, _sizes(term, held)
        expected, known = sizes.copy(), (active if done else active[:0]) - solution.orders.start
        expected[known] *= np.minimum(sizes[known] / before[known], 1)
        size = math.sqrt(team.sum((sizes**2).sum()))
        if size > last:
            return None
        last = size
        progress(min(1, math.log(max(size / first, TOLERANCE)) / math.log(TOLERANCE)))
    return None


def _sizes(alm: DistributedAlm, orders: np.ndarray) -> np.ndarray:
    """The norm of each of some of this rank's orders."""
    return np.sqrt([np.vdot(run, run).real for run in map(alm.of_order, orders.tolist())])
