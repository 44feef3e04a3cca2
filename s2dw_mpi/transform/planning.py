"""Predicts a run of the commands on any number of ranks, from the layouts that it would use."""

from dataclasses import asdict
from typing import Any

import numpy as np

from s2dw_mpi.core.depth_batches import default_batches
from s2dw_mpi.core.engine import Engine
from s2dw_mpi.errors import require_choice, require_integer, require_number
from s2dw_mpi.parallel import cost
from s2dw_mpi.parallel.layout import Layout, require_layout
from s2dw_mpi.parallel.resources import MOST_RANKS
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.threads import MAX_THREADS
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.grids import COEFFICIENT_GRIDS
from s2dw_mpi.wavelets import FilterBank, Wavelets


def redundancy(wavelets: Wavelets, power: int) -> float:
    """The paper's redundancy in storage (power 2, section 5.3) or computation (3, section 5.4)."""
    ratio = wavelets.alpha**-power
    return (1 + (1 - ratio**wavelets.max_depth) / (1 - ratio)) * len(wavelets.chi)


def _groups(layout: Layout) -> list[dict[str, Any]]:
    return [
        {
            "depths": [load.depth for load in work.depths],
            "ranks": len(ranks),
            "l_ranks": max(len(crew.ranks) for crew in layout.crews if crew.work is work),
            "m_ranks": sum(crew.work is work for crew in layout.crews),
        }
        for work, ranks in layout.groups
    ]


def plan(
    wavelets: FilterBank,
    ranks: int = 1,
    *,
    grid: str = "equiangular",
    threads: int = 1,
    parts: int = 1,
    full_resolution: bool = False,
    depth_groups: int | None = None,
    l_ranks: int | None = None,
    low_memory: bool = False,
    bandwidth: float = cost.Machine.bytes_per_second,
    latency: float = cost.Machine.seconds_per_message,
) -> dict[str, Any]:
    """Predicts an analysis from a_lm to a file, without running it or starting MPI.

    Synthesis costs about the same.

    Args:
        wavelets: The family of wavelets.
        ranks: How many ranks would run it.
        grid: The name of the coefficients' grid.
        threads: Threads on each rank.
        parts: 1 for a real signal, or 2 for a complex one.
        full_resolution: Whether every depth is on the grid of the finest.
        depth_groups: As for `Transform`.
        l_ranks: As for `Transform`.
        low_memory: Whether one fine depth is held at a time, and not two.
        bandwidth: What the network carries for each rank, in bytes a second.
        latency: What each message costs, in seconds.

    Returns:
        A dictionary that is ready for JSON. It has "seconds", "memory_per_rank" above the
        interpreter's own, "bytes_exchanged", "file_bytes" and "compute_imbalance". Under "passes"
        is the layout of each batch of depths.
    """
    require_integer("--ranks (ranks)", ranks, 1, MOST_RANKS)
    require_integer("threads", threads, 1, MAX_THREADS)
    require_layout(ranks, len(wavelets.depths), depth_groups, l_ranks)
    machine = cost.Machine(
        bytes_per_second=require_number("the bandwidth", bandwidth),
        seconds_per_message=require_number("the latency", latency, strict=False),
    )
    require_choice("the grid", grid, COEFFICIENT_GRIDS)
    kind = Description(wavelets, grid, full_resolution, require_integer("parts", parts, 1, 2))
    engine = Engine(wavelets, Team(), threads, depth_groups, l_ranks)
    facts = _predict(engine, kind, ranks, low_memory, machine)
    if isinstance(wavelets, Wavelets):
        facts["storage_redundancy"] = redundancy(wavelets, 2)
        facts["computation_redundancy"] = redundancy(wavelets, 3)
    return facts | {"assumed_machine": asdict(machine)}


def _predict(
    engine: Engine, kind: Description, ranks: int, low_memory: bool, machine: cost.Machine
) -> dict[str, Any]:
    batches, busy, slowest = [], np.zeros(ranks), 0.0
    memory = traffic = seconds = 0.0
    for depths in default_batches(kind, kind.wavelets.depths, ranks, low_memory):
        work = engine.workload(kind, depths)
        if not work.depths:
            continue
        layout = cost.choose_layout(
            work,
            ranks,
            threads=engine.threads,
            depth_groups=engine.depth_groups,
            l_ranks=engine.l_ranks,
            machine=machine,
        )
        batches.append({"rounds": layout.rounds, "groups": _groups(layout)})
        by_rank = cost.compute_seconds_by_rank(layout, machine)
        busy, slowest = busy + by_rank, slowest + by_rank.max()
        memory = max(memory, engine.memory(kind, depths)(ranks, layout))
        traffic += sum(cost.bytes_sent(layout, crew) * len(crew.ranks) for crew in layout.crews)
        seconds += cost.seconds(layout, machine)
    return {
        "ranks": ranks,
        "threads": engine.threads,
        "passes": batches,
        "compute_imbalance": float(slowest / busy.mean() - 1) if slowest else 0.0,
        "memory_per_rank": memory,
        "bytes_exchanged": traffic,
        "file_bytes": kind.bytes,
        "seconds": seconds,
    }
