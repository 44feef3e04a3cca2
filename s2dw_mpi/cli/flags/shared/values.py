"""Parses the values of flags. argparse names the function in its message for a wrong value."""

import math
from argparse import ArgumentTypeError
from contextlib import suppress
from pathlib import Path

from s2dw_mpi._choices import MAX_THREADS
from s2dw_mpi.errors import require_integer

LONGEST_RANGE = 10**4  # It is above any number of depths or orientations, and quick to list.
RADIANS_PER_UNIT = {"deg": math.pi / 180, "arcmin": math.pi / 10800}

Component = str | list[float]


def threads(text: str) -> int:
    return require_integer("threads", int(text), 1, MAX_THREADS)


def integers(text: str) -> list[int]:
    """Parses a list such as 0,2,5-7, and leaves out any repeats."""
    values: list[int] = []
    for item in text.split(","):
        ends = item.split("-", maxsplit=1)
        first = int(ends[0])
        last = int(ends[-1])
        if not 0 <= last - first <= LONGEST_RANGE:
            raise ArgumentTypeError(f"{item} is no range; it must rise, by at most {LONGEST_RANGE}")
        values.extend(range(first, last + 1))
    return list(dict.fromkeys(values))


def numbers(text: str) -> list[float]:
    """Parses a list such as 44,70.4,100."""
    return [float(item) for item in text.split(",")]


def scales(text: str) -> list[float]:
    """Parses a list such as 0.1,5deg,300arcmin. An angle is turned into radians."""
    return [_scale(item.strip()) for item in text.split(",")]


def _scale(text: str) -> float:
    for unit, radians in RADIANS_PER_UNIT.items():
        if text.endswith(unit):
            return float(text.removesuffix(unit)) * radians
    return float(text)


def paths(text: str) -> list[Path]:
    """Parses a list such as a.txt,b.txt."""
    return [Path(item) for item in text.split(",")]


def component(text: str) -> Component:
    """Parses a component of an ILC: its name, or its response in each channel."""
    with suppress(ValueError):
        return numbers(text)
    return text
