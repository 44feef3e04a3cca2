"""Batches of depths that are computed together, so that a whole file is never in memory."""

from collections.abc import Callable, Iterator, Sequence

from s2dw_mpi.parallel.resources import memory_per_rank, require_memory
from s2dw_mpi.sphere.description import Description

from .engine import Engine
from .progress import Progress, portions

LEAST_SAVING = 2**21  # bytes on each rank for which a second batch is worth its messages


def group_depths(description: Description, depths: Sequence[int], budget: float) -> list[list[int]]:
    """Finest first, with as many depths in a batch as the budget of bytes allows."""
    batches: list[list[int]] = []
    size = 0
    for depth in sorted(depths, key=lambda j: -description.wavelets.depth_band_limit(j)):
        size += description.depth_bytes(depth)
        if not batches or size > budget:
            batches.append([])
            size = description.depth_bytes(depth)
        batches[-1].append(depth)
    return batches


def default_batches(
    description: Description, depths: Sequence[int], ranks: int, low_memory: bool
) -> list[list[int]]:
    """Two neighbouring depths share their recursion, so a batch has room for the two largest."""
    sizes = sorted(map(description.depth_bytes, description.wavelets.depths), reverse=True)
    worthwhile = low_memory or sum(sizes[2:]) > ranks * LEAST_SAVING
    count = (1 if low_memory else 2) if worthwhile else len(sizes)
    return group_depths(description, depths, sum(sizes[:count]))


def batch_memory(
    engine: Engine, description: Description, batches: list[list[int]]
) -> Callable[[int], float]:
    largest = max(batches, key=lambda depths: sum(map(description.depth_bytes, depths)), default=[])
    return engine.memory(description, largest)


def plan_batches(
    engine: Engine, description: Description, depths: Sequence[int], low_memory: bool
) -> list[list[int]]:
    """The default batches if they fit in memory, else smaller ones; refuses if those do not."""
    batches = default_batches(description, depths, engine.team.size, low_memory)
    needed = batch_memory(engine, description, batches)(engine.team.size)
    if 1.1 * needed > memory_per_rank(engine.team):
        batches = default_batches(description, depths, engine.team.size, True)
    require_memory(engine.team, "the transform", batch_memory(engine, description, batches))
    return batches


def with_progress(
    engine: Engine, batches: list[list[int]], progress: Progress
) -> Iterator[tuple[list[int], Progress]]:
    """Each batch, with a report of its share of the whole."""
    costs = [sum(engine.wavelets.depth_band_limit(j) ** 3 for j in batch) for batch in batches]
    return zip(batches, portions(progress, costs), strict=True)
