"""Predicted time, traffic and memory of a layout, and the choice of a layout from them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .layout import Group, Layout
from .workload import BLOCK, CELL_BYTES, SWEEP_BLOCKS, Workload


@dataclass(frozen=True)
class Machine:
    """One rank's speed. The core is an AVX2 server's; the rest are assumptions."""

    operations_per_second: float = 14e9
    seconds_per_fft_value: float = 6e-9
    bytes_per_second: float = 2e9
    seconds_per_message: float = 5e-6
    # To add up a crew's partial sums, and to wait for its slowest rank, beyond sending them.
    seconds_per_summed_byte: float = 1e-9
    # Ranks on one node exchange through its memory, at this speed and with no latency to count.
    cores_per_node: int = 64
    bytes_per_second_in_node: float = 6e9

    def link(self, cores: int) -> tuple[float, float]:
        """Seconds for each byte and each message, among ranks that have so many cores in all."""
        if cores <= self.cores_per_node:
            return 1 / self.bytes_per_second_in_node, 1e-6
        return 1 / self.bytes_per_second, self.seconds_per_message


def bytes_sent(layout: Layout, group: Group) -> tuple[np.ndarray, np.ndarray]:
    """By each rank of each crew in one analysis: within its crew, and among all ranks."""
    work, others = group.work, 1 - 1 / layout.size
    degrees = work.band_limit - np.maximum(work.start, BLOCK * np.arange(len(group.crews)))
    everywhere = group.by_crew(CELL_BYTES * work.signals * degrees + work.ring_bytes) * others
    return group.by_crew(work.sum_bytes) * (1 - 1 / group.sizes), everywhere / group.sizes


def _compute_seconds(layout: Layout, operations: Any, values: Any, machine: Machine) -> Any:
    in_phi = sum(depth.samples for depth in layout.work.depths) / layout.size
    fft = (values + in_phi) * machine.seconds_per_fft_value
    return (operations / machine.operations_per_second + fft) / layout.threads


def seconds_by_cause(layout: Layout, machine: Machine) -> dict[str, float]:
    """One direction of the transform, as long as its slowest crew takes."""
    per_byte, per_message = machine.link(layout.size * layout.threads)
    slowest = []
    for group in layout.groups:
        parts, blocks, work = group.sizes, np.maximum(group.counts, 1), group.work
        # Each sweep computes the filters' Wigner values again, for part of the cost of a block.
        tables = 1 + 0.4 * np.clip(layout.rounds * layout.threads / blocks, 1 / SWEEP_BLOCKS, 1)
        operations = group.by_crew(work.operations[:, -1]) * tables / parts
        values = group.by_crew(work.fft_values) / blocks * np.ceil(blocks / parts)
        in_crew, everywhere = bytes_sent(layout, group)
        crew_byte, crew_message = machine.link(layout.l_ranks * layout.threads)
        # In each round in which a rank finishes a block, it sends rings to all the others.
        peers = np.minimum(np.ceil(blocks / parts), layout.rounds) * (layout.size - 1)
        causes = np.array(
            [
                _compute_seconds(layout, operations, values, machine),
                in_crew * (crew_byte + machine.seconds_per_summed_byte) + everywhere * per_byte,
                peers * per_message + layout.rounds * (parts - 1) * crew_message,
            ]
        )
        slowest.append(causes[:, causes.sum(axis=0).argmax()])
    times = max(slowest, key=sum).tolist()
    return dict(zip(("arithmetic", "bandwidth", "latency"), times, strict=True))


def seconds(layout: Layout, machine: Machine) -> float:
    return sum(seconds_by_cause(layout, machine).values())


def compute_seconds_by_rank(layout: Layout, machine: Machine) -> np.ndarray:
    """The arithmetic of every rank. A crew's l-ranges are cut to be of equal cost."""
    operations, values = np.zeros(layout.size), np.zeros(layout.size)
    for group in layout.groups:
        shares = group.by_crew(group.work.operations[:, -1]) / group.sizes
        operations[group.ranks.start : group.ranks.stop] = shares.repeat(group.sizes)
        values += np.bincount(group.schedule(layout.rounds)[1], group.work.fft_values, layout.size)
    return _compute_seconds(layout, operations, values, machine)


def buffer_bytes(layout: Layout) -> float:
    """The most working memory that any rank holds in a round."""
    most = 0.0
    for group in layout.groups:
        parts, work = group.sizes, group.work
        tile = np.ceil(group.counts / layout.rounds)
        finished = np.ceil(tile / parts)
        sums = work.sum_bytes[0] * (tile + finished * (parts - 1))
        rings = work.ring_bytes[0] * finished * (2 - 1 / layout.size)
        degrees = (work.band_limit - work.start) / parts
        alm = tile * degrees * CELL_BYTES * work.signals * (2 - 1 / layout.size)
        most = max(most, float((sums + rings + alm).max()))
    # The kernels' own memory, and what the MPI library keeps for each neighbour.
    return most + min(most, 3e6 * layout.threads + 5e5 * min(layout.size - 1, 16))


def choose_layout(
    work: Workload,
    size: int,
    *,
    threads: int = 1,
    depth_groups: int | None = None,
    l_ranks: int | None = None,
    spare_bytes: float = math.inf,
    machine: Machine | None = None,
) -> Layout:
    """The most l-ranks whose predicted time is within 10% of the best, and whose buffers fit."""
    if size == 1:
        return Layout(work, 1, 1, 1, threads)
    groups = [depth_groups] if depth_groups else range(1, min(3, size, len(work.depths)) + 1)
    crews = [l_ranks] if l_ranks else [n for n in range(1, 65) if n <= size and _even(size, n)]
    layouts = [Layout(work, size, count, n, threads) for count in groups for n in crews]
    fitting = [layout for layout in layouts if buffer_bytes(layout) <= spare_bytes]
    timed = [
        (seconds(layout, machine or Machine()), layout)
        for layout in fitting or [min(layouts, key=buffer_bytes)]
    ]
    best = min(time for time, _ in timed)
    close = [(time, layout) for time, layout in timed if time <= 1.1 * best]
    return max(close, key=lambda pair: (pair[1].l_ranks, -pair[0]))[1]


def _even(size: int, l_ranks: int) -> bool:
    """Crew sizes worth trying: divisors, and powers of two for awkward rank counts."""
    return size % l_ranks == 0 or l_ranks.bit_count() == 1
