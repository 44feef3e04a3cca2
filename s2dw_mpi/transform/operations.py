"""What JAX and PyTorch need to know of a computation on plain arrays, to call it as their own."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError

from .array_kinds import Arrays, Form, Shape

ONE_CALL = threading.Lock()  # a plan serves one call at a time, and JAX calls from any thread


class Operation(ABC):
    """A function from arrays to arrays. Axes before those of one signal are a batch."""

    @abstractmethod
    def argument_forms(self) -> list[Form]:
        """Describes each argument, for one signal."""

    @abstractmethod
    def result_forms(self) -> list[Form]:
        """Describes each result, for one signal."""

    @abstractmethod
    def __call__(self, arrays: Arrays) -> Arrays:
        """Computes the results in double precision."""

    def batch_of(self, shapes: Sequence[Shape]) -> Shape:
        """The axes that come before those of one signal, which every array must share."""
        shapes = [tuple(shape) for shape in shapes]  # PyTorch has a type of its own for them
        signal_shapes = [form.shape for form in self.argument_forms()]
        batch_axes = max(len(shapes[0]) - len(signal_shapes[0]), 0)
        batch = shapes[0][:batch_axes]
        if shapes != [batch + shape for shape in signal_shapes]:
            raise S2dwError(
                f"the arrays have shapes {shapes}; expected {signal_shapes}, after any axes of a "
                "batch"
            )
        return batch

    def result_shapes(self, arrays: Sequence[Any]) -> list[Shape]:
        batch = self.batch_of(shapes_of(arrays))
        return [batch + form.shape for form in self.result_forms()]

    def result_types(self, arrays: Sequence[Any]) -> list[str]:
        """Names the type of each result. They are single precision only if no array is double."""
        is_double = any(str(array.dtype).endswith(("float64", "complex128")) for array in arrays)
        real_type = "float64" if is_double else "float32"
        complex_type = "complex128" if is_double else "complex64"
        return [complex_type if form.is_complex else real_type for form in self.result_forms()]

    def typed_results(self, arrays: Arrays) -> Arrays:
        """Computes the results, as contiguous arrays of the `result_types`."""
        pairs = zip(self(arrays), self.result_types(arrays), strict=True)
        return [np.ascontiguousarray(result, dtype) for result, dtype in pairs]


# Applies an operation to a framework's arrays, in such a way that it can be differentiated.
Apply = Callable[[Operation, Sequence[Any]], Sequence[Any]]


def as_plain_numpy(values: Any) -> Any:
    """Makes a NumPy array one that both frameworks take. Anything else is returned as it is.

    They refuse the byte order of a FITS file, and would drop the mask of a masked array.
    """
    if not isinstance(values, np.ndarray):
        return values
    if np.ma.is_masked(values):
        values = np.where(np.ma.getmaskarray(values), np.nan, values)
    return np.asarray(values, values.dtype.newbyteorder("="), order="C")


def is_complex(array: Any) -> bool:
    return "complex" in str(array.dtype)


def shapes_of(arrays: Sequence[Any]) -> list[Shape]:
    return [array.shape for array in arrays]
