"""Predicted time, traffic and memory of a layout, and the choice of a layout from them.

Groups, crews, rounds and tiles are defined in `layout.py`.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from s2dw_mpi import _defaults

from .layout import Group, Layout
from .workload import BLOCK, CELL_BYTES, Workload

CAUSES = ("arithmetic", "bandwidth", "latency")

# Estimates for the model of time and memory.
SECONDS_PER_MESSAGE_IN_NODE = 1e-6
SWEEP_OVERHEAD = 0.4  # Each sweep computes the filters' Wigner values, at this share of a block.
KERNEL_BYTES_PER_THREAD = 3e6
MPI_BYTES_PER_PEER = 5e5
MOST_PEERS_WITH_BUFFERS = 16

# The bounds of the search for a layout.
MOST_DEPTH_GROUPS = 3
MOST_L_RANKS = 64
NEARLY_FASTEST = 1.1  # A layout that takes at most this times the least time is as good.


@dataclass(frozen=True)
class Machine:
    """One rank's speed. The core is an AVX2 server's; the rest are assumptions."""

    operations_per_second: float = 14e9
    seconds_per_fft_value: float = 6e-9
    bytes_per_second: float = _defaults.PLAN_BANDWIDTH
    seconds_per_message: float = _defaults.PLAN_LATENCY
    # To add up a crew's partial sums, and to wait for its slowest rank, beyond sending them.
    seconds_per_summed_byte: float = 1e-9
    # Ranks on one node exchange through its memory, at this speed and with little latency.
    cores_per_node: int = _defaults.PLAN_CORES_PER_NODE
    bytes_per_second_in_node: float = 6e9

    def link(self, cores: int) -> tuple[float, float]:
        """Seconds for each byte and each message, among ranks that have so many cores in all."""
        if cores <= self.cores_per_node:
            return 1 / self.bytes_per_second_in_node, SECONDS_PER_MESSAGE_IN_NODE
        return 1 / self.bytes_per_second, self.seconds_per_message


def bytes_sent(layout: Layout, group: Group) -> tuple[np.ndarray, np.ndarray]:
    """What each rank of each crew sends in one analysis: within its crew, and to all ranks.

    Partial sums stay within the crew. The a_lm and the rings' values go everywhere.
    """
    work = group.work
    in_crew = group.by_crew(work.sum_bytes) * (1 - 1 / group.sizes)

    lowest_orders = BLOCK * np.arange(len(group.crews))
    degrees = work.band_limit - np.maximum(work.start, lowest_orders)
    alm_bytes = CELL_BYTES * work.signals * degrees
    share_on_other_ranks = 1 - 1 / layout.size
    everywhere = group.by_crew(alm_bytes + work.ring_bytes) * share_on_other_ranks
    return in_crew, everywhere / group.sizes


def _compute_seconds(layout: Layout, operations: Any, theta_values: Any, machine: Machine) -> Any:
    """A rank's time for its Wigner sums, its FFTs in theta, and its share of those in phi."""
    phi_values = sum(depth.samples for depth in layout.work.depths) / layout.size
    fft_seconds = (theta_values + phi_values) * machine.seconds_per_fft_value
    return (operations / machine.operations_per_second + fft_seconds) / layout.threads


def _crew_seconds(layout: Layout, group: Group, machine: Machine) -> np.ndarray:
    """The time that each crew of a group takes, as [cause, crew]."""
    work = group.work
    blocks = np.maximum(group.counts, 1)
    most_finished = np.ceil(blocks / group.sizes)  # By one rank, over all rounds.

    sweeps_per_block = np.clip(layout.rounds * layout.threads / blocks, 1 / work.sweep_blocks, 1)
    overhead = 1 + SWEEP_OVERHEAD * sweeps_per_block / work.signals  # The signals share it.
    operations = group.by_crew(work.block_operations) * overhead / group.sizes
    theta_values = group.by_crew(work.fft_values) / blocks * most_finished
    arithmetic = _compute_seconds(layout, operations, theta_values, machine)

    per_byte, per_message = machine.link(layout.size * layout.threads)
    per_crew_byte, per_crew_message = machine.link(layout.l_ranks * layout.threads)
    in_crew, everywhere = bytes_sent(layout, group)
    bandwidth = in_crew * (per_crew_byte + machine.seconds_per_summed_byte) + everywhere * per_byte

    # In each round in which a rank finishes a block, it sends rings to all the others.
    messages = np.minimum(most_finished, layout.rounds) * (layout.size - 1)
    crew_messages = layout.rounds * (group.sizes - 1)
    latency = messages * per_message + crew_messages * per_crew_message
    return np.array([arithmetic, bandwidth, latency])


def seconds_by_cause(layout: Layout, machine: Machine) -> dict[str, float]:
    """One direction of the transform, which takes as long as its slowest crew."""
    times = np.hstack([_crew_seconds(layout, group, machine) for group in layout.groups])
    slowest_crew = times.sum(axis=0).argmax()
    return dict(zip(CAUSES, times[:, slowest_crew].tolist(), strict=True))


def seconds(layout: Layout, machine: Machine) -> float:
    return sum(seconds_by_cause(layout, machine).values())


def compute_seconds_by_rank(layout: Layout, machine: Machine) -> np.ndarray:
    """The arithmetic of every rank. A crew's l-ranges are cut to be of equal cost."""
    operations = np.zeros(layout.size)
    theta_values = np.zeros(layout.size)
    for group in layout.groups:
        per_rank = group.by_crew(group.work.block_operations) / group.sizes
        operations[group.ranks.start : group.ranks.stop] = per_rank.repeat(group.sizes)
        _, finishers = group.schedule(layout.rounds)
        theta_values += np.bincount(finishers, group.work.fft_values, minlength=layout.size)
    return _compute_seconds(layout, operations, theta_values, machine)


def buffer_bytes(layout: Layout) -> float:
    """The most working memory that any rank holds in a round."""
    arrays = max(float(_round_bytes(layout, group).max()) for group in layout.groups)
    peers = min(layout.size - 1, MOST_PEERS_WITH_BUFFERS)
    libraries = KERNEL_BYTES_PER_THREAD * layout.threads + MPI_BYTES_PER_PEER * peers
    # A small job does not fill the libraries' buffers.
    return arrays + min(arrays, libraries)


def _round_bytes(layout: Layout, group: Group) -> np.ndarray:
    """The arrays of a rank of each crew, if every block were as large as the first."""
    work = group.work
    tile_size = np.ceil(group.counts / layout.rounds)
    finished = np.ceil(tile_size / group.sizes)
    copies = 2 - 1 / layout.size  # What goes to another rank is held at both ends.

    # A rank holds its own sums of the tile, and the rest of the crew's for the blocks it finishes.
    sums = work.sum_bytes[0] * (tile_size + finished * (group.sizes - 1))
    rings = work.ring_bytes[0] * finished * copies
    degrees = (work.band_limit - work.start) / group.sizes
    alm = tile_size * degrees * CELL_BYTES * work.signals * copies
    return sums + rings + alm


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
    """The layout with the most l-ranks, among those that fit and are nearly the fastest.

    `depth_groups` and `l_ranks` are searched for unless they are given. If no layout's buffers fit
    in `spare_bytes`, the one with the smallest is taken.
    """
    if size == 1:
        return Layout(work, size=1, depth_groups=1, l_ranks=1, threads=threads)
    most_groups = min(MOST_DEPTH_GROUPS, size, len(work.depths))
    group_counts = [depth_groups] if depth_groups else range(1, most_groups + 1)
    crew_sizes = [l_ranks] if l_ranks else _crew_sizes_to_try(size)
    layouts = [
        Layout(work, size, group_count, crew_size, threads)
        for group_count, crew_size in product(group_counts, crew_sizes)
    ]
    fitting = [layout for layout in layouts if buffer_bytes(layout) <= spare_bytes]
    if not fitting:
        return min(layouts, key=buffer_bytes)

    times = {layout: seconds(layout, machine or Machine()) for layout in fitting}
    time_limit = NEARLY_FASTEST * min(times.values())
    fast_enough = [layout for layout in fitting if times[layout] <= time_limit]
    return max(fast_enough, key=lambda layout: (layout.l_ranks, -times[layout]))


def _crew_sizes_to_try(size: int) -> list[int]:
    """The divisors of the number of ranks, and powers of two in case it has few."""
    candidates = range(1, min(size, MOST_L_RANKS) + 1)
    return [count for count in candidates if size % count == 0 or count.bit_count() == 1]
