"""Named arrays with attributes: the one view that readers have of netCDF, HDF5, MATLAB and .npy."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from . import columns
from .columns import Column

Opener = Callable[[], AbstractContextManager[Any]]  # gives something that can be sliced
Index = tuple[int | slice, ...]
# What netCDF leaves in cells that were never written. Bytes have no such value.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": 1 - 2**31, "u4": 2**32 - 1, "i8": 2 - 2**63}
_FLOAT_FILL = 9.969209968386869e36


@dataclass(frozen=True, kw_only=True)
class ArrayColumn(Column):
    """`array[index]`, whose first axis is the array's `axis`."""

    opener: Opener
    index: Index
    axis: int

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        step = max(1, columns.CHUNK // math.prod(self.shape[1:]))
        transposed = any(isinstance(part, slice) for part in self.index[: self.axis])
        with self.opener() as array:
            for first in range(start, stop, step):
                index = list(self.index)
                index[self.axis] = slice(first, min(first + step, stop))
                values = np.asarray(array[tuple(index)])
                if {values.dtype.kind, self.dtype.kind} == {"i", "u"}:
                    values = values.astype(self.dtype)
                yield values.T if transposed else values

    def sample_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """A few rows from the first to the last, and their numbers."""
        numbers = np.unique(np.linspace(0, self.shape[0] - 1, 9).round().astype(int))
        return numbers, np.array([next(self.chunks(row, row + 1)) for row in numbers.tolist()])


@dataclass(frozen=True, kw_only=True)
class Variable:
    """`dimensions` names the axes if the file does. The names of attributes are in lower case."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    opener: Opener
    dimensions: tuple[str, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)

    @property
    def base_name(self) -> str:
        return self.name.rpartition("/")[2].lower()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        """MATLAB's vectors have two axes."""
        return self.size in self.shape and self.dtype.kind in "iuf"

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip()

    def read(self) -> np.ndarray:
        with self.opener() as array:
            return np.asarray(array[(slice(None),) * len(self.shape)])

    def column(self, axes: tuple[int, ...], positions: dict[int, int] | None = None) -> ArrayColumn:
        """The values along `axes`, in that order, at these `positions` on the other axes."""
        index = tuple(
            slice(None) if axis in axes else (positions or {}).get(axis, 0)
            for axis in range(len(self.shape))
        )
        return ArrayColumn(
            path=self.path,
            name=self.name,
            shape=tuple(self.shape[axis] for axis in axes),
            opener=self.opener,
            index=index,
            axis=axes[0],
            units=self.text("units"),
            **self._encoding(),
        )

    def vector(self) -> ArrayColumn:
        return self.column((int(np.argmax(self.shape)),))

    def _numbers(self, attribute: str) -> list[Any]:
        value = self.attributes.get(attribute, ())
        if isinstance(value, str):
            try:
                return [float(word) for word in value.replace(",", " ").split()]
            except ValueError:
                return []
        return [v for v in np.ravel(value).tolist() if isinstance(v, int | float)]

    def _encoding(self) -> dict[str, Any]:
        """Packing and missing data, by section 2.5.1 of the CF conventions and netCDF's guide."""
        dtype, sign = self.dtype, {"true": "u", "false": "i"}.get(self.text("_unsigned").lower())
        if sign and dtype.kind in "iu":
            dtype = np.dtype(f"{sign}{dtype.itemsize}")
        scale = next(iter(self._numbers("scale_factor")), 1)
        zero = next(iter(self._numbers("add_offset")), 0)

        def as_stored(number: float) -> float:
            if dtype.kind != self.dtype.kind and abs(number) < 2**63 and number == int(number):
                return np.array(int(number)).astype(dtype).item()
            return number

        fills = self._numbers("_fillvalue")
        if not fills and dtype.kind == "f" and dtype.itemsize > 2:
            fills = [_FLOAT_FILL]
        elif not fills and self.dimensions and dtype.kind == self.dtype.kind:
            fills = [fill for code, fill in _DEFAULT_FILLS.items() if code == dtype.str[1:]]
        blanks = [as_stored(n) for n in fills + self._numbers("missing_value") if not math.isnan(n)]

        def limit(number: float) -> float:
            if dtype.kind == "f":
                with np.errstate(over="ignore"):
                    return float(dtype.type(number))
            if isinstance(number, float) and scale and (scale, zero) != (1, 0):
                # Packed integers with a range in floats, as NCEP has them: it is of the values.
                return float(np.round((number - zero) / scale))
            return as_stored(number)

        stated = self._numbers("valid_range")
        if len(stated) != 2:
            stated = [*self._numbers("valid_min"), None][:1] + self._numbers("valid_max")[:1]
        low, high = (None if n is None else limit(n) for n in [*stated, None][:2])
        if scale < 0 and dtype.kind != "f" and any(isinstance(n, float) for n in stated):
            low, high = high, low
        valid = (-math.inf if low is None else low, math.inf if high is None else high)
        return {
            "dtype": dtype,
            "scale": scale,
            "zero": zero,
            "blanks": tuple(blanks),
            "valid": None if valid == (-math.inf, math.inf) else valid,
        }


@dataclass(frozen=True)
class Dataset:
    variables: dict[str, Variable]
    attributes: dict[str, Any] = field(default_factory=dict)
