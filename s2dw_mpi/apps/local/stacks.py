"""Opens the objects of xarray that have times or levels, for `map_steps`."""

from typing import Any

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile, open_signal


def open_stack(signal: Any) -> SignalFile | None:
    """All the steps of such an object, or None if it is a single map or of another kind."""
    if not _is_of_xarray(signal):
        return None
    try:
        file = open_signal(signal).all_steps()
    except S2dwError:
        return None  # `Field` then says what is wrong, with advice that suits its caller.
    return file if any(len(labels) > 1 for labels in file.steps.values()) else None


def at_steps_of(leader: Any, other: Any) -> Any:
    """A second field at the leader's times and levels, if both can have any. Otherwise as it is."""
    if not isinstance(other, SignalFile) and not _is_of_xarray(other):
        return other
    if _is_of_xarray(leader):
        leader = open_signal(leader)
    # A map, a_lm or field that has been read keeps its time and level in its metadata.
    return _opened(other).following(leader) if hasattr(leader, "metadata") else other


def _opened(signal: Any) -> SignalFile:
    return signal if isinstance(signal, SignalFile) else open_signal(signal)


def _is_of_xarray(signal: Any) -> bool:
    """Whether it is a DataArray or a Dataset, or a pair of them."""
    first = signal[0] if isinstance(signal, list | tuple) and signal else signal
    return hasattr(first, "isel")
