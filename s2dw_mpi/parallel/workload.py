"""The size of a transform, and the operations that it takes: all that a layout depends on.

The terms are those of the algorithm in docs/architecture.md. A *field* is one real function on the
sphere, a *channel* is one real filter of order n, and a *potential* is a scalar field whose
derivatives stand in for several fields.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from s2dw_mpi._kernels import reference

from .team import divide_up

BLOCK = 8  # Orders m travel in blocks of this many.
CELL = 2 * BLOCK  # The doubles in a cell, which is a complex number for each order of a block.
CELL_BYTES = 8 * CELL
# Blocks that are summed together, times the real signals or their potentials. More would push a
# span of l out of the L2 cache.
SWEEP_SIZE = 8
COST_INTERVALS = 128  # Costs are tabulated on this many intervals of l, and interpolated.

# The kernel's count of operations for each k and m, given a filter's orders and how many share it.
_descent_operations = cache(reference.operations)


def block_count(band_limit: Any) -> Any:
    return divide_up(band_limit, BLOCK)


def column_length(band_limit: int) -> int:
    """Rows of a column of Wigner sums: room for them to spill, and odd, for the cache."""
    return (band_limit + 11) | 1


class PotentialLoad(NamedTuple):
    """The sizes of one potential."""

    order: int  # The highest derivative that is taken of it.
    stop_degree: int  # Its filter is zero from this l on.


@dataclass(frozen=True)
class DepthLoad:
    """The sizes of one depth.

    Attributes:
        depth: Its label j.
        start: The first l of its filters.
        band_limit: B_j.
        orders: The n of each of its channels, falling.
        fields: How many fields it has for each real signal.
        potentials: The sizes of each of its potentials. There may be none.
        rings: How many rings its grid has.
        circle: The length of its FFT in theta.
        samples: The doubles in its result, for all signals.
        spectra: The doubles in its ring spectra.
        in_place: Whether those fit in the memory of the result.
    """

    depth: int
    start: int
    band_limit: int
    orders: tuple[int, ...]
    fields: int
    potentials: tuple[PotentialLoad, ...]
    rings: int
    circle: int
    samples: int
    spectra: int
    in_place: bool

    @property
    def blocks(self) -> int:
        return block_count(self.band_limit)


@dataclass(frozen=True, eq=False)
class Workload:
    """A run of depths, finest first, for `signals` real signals."""

    depths: tuple[DepthLoad, ...]
    signals: int
    first_derived_block: int = 0  # From this block on, the depths use their potentials.
    _runs: dict[tuple[int, int], "Workload"] = field(default_factory=dict, repr=False)

    def run(self, start: int, stop: int) -> "Workload":
        """Some of the depths. It is kept, with its tables, for the other layouts that are tried."""
        if (start, stop) not in self._runs:
            self._runs[start, stop] = replace(self, depths=self.depths[start:stop], _runs={})
        return self._runs[start, stop]

    @cached_property
    def start(self) -> int:
        return min(depth.start for depth in self.depths)

    @property
    def band_limit(self) -> int:
        return self.depths[0].band_limit

    @property
    def sweep_blocks(self) -> int:
        """How many blocks go through the Wigner sums in one call."""
        potentials = max(len(depth.potentials) for depth in self.depths)
        return max(1, SWEEP_SIZE // (self.signals * max(1, potentials)))

    @cached_property
    def degrees(self) -> np.ndarray:
        """The values of l at which costs are tabulated."""
        even = np.linspace(self.start, self.band_limit, COST_INTERVALS + 1).round().astype(int)
        starts = [depth.start for depth in self.depths]
        stops = [depth.band_limit for depth in self.depths]
        return np.unique(np.concatenate([even, starts, stops]))

    @cached_property
    def operations(self) -> np.ndarray:
        """Multiplications and FMAs of the Wigner sums, as [block, up to each of `degrees`]."""
        starts = self.degrees[:-1]
        stops = self.degrees[1:]
        l = (stops + starts) / 2
        m = BLOCK * np.arange(block_count(self.band_limit))[:, None]

        # d^l_km matters inside the circle k^2 + m^2 = l^2 and in a fringe around it. All is
        # rounded, so that ranks on different CPUs cut the work at the very same places.
        radius = l + np.round(9 * np.cbrt(l))
        k_count = np.minimum(np.sqrt((radius**2 - m**2).clip(0)), l + 1).round()
        l_count = (stops - np.maximum(starts, m)).clip(0)
        terms = BLOCK * k_count * l_count

        direct, derived = np.transpose([self._operations_at(degree) for degree in l.tolist()])
        per_term = np.where(m < BLOCK * self.first_derived_block, direct, derived)
        return np.pad((terms * per_term).cumsum(axis=1), ((0, 0), (1, 0)))

    @property
    def block_operations(self) -> np.ndarray:
        """The same for each block, over all degrees."""
        return self.operations[:, -1]

    def _operations_at(self, l: float) -> tuple[float, float]:
        """The operations for each k and m at one degree, without potentials and with them."""
        depths = [depth for depth in self.depths if depth.start < l < depth.band_limit]
        all_filters = [depth.orders for depth in depths]
        plain_filters = [depth.orders for depth in depths if not depth.potentials]
        scalar_filters: list[tuple[int, ...]] = []
        for depth in depths:
            scalar_filters += [(0,) for _, stop in depth.potentials if l < stop]
        with_potentials = self._in_bundles(plain_filters) + self._in_bundles(scalar_filters)
        return self._in_bundles(all_filters), with_potentials

    def _in_bundles(self, filters: list[tuple[int, ...]]) -> float:
        """The operations of filters with these orders, when all signals share recursions."""
        full_bundles, rest = divmod(self.signals * len(filters), reference.MOST_SOURCES)
        orders = max(filters, key=len, default=())
        operations = full_bundles * _descent_operations(orders, reference.MOST_SOURCES)
        if rest:
            operations += _descent_operations(orders, rest)
        return operations

    def _per_block(
        self, sizes: list[int], fields_of_potential: Callable[[int], int] | None = None
    ) -> np.ndarray:
        """For each block, the sum of size times fields over the depths that reach it.

        In a stage that works on potentials, one of order n counts as `fields_of_potential(n)`.
        """
        total = np.zeros(block_count(self.band_limit))
        first_derived = self.first_derived_block
        for depth, size in zip(self.depths, sizes, strict=True):
            if fields_of_potential and depth.potentials:
                total[:first_derived] += size * depth.fields
                for order, stop in depth.potentials:
                    total[first_derived : block_count(stop)] += size * fields_of_potential(order)
            else:
                total[: depth.blocks] += size * depth.fields
        return total * self.signals

    @cached_property
    def sum_bytes(self) -> np.ndarray:
        """The size of each block's Wigner sums."""
        lengths = [column_length(depth.band_limit) for depth in self.depths]
        return CELL_BYTES * self._per_block(lengths, fields_of_potential=lambda order: 1)

    @cached_property
    def ring_bytes(self) -> np.ndarray:
        """The size of each block's values on the rings."""
        return CELL_BYTES * self._per_block([depth.rings for depth in self.depths])

    @cached_property
    def fft_values(self) -> np.ndarray:
        """The doubles of each block that go through the FFT in theta."""
        lengths = [depth.circle for depth in self.depths]
        return BLOCK * self._per_block(lengths, fields_of_potential=lambda order: order + 1)
