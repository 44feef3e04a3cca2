"""Batches of depths that are computed together, so that a whole file is never in memory."""

from collections.abc import Callable, Iterator, Sequence

from s2dw_mpi.parallel.resources import memory_per_rank, require_memory
from s2dw_mpi.sphere.description import Description

from .engine import Engine
from .progress import Progress, portions

LEAST_SAVING = 2**21  # bytes on each rank for which a second batch is worth its messages
HEADROOM = 1.1  # the estimate of memory is a lower bound, so the default must fit with a margin


def plan_batches(
    engine: Engine, description: Description, depths: Sequence[int], *, low_memory: bool
) -> list[list[int]]:
    """The default batches if they fit in memory, and otherwise those of `low_memory`.

    Raises:
        S2dwError: If those do not fit either.
    """
    ranks = engine.team.size
    batches = default_batches(description, depths, ranks, low_memory=low_memory)
    need = _batch_memory(engine, description, batches)
    if HEADROOM * need(ranks) > memory_per_rank(engine.team):
        batches = default_batches(description, depths, ranks, low_memory=True)
        need = _batch_memory(engine, description, batches)
    require_memory(engine.team, "the transform", need)
    return batches


def default_batches(
    description: Description, depths: Sequence[int], ranks: int, *, low_memory: bool
) -> list[list[int]]:
    """Batches of depths, finest first, whatever memory there is.

    Two neighbouring depths share their recursion, so a batch has room for the two largest. With
    `low_memory` it has room only for the largest. A small transform is a single batch.
    """
    sizes = sorted(map(description.depth_bytes, description.wavelets.depths), reverse=True)
    if low_memory:
        budget = sum(sizes[:1])
    elif sum(sizes[2:]) > ranks * LEAST_SAVING:
        budget = sum(sizes[:2])
    else:
        budget = sum(sizes)
    return _fill_batches(description, depths, budget)


def with_progress(
    engine: Engine, batches: list[list[int]], progress: Progress
) -> Iterator[tuple[list[int], Progress]]:
    """Each batch, with a callback for its share of the whole job."""
    band_limit = engine.wavelets.depth_band_limit
    costs = [sum(band_limit(depth) ** 3 for depth in batch) for batch in batches]
    return zip(batches, portions(progress, costs), strict=True)


def _fill_batches(description: Description, depths: Sequence[int], budget: int) -> list[list[int]]:
    """Finest first, with as many depths in a batch as the budget of bytes allows."""
    batches: list[list[int]] = []
    free_bytes = 0
    for depth in sorted(depths, key=description.wavelets.depth_band_limit, reverse=True):
        size = description.depth_bytes(depth)
        if not batches or size > free_bytes:
            batches.append([])
            free_bytes = budget
        batches[-1].append(depth)
        free_bytes -= size
    return batches


def _batch_memory(
    engine: Engine, description: Description, batches: list[list[int]]
) -> Callable[[int], float]:
    """The bytes that the largest batch takes on each rank, as a function of the rank count."""

    def batch_bytes(batch: list[int]) -> int:
        return sum(map(description.depth_bytes, batch))

    return engine.memory(description, max(batches, key=batch_bytes, default=[]))
