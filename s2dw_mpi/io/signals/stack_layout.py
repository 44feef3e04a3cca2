"""What a file of results from a stack holds, and where in it each map belongs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.npy import npy_header
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.skymap import UNSEEN

from .formats import format_of_name
from .read import SignalFile
from .writing import arrange, original_arrangement

UNNAMED = ""  # stands for the variable of a result that is no dict, which has its input's name


@dataclass(frozen=True)
class NewAxis:
    """An axis that a computation adds to those of its input, such as depth. See `map_steps`.

    Attributes:
        name: In the output.
        values: The coordinate of each map along it.
        coordinates: Any further ones, such as wavelengths, by their names.
        attributes: Those of any of the coordinates, such as "units", by its name.
    """

    name: str
    values: ArrayLike
    coordinates: Mapping[str, ArrayLike] = field(default_factory=dict)
    attributes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


def require_stack_format(path: PathLike) -> None:
    if format_of_name(path) not in ("netcdf", "hdf5", "npy") or str(path).lower().endswith(".gz"):
        raise S2dwError(
            f"{path} can hold only one map; for several, use a name that ends in .nc, .h5 or .npy"
        )


def maps_by_name(result: Any) -> dict[str, Any]:
    return dict(result) if isinstance(result, Mapping) else {UNNAMED: result}


@dataclass(frozen=True)
class VariableForm:
    """All that is known of a variable from one step, but for its values."""

    grid: Grid
    parts: int
    spin: int
    has_new_axes: bool
    metadata: dict[str, Any] = field(compare=False, repr=False)

    def blank_map(self) -> SkyMap:
        dtype = complex if self.parts == 2 else float
        return SkyMap(self.grid, dtype=dtype, spin=self.spin, metadata=self.metadata)


@dataclass(frozen=True)
class ResultForm:
    """The forms of a step's variables, by their names."""

    variables: dict[str, VariableForm]

    @classmethod
    def of(cls, result: Any, new_axes: Sequence[NewAxis]) -> "ResultForm":
        """Refuses a result that `map_steps` does not take. It does not communicate."""
        map_count = math.prod(np.size(axis.values) for axis in new_axes)
        variables = {}
        for name, maps in maps_by_name(result).items():
            has_new_axes = isinstance(maps, list | tuple)
            if has_new_axes and (not new_axes or len(maps) != map_count):
                raise S2dwError(
                    f"a step gave a list of {len(maps)} maps, which does not fit `new_axes`"
                )
            forms = []
            for sky in maps if has_new_axes else [maps]:
                if not isinstance(sky, SkyMap):
                    raise S2dwError(f"a step gave {type(sky).__name__}; expected a SkyMap")
                forms.append(
                    VariableForm(sky.grid, sky.parts, sky.spin, has_new_axes, sky.metadata)
                )
            if forms.count(forms[0]) != len(forms):
                raise S2dwError("the maps along a new axis must be of one kind, and on one grid")
            variables[name] = forms[0]
        if len({form.grid for form in variables.values()}) != 1:
            raise S2dwError("a step must give one variable or more, all on one grid")
        return cls(variables)

    def require_like(self, other: "ResultForm") -> None:
        if other != self:
            raise S2dwError(
                f"every step must give the same variables, but one gave {self.variables} and "
                f"another {other.variables}"
            )


@dataclass(frozen=True)
class StoredArray:
    """One array in the file.

    Attributes:
        offset: Where it begins, in bytes.
        dtype: The type of its numbers.
        shape: Any new axes, and then the input's.
        map_axes: Those along which one map lies, in rising order.
        maps_per_step: The size of its new axes together.
        blank: What marks a missing value.
    """

    offset: int
    dtype: str
    shape: tuple[int, ...]
    map_axes: tuple[int, ...]
    maps_per_step: int
    blank: complex

    @property
    def map_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.map_axes)

    @property
    def row_bytes(self) -> int:
        return math.prod(self.map_shape[1:]) * np.dtype(self.dtype).itemsize

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    @property
    def is_interleaved(self) -> bool:
        """Whether a map is not contiguous, as when time is the last axis."""
        return math.prod(self.shape[self.map_axes[0] :]) != math.prod(self.map_shape)


@dataclass(frozen=True)
class StackLayout:
    """A file that has been laid out.

    Attributes:
        form: That of each step's result.
        arrays: In the order of the variables.
        size: The file's bytes.
        summary: What it holds, in words.
    """

    form: ResultForm
    arrays: list[StoredArray]
    size: int
    summary: str
    nested: bool

    @classmethod
    def create(
        cls,
        partial: Path,
        name: PathLike,
        form: ResultForm,
        leader: SignalFile,
        new_axes: Sequence[NewAxis],
        *,
        nested: bool,
    ) -> "StackLayout":
        """Writes all but the values. Only the root calls it."""
        if format_of_name(name) != "npy" or len(form.variables) > 1:
            raise S2dwError(f"{name} cannot hold these results; write one variable to .npy")
        (variable,) = form.variables.values()
        sky = variable.blank_map()
        map_shape = _as_in_npy(sky, nested=False).shape
        new_shape = [np.size(axis.values) for axis in new_axes if variable.has_new_axes]
        shape = (*new_shape, *map(len, leader.steps.values()), *map_shape)
        header = npy_header(shape, sky.values.dtype)
        partial.write_bytes(header)
        blank = UNSEEN if sky.grid.is_healpix else np.nan
        array = StoredArray(
            offset=len(header),
            dtype=sky.values.dtype.str,
            shape=shape,
            map_axes=tuple(range(len(shape) - len(map_shape), len(shape))),
            maps_per_step=math.prod(new_shape),
            blank=complex(blank, blank) if sky.parts == 2 else blank,
        )
        return cls(form, [array], len(header) + array.bytes, f"shape {shape}", nested)

    def stored_maps(self, result: Any) -> Iterator[tuple[StoredArray, int, slice, np.ndarray]]:
        (maps,) = maps_by_name(result).values()
        for number, sky in enumerate(maps if isinstance(maps, list | tuple) else [maps]):
            stored = _as_in_npy(sky, nested=self.nested)
            yield self.arrays[0], number, stored.rows, stored.values


def _as_in_npy(sky: SkyMap, *, nested: bool) -> Any:
    arrangement = original_arrangement(sky)
    return arrange(sky, arrangement and arrangement.over_whole_sphere_eastwards(), nested=nested)
