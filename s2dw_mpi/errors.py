"""The one exception for what a user can put right, and the checks that most often raise it."""

import math
import numbers
from collections.abc import Collection


class S2dwError(ValueError):
    """Bad input, a bad file or too few resources. Under MPI every rank raises the same one."""


def require_integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, int | numbers.Integral):
        raise S2dwError(f"{name} must be an integer, not {value!r}")
    if not low <= int(value) <= high:
        allowed = f"at least {low}" if high == math.inf else f"from {low} to {high}"
        raise S2dwError(f"{name} must be {allowed}, not {value}")
    return int(value)


def require_number(name: str, value: object, low: float = 0, *, strict: bool = True) -> float:
    """A finite number above `low`, or also equal to it if not `strict`."""
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise S2dwError(f"{name} must be a finite number, not {value!r}")
    if float(value) < low or (strict and float(value) == low):
        raise S2dwError(f"{name} must be {'above' if strict else 'at least'} {low:g}, not {value}")
    return float(value)


def require_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise S2dwError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value
