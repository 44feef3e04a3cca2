"""Predicts a run of the commands on any number of ranks, from the layouts that it would use."""

from typing import Any

import numpy as np

from ..io.description import Description
from ..parallel import cost
from ..parallel.layout import Layout
from ..parallel.team import Team
from ..wavelets import Wavelets
from .engine import Engine
from .passes import default_passes


def redundancy(wavelets: Wavelets, power: int) -> float:
    """`ma3` (storage) for power 2, and `ma5` (computation) for power 3."""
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


def predict(
    description: Description,
    ranks: int,
    *,
    threads: int = 1,
    depth_groups: int | None = None,
    l_ranks: int | None = None,
    low_memory: bool = False,
    machine: cost.Machine | None = None,
) -> dict[str, Any]:
    """Of one direction, from a_lm to a file or back. Memory is above the interpreter's own."""
    wavelets, machine = description.wavelets, machine or cost.Machine()
    engine = Engine(wavelets, Team(), threads, depth_groups, l_ranks)
    passes, busy, slowest = [], np.zeros(ranks), 0.0
    memory = traffic = seconds = 0.0
    for depths in default_passes(description, wavelets.depths, ranks, low_memory):
        work = engine.workload(description, depths)
        if not work.depths:
            continue
        options = {"threads": threads, "depth_groups": depth_groups, "l_ranks": l_ranks}
        layout = cost.choose_layout(work, ranks, machine=machine, **options)  # type: ignore[arg-type]
        passes.append({"rounds": layout.rounds, "groups": _groups(layout)})
        by_rank = cost.compute_seconds_by_rank(layout, machine)
        busy, slowest = busy + by_rank, slowest + by_rank.max()
        memory = max(memory, engine.memory(description, depths)(ranks, layout))
        traffic += sum(cost.bytes_sent(layout, crew) * len(crew.ranks) for crew in layout.crews)
        seconds += cost.seconds(layout, machine)
    return {
        "ranks": ranks,
        "threads": threads,
        "passes": passes,
        "compute_imbalance": float(slowest / busy.mean() - 1) if slowest else 0.0,
        "memory_per_rank": memory,
        "bytes_exchanged": traffic,
        "file_bytes": description.bytes,
        "seconds": seconds,
    }
