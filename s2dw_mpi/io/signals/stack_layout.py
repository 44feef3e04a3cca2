"""What a file of results from a stack holds, and where in it each map belongs."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.npy import npy_header
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.sphere.skymap import UNSEEN

from .formats import cf_writer, format_of_name
from .formats.cf_results import result_labels
from .formats.npy_writer import arrangement_in_npy
from .labels import Coordinate, Labels
from .step_choice import StepChoice
from .step_results import UNNAMED, NewAxis, ResultVariable
from .writing import arrange

T = TypeVar("T")


def require_stack_format(path: PathLike) -> None:
    if format_of_name(path) not in ("netcdf", "hdf5", "npy") or str(path).lower().endswith(".gz"):
        raise S2dwError(
            f"{path} can hold only one map; for several, use a name that ends in .nc, .h5 or .npy"
        )


@dataclass(frozen=True, eq=False)
class StoredArray:
    """One array in the file.

    Attributes:
        offset: Where it begins, in bytes.
        dtype: The type of its numbers.
        shape: The input's axes, and any new ones.
        map_axes: Those along which one map lies, in rising order.
        blank: What marks a missing value.
        leading_steps: The length of the input's axis that comes before the new ones, or else 1.
        chunk_offsets: Where each map begins, if the array is stored as a chunk for each.
    """

    offset: int
    dtype: str
    shape: tuple[int, ...]
    map_axes: tuple[int, ...]
    blank: complex = np.nan
    leading_steps: int = 1
    chunk_offsets: np.ndarray | None = None

    @property
    def map_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.map_axes)

    @property
    def map_count(self) -> int:
        return math.prod(self.shape) // math.prod(self.map_shape)

    @property
    def row_bytes(self) -> int:
        return math.prod(self.map_shape[1:]) * np.dtype(self.dtype).itemsize

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    @property
    def map_bytes(self) -> int:
        return self.map_shape[0] * self.row_bytes

    @property
    def end(self) -> int:
        if self.chunk_offsets is None:
            return self.offset + self.bytes
        return int(self.chunk_offsets.max()) + self.map_bytes

    def map_number(self, step: int, step_count: int, new_place: int) -> int:
        """Which of the array's maps is that of a step, at a place along the new axes."""
        later_steps = step_count // self.leading_steps
        leading_step, later_step = divmod(step, later_steps)
        new_places = self.map_count // step_count
        return (leading_step * new_places + new_place) * later_steps + later_step

    @property
    def is_interleaved(self) -> bool:
        """Whether a map is not contiguous, as when time is the last axis."""
        if self.chunk_offsets is not None:
            return False
        return math.prod(self.shape[self.map_axes[0] :]) != math.prod(self.map_shape)


def _in_order_of_input(choices: Sequence[StepChoice], map_axes: Sequence[T]) -> list[T | str]:
    """The names of the stacked axes, among the axes of the map as they were in the input."""
    order: list[T | str] = list(map_axes)
    for choice in reversed(choices):
        order.insert(min(choice.map_axes_before, len(map_axes)), choice.axis.name)
    return order


class NpyLayout:
    """One array, of one variable. It is planned from one step, and holds none of its maps."""

    def __init__(
        self,
        variable: ResultVariable,
        choices: Sequence[StepChoice],
        new_axes: Sequence[NewAxis],
        *,
        nested: bool,
    ) -> None:
        sky = variable.maps[0]
        arrangement = arrangement_in_npy(sky)
        map_shape = arrangement.shape if arrangement else sky.grid.shape
        sizes: dict[int | str, int] = dict(enumerate(map_shape))
        sizes |= {choice.axis.name: len(choice.places) for choice in choices}
        order = _in_order_of_input(choices, range(len(map_shape)))
        new_shape = [np.size(axis.values) for axis in new_axes if variable.has_new_axes]
        blank = UNSEEN if sky.grid.is_healpix else np.nan
        self._array = StoredArray(
            offset=0,
            dtype=sky.values.dtype.str,
            shape=(*new_shape, *(sizes[axis] for axis in order)),
            map_axes=tuple(len(new_shape) + order.index(axis) for axis in range(len(map_shape))),
            blank=complex(blank, blank) if sky.parts == 2 else blank,
        )
        self._nested = nested
        self.summary = f"an array of {' x '.join(map(str, self._array.shape))}"

    def create(self, path: Path) -> list[list[StoredArray]]:
        """Writes all but the values, and returns the arrays of each variable."""
        header = npy_header(self._array.shape, np.dtype(self._array.dtype))
        path.write_bytes(header)
        return [[replace(self._array, offset=len(header))]]

    def stored(self, sky: SkyMap) -> tuple[slice, list[np.ndarray]]:
        """This rank's rows of a map, and their values in each of its variable's arrays."""
        stored = arrange(sky, arrangement_in_npy(sky), nested=self._nested)
        return stored.rows, [stored.values]


class NetcdfLayout:
    """As `NpyLayout`, for netCDF-4, which is HDF5 as well. A complex variable is two arrays."""

    def __init__(
        self,
        variables: Sequence[ResultVariable],
        stack: Labels | None,
        choices: Sequence[StepChoice],
        new_axes: Sequence[NewAxis],
        *,
        nested: bool,
    ) -> None:
        axes = stack or (_plain_labels(choices) if choices else None)
        own_labels = [result_labels(each.maps[0], axes, nested=nested) for each in variables]
        labels = own_labels[0]
        if choices and not stack:
            order = _in_order_of_input(choices, labels.map_axes)
            labels = replace(labels, sizes={axis: labels.sizes[axis] for axis in order})
        input_axes = tuple(labels.sizes)
        self._leading_steps = math.prod(_leading_time(labels).values())
        if any(variable.has_new_axes for variable in variables):
            labels = with_new_axes(labels, new_axes)
            input_axes = tuple(axis for axis in input_axes if axis in labels.sizes)

        attributes_by_name: dict[str, Any] = {}
        self._names: list[list[str]] = []
        self._axes: dict[str, tuple[str, ...]] = {}
        for variable, own in zip(variables, own_labels, strict=True):
            self._names.append([])
            for own_name, attributes in own.variables.items():
                name = _name_in_file(variable, own_name)
                while name in (*labels.sizes, *labels.coordinates, *attributes_by_name):
                    name += "_"
                attributes_by_name[name] = attributes
                self._names[-1].append(name)
                self._axes[name] = tuple(labels.sizes) if variable.has_new_axes else input_axes
        self._labels = replace(labels, variables=attributes_by_name)
        sizes = ", ".join(f"{axis} {size}" for axis, size in labels.sizes.items())
        self.summary = f"{', '.join(attributes_by_name)} ({sizes})"

    def create(self, path: Path) -> list[list[StoredArray]]:
        labels = self._labels
        arrays = {}
        for name, offsets in cf_writer.lay_out(path, labels, self._axes).items():
            axes = self._axes[name]
            shape = tuple(labels.sizes[axis] for axis in axes)
            map_axes = tuple(sorted(axes.index(axis) for axis in labels.map_axes))
            arrays[name] = StoredArray(
                offset=int(offsets[0]),
                dtype=cf_writer.STORED,
                shape=shape,
                map_axes=map_axes,
                leading_steps=self._leading_steps,
                chunk_offsets=offsets if len(offsets) > 1 else None,
            )
        return [[arrays[name] for name in names] for names in self._names]

    def stored(self, sky: SkyMap) -> tuple[slice, list[np.ndarray]]:
        stored = cf_writer.arrange_as_labelled(sky, self._labels)
        return stored.rows, cf_writer.stored_parts(stored)


def _name_in_file(variable: ResultVariable, own_name: str) -> str:
    if variable.name == UNNAMED:
        return own_name
    return variable.name if variable.maps[0].parts == 1 else f"{variable.name}_{own_name}"


def _plain_labels(choices: Sequence[StepChoice]) -> Labels:
    """For a stack from a file that is not labelled as netCDF is."""
    sizes = {choice.axis.name: len(choice.places) for choice in choices}
    coordinates = {}
    for choice in choices:
        if choice.axis.labels:
            values = np.array([choice.label(place) for place in choice.places])
            with suppress(ValueError):
                values = values.astype(float)
            coordinates[choice.axis.name] = Coordinate((choice.axis.name,), values)
    return Labels(variables={}, sizes=sizes, map_axes=(), coordinates=coordinates)


def _leading_time(labels: Labels) -> dict[str, int]:
    """The first axis with its length, if that is time. CDO reads time in no other place."""
    axis = next(iter(labels.sizes))
    attributes = labels.coordinates[axis].attributes if axis in labels.coordinates else {}
    has_time_units = re.search(r"\s(since|as)\s", str(attributes.get("units")), re.IGNORECASE)
    is_called_time = "time" in axis.lower() or attributes.get("axis") == "T"
    is_time = has_time_units or is_called_time or axis in labels.unlimited_axes
    return {axis: labels.sizes[axis]} if is_time and axis not in labels.map_axes else {}


def with_new_axes(labels: Labels, new_axes: Sequence[NewAxis]) -> Labels:
    """The new axes come first, or next after a time that does.

    A lone level beside time becomes a scalar, since CDO reads no variable with five axes.
    """

    def free(name: str) -> str:
        """An ocean has a depth of its own, and a spectrometer's cube has wavelengths."""
        return f"wavelet_{name}" if name in (*labels.sizes, *labels.coordinates) else name

    sizes = _leading_time(labels)
    if sizes:
        _, *later_axes = labels.other_sizes
        labels = labels.at({axis: 0 for axis in later_axes if labels.sizes[axis] == 1})
    coordinates = {}
    for axis in new_axes:
        sizes[free(axis.name)] = np.size(axis.values)
        for name, values in {axis.name: axis.values, **axis.coordinates}.items():
            coordinates[free(name)] = Coordinate(
                (free(axis.name),),
                np.asarray(values),
                dict(axis.attributes.get(name, {})),
                is_auxiliary=name != axis.name,
            )
    labels = _with_level_listed_by_file(labels)
    return replace(labels, sizes=sizes | labels.sizes, coordinates=coordinates | labels.coordinates)


def _with_level_listed_by_file(labels: Labels) -> Labels:
    """CDO skips a variable that lists a scalar level beside a new axis. xarray finds it here."""
    levels = {}
    for name, each in labels.coordinates.items():
        is_vertical = "positive" in each.attributes or each.attributes.get("axis") == "Z"
        if is_vertical and each.is_auxiliary and not each.axes:
            levels[name] = replace(each, is_auxiliary=False)
    if not levels:
        return labels
    file_attributes = labels.file_attributes | {"coordinates": " ".join(levels)}
    return replace(labels, coordinates=labels.coordinates | levels, file_attributes=file_attributes)
