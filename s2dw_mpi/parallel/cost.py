"""Predicted time, traffic and memory of a layout, and the choice of a layout from them."""

import math
from dataclasses import dataclass

import numpy as np

from .layout import Crew, Layout
from .workload import BLOCK, SWEEP_BLOCKS, Workload


@dataclass(frozen=True)
class Machine:
    """One rank's speed. The core is an AVX-512 server's; the network is an assumption."""

    operations_per_second: float = 33e9
    seconds_per_fft_value: float = 4.5e-9
    bytes_per_second: float = 2e9
    seconds_per_message: float = 5e-6


def bytes_sent(layout: Layout, crew: Crew) -> float:
    """What each rank of a crew sends in one analysis, or receives in one synthesis."""
    parts, work, others = len(crew.ranks), crew.work, 1 - 1 / layout.size
    degrees = (work.band_limit - np.maximum(work.start, BLOCK * crew.blocks)).sum()
    alm = 16 * BLOCK * work.signals * degrees * others
    partial_sums = work.sum_bytes[crew.blocks].sum() * (parts - 1)
    return float(alm + partial_sums + work.ring_bytes[crew.blocks].sum() * others) / parts


def _compute_seconds(layout: Layout, operations: float, values: float, machine: Machine) -> float:
    in_phi = sum(depth.samples for depth in layout.work.depths) / layout.size
    fft = (values + in_phi) * machine.seconds_per_fft_value
    return (operations / machine.operations_per_second + fft) / layout.threads


def seconds(layout: Layout, machine: Machine) -> float:
    """One direction of the transform, as long as its slowest crew takes."""
    times = []
    for crew in layout.crews:
        parts, blocks = len(crew.ranks), len(crew.blocks)
        if not blocks:
            continue
        # Each sweep computes the filters' Wigner values again, for most of the cost of a block.
        tables = 1 + 0.7 * np.clip(layout.rounds * layout.threads / blocks, 1 / SWEEP_BLOCKS, 1)
        operations = crew.work.operations[crew.blocks, -1].sum() * tables / parts
        values = crew.work.fft_values[crew.blocks].mean() * math.ceil(blocks / parts)
        messages = layout.rounds * (parts - 1 + (layout.size - 1) * min(len(crew.work.depths), 3))
        times.append(
            _compute_seconds(layout, operations, values, machine)
            + bytes_sent(layout, crew) / machine.bytes_per_second
            + messages * machine.seconds_per_message
        )
    return max(times)


def compute_seconds_by_rank(layout: Layout, machine: Machine) -> np.ndarray:
    """The arithmetic of every rank, from the very l-ranges and blocks that it would be given."""
    operations, values = np.zeros(layout.size), np.zeros(layout.size)
    for round in range(layout.rounds):
        for tile in layout.tiles(round):
            work = tile.crew.work
            cost = work.operations[tile.blocks].sum(axis=0)
            for rank, l in zip(tile.crew.ranks, tile.degrees(), strict=True):
                operations[rank] += np.ptp(np.interp([l.start, l.stop], work.degrees, cost))
                values[rank] += work.fft_values[tile.blocks[tile.finished_by(rank)]].sum()
    return np.array(
        [_compute_seconds(layout, *rank, machine) for rank in zip(operations, values, strict=True)]
    )


def buffer_bytes(layout: Layout) -> float:
    """The most working memory that any rank holds in a round."""
    most = 0.0
    for crew in layout.crews:
        parts, work = len(crew.ranks), crew.work
        tile = math.ceil(len(crew.blocks) / layout.rounds)
        finished = math.ceil(tile / parts)
        sums = work.sum_bytes[0] * (tile + finished * (parts - 1))
        rings = work.ring_bytes[0] * finished * (1.5 - 0.5 / layout.size)
        degrees = (work.band_limit - work.start) / parts
        alm = tile * BLOCK * degrees * 16 * work.signals * (2 - 1 / layout.size)
        most = max(most, sums + rings + alm)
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
