"""The errors and warnings that a user can act on, and the checks that most often raise them."""

import math
import numbers
from collections.abc import Collection
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike

__all__ = [
    "AssumptionWarning",
    "MaskedPixelsWarning",
    "S2dwError",
    "S2dwWarning",
    "require_choice",
    "require_integer",
    "require_number",
    "require_table",
]


class S2dwError(ValueError):
    """Bad input, a bad file or too few resources. Under MPI every rank raises the same one."""


class S2dwWarning(UserWarning):
    """The work goes on, but its result may not be what was meant."""


class AssumptionWarning(S2dwWarning):
    """A file leaves something open. The message says what was assumed, and what changes it."""


class MaskedPixelsWarning(S2dwWarning):
    """A map has pixels without data, which were taken as zero."""


def require_integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Checks that a value is an integer within a range.

    Args:
        name: What the message calls the value.
        value: The value to check.
        low: The least that is allowed.
        high: The most that is allowed.

    Returns:
        The value, as an `int`.

    Raises:
        S2dwError: If it is outside the range, or is no integer. A `bool` counts as none.

    Example:
        >>> require_integer("the depth", 7, 0, 4)
        Traceback (most recent call last):
        s2dw_mpi.errors.S2dwError: the depth must be from 0 to 4, not 7
    """
    if isinstance(value, bool) or not isinstance(value, int | numbers.Integral):
        raise S2dwError(f"{name} must be an integer, not {value!r}")
    if not low <= int(value) <= high:
        allowed = f"at least {low}" if high == math.inf else f"from {low} to {high}"
        raise S2dwError(f"{name} must be {allowed}, not {value}")
    return int(value)


def require_number(name: str, value: object, low: float = 0, *, strict: bool = True) -> float:
    """Checks that a value is a finite real number above a bound.

    Args:
        name: What the message calls the value.
        value: The value to check.
        low: The value must be above this.
        strict: If False, the value may also equal `low`.

    Returns:
        The value, as a `float`.

    Raises:
        S2dwError: If it is too small, or is no finite real number.
    """
    try:
        number = float(value) if isinstance(value, numbers.Real) else math.nan
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise S2dwError(f"{name} must be a finite number, not {value!r}")
    if strict and number <= low:
        raise S2dwError(f"{name} must be above {low:g}, not {value}")
    if number < low:
        raise S2dwError(f"{name} must be at least {low:g}, not {value}")
    return number


def require_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Checks that a value is one of several words.

    Args:
        name: What the message calls the value.
        value: The word to check.
        choices: The words that are allowed.

    Returns:
        The word.

    Raises:
        S2dwError: If it is not among the choices, which the message lists.
    """
    if not isinstance(value, str) or value not in choices:
        raise S2dwError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def require_table(name: str, values: "ArrayLike", dtype: type) -> "np.ndarray":
    """Checks that an array holds only finite numbers.

    Args:
        name: What the message calls the array.
        values: The array to check.
        dtype: `float` or `complex`. Complex values are not accepted as `float`.

    Returns:
        A copy of the array, of that type.

    Raises:
        S2dwError: If it cannot be converted, or holds NaN or infinity.
    """
    import numpy as np  # here, because the command line must limit its threads before it loads

    try:
        table: np.ndarray = np.asarray(values).astype(dtype, casting="same_kind")
    except (TypeError, ValueError):
        kind = "real numbers" if dtype is float else "numbers"
        raise S2dwError(f"{name} must be an array of {kind}") from None
    is_finite = np.isfinite(table)
    if not is_finite.all():
        raise S2dwError(f"{name} is not finite at index {np.argwhere(~is_finite)[0]}")
    return table
