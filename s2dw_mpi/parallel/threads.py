"""Threads within a rank. The kernels and the FFTs release the GIL, so Python's own will do."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

T = TypeVar("T")


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="s2dw_mpi")


def for_each(task: Callable[[T], object], items: Sequence[T], threads: int) -> None:
    """Runs the task on every item, each thread taking the next when it is free."""
    if threads == 1:
        for item in items:
            task(item)
        return
    queue = iter(items)

    def work() -> None:
        for item in queue:
            task(item)

    # The calling thread works too.
    others = [_pool(threads).submit(work) for _ in range(min(threads, len(items)) - 1)]
    work()
    for other in others:
        other.result()
