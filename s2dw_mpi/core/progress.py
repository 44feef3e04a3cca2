"""Reports of how far a job has come, as a fraction that only rises.

A job hands each of its steps a callback of its own, so that every step can count from 0 to 1.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

Progress: TypeAlias = Callable[[float], None]


def silent(fraction: float) -> None:
    """Reports to nobody."""


def portion(progress: Progress, start: float, stop: float) -> Progress:
    """The callback for a step that takes the whole job from `start` to `stop`."""

    def report(fraction: float) -> None:
        overall = start * (1 - fraction) + stop * fraction
        progress(min(stop, overall))  # rounding must not carry it past the next step's start

    return report


def portions(progress: Progress, costs: Sequence[float]) -> Iterator[Progress]:
    """A callback for each of some steps, whose shares are in proportion to their costs."""
    total = sum(costs)
    done = 0.0
    for cost in costs:
        yield portion(progress, done / total, (done + cost) / total)
        done += cost
