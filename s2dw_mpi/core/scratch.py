"""Working memory. Fresh pages cost more than the copies into them, so it is reused and large."""

import math
import threading
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from s2dw_mpi._kernels import kernels

Shapes = Mapping[int, tuple[int, ...]]


def _size(shapes: Shapes) -> int:
    return 8 + sum(-(-math.prod(shape) // 8) * 8 for shape in shapes.values())


def _carve(buffer: np.ndarray, shapes: Shapes) -> dict[int, np.ndarray]:
    """Arrays that each start on a cache line."""
    arrays, start = {}, -buffer.__array_interface__["data"][0] % 64 // buffer.itemsize
    for key, shape in shapes.items():
        size = math.prod(shape)
        arrays[key] = buffer[start : start + size].reshape(shape)
        start += -(-size // 8) * 8
    return arrays


def empty_together(shapes: Shapes, dtype: DTypeLike) -> dict[int, np.ndarray]:
    """Arrays in one allocation, for which numpy asks for huge pages."""
    return _carve(np.empty(_size(shapes), dtype), shapes)


class Scratch:
    """Doubles, valid until the same name is asked for again."""

    def __init__(self) -> None:
        self._buffers: dict[str, np.ndarray] = {}

    def arrays(self, name: str, shapes: Shapes) -> dict[int, np.ndarray]:
        if not shapes:
            return {}
        if len(self._buffers.get(name, ())) < _size(shapes):
            self._buffers[name] = np.empty(_size(shapes))
        return _carve(self._buffers[name], shapes)

    def array(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        return self.arrays(name, {0: shape})[0]


_own = threading.local()


def thread_scratch(name: str, size: int) -> np.ndarray:
    """A cache's worth of doubles, valid until this thread asks for the same name again."""
    if len(getattr(_own, name, ())) < size or not hasattr(_own, name):
        setattr(_own, name, _carve(np.empty(size + 8), {0: (size,)})[0])
    return getattr(_own, name)[:size]


@lru_cache(maxsize=64)
def fft_plan(size: int) -> kernels.FFT:
    return kernels.FFT(size)
