"""Named arrays with attributes: the one view that readers have of netCDF, HDF5, MATLAB and .npy."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from . import columns
from .columns import Column

Opener = Callable[
    [], AbstractContextManager[Any]
]  # Its context gives something that can be sliced.
Index = tuple[int | slice, ...]
# What netCDF leaves in cells that were never written. Bytes have no such value.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": 1 - 2**31, "u4": 2**32 - 1, "i8": 2 - 2**63}
_FLOAT_FILL = 9.969209968386869e36
_RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
SAMPLE_ROWS = 9  # The first, the last, the middle and a few between.


def as_text(item: object) -> str:
    """Returns a string of a file as text, whether or not its library has decoded it."""
    if isinstance(item, str):
        item = item.encode(errors="surrogateescape")
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def linked_names(attribute: str, value: object) -> list[str]:
    """Returns the variables that an attribute of CF's names, such as "coordinates".

    A word before a colon is a variable in the grid mapping "crs: lat lon", but only a term of the
    formula in "a: hyam b: hybm".
    """
    if attribute == "grid_mapping":
        return str(value).replace(":", " ").split()
    return [word for word in str(value).split() if not word.endswith(":")]


@dataclass(frozen=True, kw_only=True)
class ArrayColumn(Column):
    """The part `index` of an array, transposed if need be so that the array's `axis` is first."""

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
                if {values.dtype.kind, self.dtype.kind} == {"i", "u"}:  # See `_true_type`.
                    values = values.astype(self.dtype)
                yield values.T if transposed else values

    def sample_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the numbers of a few rows from the first to the last, and their values."""
        numbers = np.unique(np.linspace(0, self.shape[0] - 1, SAMPLE_ROWS).round().astype(int))
        return numbers, np.array([next(self.chunks(row, row + 1)) for row in numbers.tolist()])


@dataclass(frozen=True, kw_only=True)
class Variable:
    """An array in a file, which has not been read.

    `dimensions` names its axes if the file does. `attributes` are plain values, by their names in
    lower case, and `stored_attributes` have the file's own spelling and types.
    """

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    opener: Opener
    dimensions: tuple[str, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)
    stored_attributes: dict[str, Any] = field(default_factory=dict)
    unlimited_axes: tuple[int, ...] = ()  # the numbers of those along which it can grow

    @property
    def base_name(self) -> str:
        """Its name without its group, in lower case."""
        return self.name.rpartition("/")[2].lower()

    @property
    def size(self) -> int:
        """How many values it has."""
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        """Whether it is real numbers along one axis. MATLAB's vectors have another, of length 1."""
        return self.size in self.shape and self.dtype.kind in "iuf"

    @property
    def grid_mapping(self) -> str:
        """The name of its grid mapping, which is empty if it has none.

        Of several, as in "osgb: x y wgs84: lat lon", it is the one that names the variable's axes.
        """
        text = self.text("grid_mapping")
        _, *pieces = re.split(r"([^\s:]+)\s*:", text)
        mappings = list(zip(pieces[::2], pieces[1::2], strict=True))
        axes = {dimension.rpartition("/")[2] for dimension in self.dimensions}
        for name, coordinates in mappings:
            if axes.intersection(coordinates.split()):
                return name
        return mappings[0][0] if mappings else text

    def text(self, attribute: str) -> str:
        """Returns an attribute as text, which is empty if there is none."""
        return str(self.attributes.get(attribute, "")).strip()

    def read(self) -> np.ndarray:
        """Returns the whole array as it is stored, without unpacking it."""
        with self.opener() as array:
            return np.asarray(array[(slice(None),) * len(self.shape)])

    def read_text(self) -> np.ndarray:
        """Returns an array of strings. Classic netCDF has a further axis for their letters."""
        values = self.read()
        has_axis_of_letters = values.ndim and self.dimensions != (self.name,)
        if values.dtype == "S1" and has_axis_of_letters:
            values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
        texts = [as_text(item).strip() for item in values.flat]
        return np.array(texts, str).reshape(values.shape)

    def column(self, axes: tuple[int, ...], positions: dict[int, int] | None = None) -> ArrayColumn:
        """Returns the values along `axes`, in that order, at these `positions` on the other axes.

        A position that is not given is 0. The values are unpacked as they are read, and missing
        ones are NaN, by section 2.5.1 of the CF conventions and netCDF's guide.
        """
        positions = positions or {}
        index = tuple(
            slice(None) if axis in axes else positions.get(axis, 0)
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
            dtype=self._true_type,
            scale=self._scale,
            zero=self._zero,
            blanks=self._blanks(),
            valid=self._valid_range(),
        )

    def vector(self) -> ArrayColumn:
        """Returns the values along its longest axis."""
        return self.column((int(np.argmax(self.shape)),))

    def _numbers(self, attribute: str) -> list[Any]:
        """The numbers in an attribute, which some files write as text."""
        value = self.attributes.get(attribute, ())
        if isinstance(value, str):
            try:
                return [float(word) for word in value.replace(",", " ").split()]
            except ValueError:
                return []
        return [item for item in np.ravel(value).tolist() if isinstance(item, int | float)]

    def _number(self, attribute: str, default: float | None = None) -> Any:
        numbers = self._numbers(attribute)
        return numbers[0] if numbers else default

    @property
    def _scale(self) -> float:
        return self._number("scale_factor", 1)

    @property
    def _zero(self) -> float:
        return self._number("add_offset", 0)

    @property
    def _true_type(self) -> np.dtype:
        """Classic netCDF has no unsigned integers, so an attribute may correct the stored type."""
        kind = {"true": "u", "false": "i"}.get(self.text("_unsigned").lower())
        if kind and self.dtype.kind in "iu":
            return np.dtype(f"{kind}{self.dtype.itemsize}")
        return self.dtype

    def _in_true_type(self, number: float) -> float:
        """An attribute's integer wraps around just as the values do when their sign is changed."""
        is_sign_changed = self._true_type.kind != self.dtype.kind
        if is_sign_changed and abs(number) < 2**63 and number == int(number):
            return np.array(int(number)).astype(self._true_type).item()
        return number

    def _blanks(self) -> tuple[float, ...]:
        """The stored numbers that mean a missing value."""
        fills = self._numbers("_fillvalue") or self._default_fills()
        numbers = fills + self._numbers("missing_value")
        return tuple(self._in_true_type(number) for number in numbers if not math.isnan(number))

    def _default_fills(self) -> list[float]:
        dtype = self._true_type
        if dtype.kind == "f" and dtype.itemsize > 2:
            return [_FLOAT_FILL]
        # An integer could be real data, so it counts as a fill only in a netCDF variable.
        code = f"{dtype.kind}{dtype.itemsize}"
        if self.dimensions and dtype.kind == self.dtype.kind and code in _DEFAULT_FILLS:
            return [_DEFAULT_FILLS[code]]
        return []

    def _valid_range(self) -> tuple[float, float] | None:
        """The lowest and the highest stored numbers that are valid, or None if all are."""
        limits = self._numbers("valid_range")
        if len(limits) != 2:
            limits = [self._number("valid_min"), self._number("valid_max")]
        if self._range_is_unpacked and self._scale < 0:
            limits.reverse()
        stated_low, stated_high = limits
        low = -math.inf if stated_low is None else self._stored_limit(stated_low)
        high = math.inf if stated_high is None else self._stored_limit(stated_high)
        if low == -math.inf and high == math.inf:
            return None
        return low, high

    @property
    def _range_is_unpacked(self) -> bool:
        """Whether the valid range of packed integers is that of the values which they stand for.

        Its type tells: NCEP gives floats, and others give the wider integers of `add_offset`.
        """
        is_packed = (self._scale != 1 or self._zero != 0) and self._scale != 0
        if self._true_type.kind == "f" or not is_packed:
            return False
        limits = [number for name in _RANGE_ATTRIBUTES for number in self._numbers(name)]
        if any(isinstance(limit, float) for limit in limits):
            return True
        range_types = self._types_of(_RANGE_ATTRIBUTES)
        is_wider = all(dtype.itemsize > self.dtype.itemsize for dtype in range_types)
        return is_wider and bool(range_types & self._types_of(("scale_factor", "add_offset")))

    def _types_of(self, attributes: tuple[str, ...]) -> set[np.dtype]:
        stored = self.stored_attributes
        return {np.asarray(stored[name]).dtype for name in attributes if name in stored}

    def _stored_limit(self, limit: float) -> float:
        if self._true_type.kind == "f":
            with np.errstate(over="ignore"):
                return float(self._true_type.type(limit))
        if self._range_is_unpacked:
            return float(np.round((limit - self._zero) / self._scale))
        return self._in_true_type(limit)


@dataclass(frozen=True)
class Dataset:
    """The variables of a file by their names, and the attributes of the file itself."""

    variables: dict[str, Variable]
    attributes: dict[str, Any] = field(default_factory=dict)
    stored_attributes: dict[str, Any] = field(default_factory=dict)

    def beside(self, variable: Variable, name: str) -> Variable | None:
        """Returns the variable that another names, from its own group or the nearest above it."""
        groups = variable.name.split("/")[:-1]
        for depth in range(len(groups), -1, -1):
            full_name = "/".join([*groups[:depth], name])
            if full_name in self.variables:
                return self.variables[full_name]
        return None
