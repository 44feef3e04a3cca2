"""Working memory. Fresh pages cost more than the copies into them, so it is reused and large."""

import math
import threading
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from s2dw_mpi._kernels import kernels

Shapes = Mapping[int, tuple[int, ...]]

LINE_BYTES = 64  # of a cache line, on which every array starts
LINE = LINE_BYTES // 8  # the same in doubles


def _buffer_size(shapes: Shapes) -> int:
    """Enough items for `_carve`, which may skip up to a line after each array."""
    size = 0
    for shape in shapes.values():
        size += LINE + math.prod(shape)
    return size


def _empty_on_line(size: int, dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array that starts on a cache line."""
    buffer = np.empty(size + LINE, dtype)
    address = buffer.__array_interface__["data"][0]
    start = (-address % LINE_BYTES) // buffer.itemsize
    return buffer[start : start + size]


def _carve(buffer: np.ndarray, shapes: Shapes) -> dict[int, np.ndarray]:
    """Cuts a buffer that starts on a cache line into arrays that each do so too."""
    start = 0
    arrays = {}
    for key, shape in shapes.items():
        size = math.prod(shape)
        arrays[key] = buffer[start : start + size].reshape(shape)
        padding = -size % LINE
        start += size + padding
    return arrays


def empty_together(shapes: Shapes, dtype: DTypeLike) -> dict[int, np.ndarray]:
    """Uninitialised arrays in one allocation, for which numpy asks for huge pages."""
    return _carve(_empty_on_line(_buffer_size(shapes), dtype), shapes)


class Scratch:
    """Named buffers of doubles. An array is valid until the same name is asked for again.

    Attributes:
        lock: Is held throughout a transform, so that a user's threads take turns with a plan.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._buffers: dict[str, np.ndarray] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts empty."""
        return Scratch, ()

    def arrays(self, name: str, shapes: Shapes) -> dict[int, np.ndarray]:
        """Uninitialised arrays, with the keys of `shapes`."""
        if not shapes:
            return {}
        return _carve(self._buffer(name, _buffer_size(shapes)), shapes)

    def array(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        """One uninitialised array."""
        size = math.prod(shape)
        return self._buffer(name, size)[:size].reshape(shape)

    def _buffer(self, name: str, size: int) -> np.ndarray:
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers[name] = _empty_on_line(size, float)
        return self._buffers[name]


_thread_buffers = threading.local()


def thread_scratch(name: str, size: int) -> np.ndarray:
    """A few caches' worth of doubles, valid until this thread asks for the same name again."""
    buffer = getattr(_thread_buffers, name, None)
    if buffer is None or buffer.size < size:
        buffer = _empty_on_line(size, float)
        setattr(_thread_buffers, name, buffer)
    return buffer[:size]


@lru_cache(maxsize=64)
def fft_plan(size: int) -> kernels.FFT:
    """The tables of an FFT, which all the stages and plans share."""
    return kernels.FFT(size)
