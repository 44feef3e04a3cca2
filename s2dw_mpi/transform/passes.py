"""Runs of depths that are computed together, so that a file is never in memory all at once."""

from collections.abc import Callable, Iterator, Sequence

from ..io.description import Description
from ..parallel.resources import memory_per_rank, require_memory
from .engine import Engine

LEAST_SAVING = 2**21  # bytes on each rank for which a second pass is worth its messages


def group_depths(description: Description, depths: Sequence[int], budget: float) -> list[list[int]]:
    """Finest first, with as many depths in a pass as the budget of bytes allows."""
    passes: list[list[int]] = []
    size = 0
    for depth in sorted(depths, key=lambda j: -description.wavelets.depth_band_limit(j)):
        size += description.depth_bytes(depth)
        if not passes or size > budget:
            passes.append([])
            size = description.depth_bytes(depth)
        passes[-1].append(depth)
    return passes


def default_passes(
    description: Description, depths: Sequence[int], ranks: int, low_memory: bool
) -> list[list[int]]:
    """Two neighbouring depths share their recursion, so a pass has room for the two largest."""
    sizes = sorted(map(description.depth_bytes, description.wavelets.depths), reverse=True)
    worthwhile = low_memory or sum(sizes[2:]) > ranks * LEAST_SAVING
    count = (1 if low_memory else 2) if worthwhile else len(sizes)
    return group_depths(description, depths, sum(sizes[:count]))


def pass_memory(
    engine: Engine, description: Description, passes: list[list[int]]
) -> Callable[[int], float]:
    largest = max(passes, key=lambda depths: sum(map(description.depth_bytes, depths)), default=[])
    return engine.memory(description, largest)


def plan_passes(
    engine: Engine, description: Description, depths: Sequence[int], low_memory: bool
) -> list[list[int]]:
    """The default passes if they fit in memory, else smaller ones; refuses if those do not."""
    passes = default_passes(description, depths, engine.team.size, low_memory)
    if 1.1 * pass_memory(engine, description, passes)(engine.team.size) > memory_per_rank(
        engine.team
    ):
        passes = default_passes(description, depths, engine.team.size, True)
    require_memory(engine.team, "the transform", pass_memory(engine, description, passes))
    return passes


def with_progress(engine: Engine, passes: list[list[int]]) -> Iterator[list[int]]:
    """Yields the passes, while the monitor reports each as its share of the whole."""
    costs = [sum(engine.wavelets.depth_band_limit(j) ** 3 for j in depths) for depths in passes]
    report, done = engine.monitor.report, 0
    try:
        for depths, cost in zip(passes, costs, strict=True):

            def partly(fraction: float, done: int = done, cost: int = cost) -> None:
                report((done + fraction * cost) / sum(costs))

            engine.monitor.report = partly
            yield depths
            partly(1)
            done += cost
    finally:
        engine.monitor.report = report
