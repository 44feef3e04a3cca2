"""Reports of how far a job has come, as a fraction that only rises."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

Progress: TypeAlias = Callable[[float], None]


def silent(fraction: float) -> None:
    """Reports to nobody."""


def portion(progress: Progress, start: float, stop: float) -> Progress:
    """For a step that takes the whole job from `start` to `stop`."""
    return lambda fraction: progress(min(stop, start * (1 - fraction) + stop * fraction))


def portions(progress: Progress, costs: Sequence[float]) -> Iterator[Progress]:
    """One for each of some steps, in proportion to their costs."""
    total, done = sum(costs), 0.0
    for cost in costs:
        yield portion(progress, done / total, (done + cost) / total)
        done += cost
