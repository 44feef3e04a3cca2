"""The size of a transform, and the operations that it takes: all that a layout depends on."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from s2dw_mpi._kernels import reference

BLOCK = 8  # orders m travel in blocks of this many
CELL = 2 * BLOCK  # doubles in a complex number for each order of a block
CELL_BYTES = 8 * CELL
SWEEP_BLOCKS = 8  # summed together; more would push a span of l out of the second cache

_operations = cache(reference.operations)


def block_count(band_limit: Any) -> Any:
    return -(-band_limit // BLOCK)


def column_length(band_limit: int) -> int:
    """Rows of a column of Wigner sums: room for them to spill, and odd, for the cache."""
    return (band_limit + 11) | 1


@dataclass(frozen=True)
class DepthLoad:
    depth: int
    start: int  # the first l of its filters
    band_limit: int
    orders: tuple[int, ...]  # n of each of its channels, falling
    fields: int  # real functions on the sphere, for each real signal
    potentials: tuple[tuple[int, int], ...]  # the order and the last l + 1 of each, if it has any
    rings: int
    circle: int  # length of the FFT in theta
    samples: int  # doubles in the result, for all signals
    spectra: int  # doubles in its ring spectra
    in_place: bool  # whether those fit the memory of the result

    @property
    def blocks(self) -> int:
        return block_count(self.band_limit)


@dataclass(frozen=True, eq=False)
class Workload:
    """A run of depths, finest first, for `signals` real signals."""

    depths: tuple[DepthLoad, ...]
    signals: int
    first_derived_block: int = 0  # the first for which the depths use their potentials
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

    @cached_property
    def degrees(self) -> np.ndarray:
        """The values of l at which costs are tabulated."""
        even = np.linspace(self.start, self.band_limit, 129).round().astype(int)
        ends = [end for depth in self.depths for end in (depth.start, depth.band_limit)]
        return np.unique(np.concatenate([even, ends]))

    @cached_property
    def operations(self) -> np.ndarray:
        """Multiplications and FMAs of the Wigner sums, [block, up to each of `degrees`]."""
        l = (self.degrees[1:] + self.degrees[:-1]) / 2
        direct, derived = np.transpose([self._operations_at(degree) for degree in l.tolist()])
        m = BLOCK * np.arange(block_count(self.band_limit))[:, None]
        # D(l, k, m) matters inside the circle k^2 + m^2 = l^2 and in a fringe around it.
        # All is rounded, so that ranks on different CPUs cut the work at the very same places.
        fringe = np.round(9 * np.cbrt(l))
        reach = np.minimum(np.sqrt(((l + fringe) ** 2 - m**2).clip(0)), l + 1).round()
        steps = BLOCK * reach * (self.degrees[1:] - np.maximum(self.degrees[:-1], m)).clip(0)
        per_step = np.where(m < BLOCK * self.first_derived_block, direct, derived)
        return np.pad((steps * per_step).cumsum(axis=1), ((0, 0), (1, 0)))

    def _operations_at(self, l: float) -> tuple[float, float]:
        """For each k and m, without potentials and with them. Sources share descents in twos."""

        def shared(sources: list[tuple[int, ...]]) -> float:
            couples, single = divmod(self.signals * len(sources), 2)
            orders = max(sources, key=len, default=())
            return couples * _operations(orders, 2) + single * _operations(orders, 1)

        held = [depth for depth in self.depths if depth.start < l < depth.band_limit]
        scalar = shared([(0,) for depth in held for _, stop in depth.potentials if l < stop])
        direct = shared([depth.orders for depth in held if not depth.potentials])
        return shared([depth.orders for depth in held]), direct + scalar

    def per_block(self, sizes: list[int], each: Callable[[int], int] | None = None) -> np.ndarray:
        """For each block, the sum of size times fields over the depths that reach it.

        With `each`, a potential of order n that stands in for the fields counts as `each(n)`.
        """
        total, first = np.zeros(block_count(self.band_limit)), self.first_derived_block
        for depth, size in zip(self.depths, sizes, strict=True):
            total[: first if each and depth.potentials else depth.blocks] += size * depth.fields
            for order, stop in depth.potentials if each else ():
                total[first : block_count(stop)] += size * each(order)  # type: ignore[misc]
        return total * self.signals

    @cached_property
    def sum_bytes(self) -> np.ndarray:
        return CELL_BYTES * self.per_block(
            [column_length(d.band_limit) for d in self.depths], lambda order: 1
        )

    @cached_property
    def ring_bytes(self) -> np.ndarray:
        return CELL_BYTES * self.per_block([d.rings for d in self.depths])

    @cached_property
    def fft_values(self) -> np.ndarray:
        """Doubles that go through the FFT in theta."""
        return BLOCK * self.per_block([d.circle for d in self.depths], lambda order: order + 1)
