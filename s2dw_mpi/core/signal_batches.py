"""Batches of signals that are transformed together, so that they share the Wigner recursion."""

from collections.abc import Iterator, Sequence

from s2dw_mpi.parallel.resources import is_worth_checking, memory_per_rank
from s2dw_mpi.parallel.team import divide_up, share
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import FilterBank

from .depth_batches import HEADROOM
from .engine import Engine

# In two depths, so many real signals fill one recursion. More would only take more memory.
SIGNALS_PER_RECURSION = 8
# Small transforms are mostly the cost of their calls, so they go in larger batches, up to this many
# signals times B times orientations.
SMALL_BATCH_SIZE = 2048


def largest_batches(wavelets: FilterBank, count: int) -> list[slice]:
    """Cuts `count` signals into batches of nearly equal size, whatever memory there is."""
    size_of_one = wavelets.band_limit * len(wavelets.chi)
    largest = max(SIGNALS_PER_RECURSION, SMALL_BATCH_SIZE // size_of_one)
    batches = divide_up(count, largest)
    return [share(count, batches, batch) for batch in range(batches)]


def fitting_batches(
    engine: Engine, kinds: Sequence[Description], *, samples: bool, spectra: bool
) -> Iterator[slice]:
    """Cuts some signals into batches that are each of one kind, and fit in memory.

    Each batch is sized when it is asked for, so that the results of the earlier ones count. A
    single signal is always a batch, even if it does not fit. `samples` and `spectra` are as for
    `Engine.memory`. Every rank must call this.
    """

    def fits(kind: Description, count: int) -> bool:
        need = engine.memory(kind, kind.wavelets.depths, count, samples=samples, spectra=spectra)
        needed = HEADROOM * need(engine.team.size)
        return not is_worth_checking(needed) or needed <= memory_per_rank(engine.team)

    start = 0
    while start < len(kinds):
        count = 1
        while start + count < len(kinds) and is_same_kind(kinds[start], kinds[start + count]):
            count += 1
        while count > 1 and not fits(kinds[start], count):
            count = divide_up(count, 2)
        yield slice(start, start + count)
        start += count


def is_same_kind(first: Description, second: Description) -> bool:
    """Whether two sets of coefficients have the same wavelets, kind of signal and grids."""
    if first != second:
        return False
    if first.grids is second.grids:
        return True
    return all(first.grid(depth) == second.grid(depth) for depth in first.wavelets.depths)
