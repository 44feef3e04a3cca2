"""xarray's DataArray and Dataset, which are read as the netCDF files that xarray writes."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from s2dw_mpi.io.containers.datasets import held_variable, xarray_dataset
from s2dw_mpi.io.containers.variables import Dataset
from s2dw_mpi.io.signals import formats
from s2dw_mpi.io.signals.formats.cf_labels import OF_THE_STORED_VALUES
from s2dw_mpi.io.signals.formats.cf_variables import coordinates_of
from s2dw_mpi.io.signals.labels import without
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import MapLoader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.objects import library_of

from .held import Replacement

_VALID_RANGE = ("valid_range", "valid_min", "valid_max")


def probe(reading: Reading, item: Any) -> Loader:
    if hasattr(item, "data_vars"):
        data = item.copy(deep=False)
        arrays = dict(item.data_vars)
    else:
        data = item.copy(deep=False).to_dataset(name=_name_of(item))
        arrays = {_name_of(item): item}
    for name, array in arrays.items():
        if not _is_still_packed(array):
            valid_range = _unpacked_valid_range(reading, array)
            data.variables[name].attrs = without(array.attrs, _VALID_RANGE) | valid_range

    dataset = xarray_dataset(reading.path, data)
    for name, array in arrays.items():
        # A column then leads back to its DataArray, from which a result takes its labels.
        variable = dataset.variables[str(name)]
        dataset.variables[str(name)] = replace(variable, opener=partial(nullcontext, array))
    loader = formats.probe_arrays(reading, dataset)
    if isinstance(loader, MapLoader):
        for column in loader.columns:
            _tell_what_is_unused(reading, dataset, loader.grid, column)
    return loader


def variable_names(item: object) -> list[str]:
    """Those of a Dataset's variables. Any other object has none."""
    variables = getattr(item, "data_vars", ()) if library_of(item) == "xarray" else ()
    return [str(name) for name in variables]


def _name_of(array: Any) -> str:
    """What is computed from a coordinate alone keeps its name, which is then no name of its own."""
    has_own_name = array.name is not None and array.name not in (*array.coords, *array.dims)
    return str(array.name) if has_own_name else "map"


def _is_still_packed(array: Any) -> bool:
    return "scale_factor" in array.attrs or "add_offset" in array.attrs


def _unpacked_valid_range(reading: Reading, array: Any) -> dict[str, Any]:
    """The valid range of values that are as xarray read them. It does not apply that itself.

    Arithmetic keeps the attribute but not the encoding, and the range is then out of date.
    """
    if "dtype" not in array.encoding:
        return {}
    one_stored_value = np.zeros(1, array.encoding["dtype"])
    in_file = held_variable(reading.path, "", one_stored_value, (), array.encoding | array.attrs)
    column = in_file.vector()
    if column.valid is None:
        return {}
    low, high = column.valid
    if column.dtype.kind in "iu":  # Half a step allows for the rounding of unpacked values.
        low -= 0.5
        high += 0.5
    limits = column.scale * np.array([low, high], float) + column.zero
    return {"valid_range": np.sort(limits)}


def _tell_what_is_unused(reading: Reading, dataset: Dataset, grid: Grid, column: Any) -> None:
    """Records an assumption if a map is read without some of what its DataArray says."""
    with column.opener() as array:
        variable = dataset.variables[_name_of(array)]
        places = zip(array.dims, column.index, strict=True)
        map_axes = [axis for axis, place in places if isinstance(place, slice)]
        labelled_axes = [str(axis) for axis in map_axes if axis in array.coords]
        if labelled_axes and not grid.is_healpix and not coordinates_of(dataset, variable):
            reading.assume(
                f"has coordinates along {' and '.join(labelled_axes)} that are unused, since they "
                "are not known as latitude and longitude; rename them lat and lon"
            )
        if not _is_still_packed(array) and "dtype" not in array.encoding:
            _tell_of_invalid_values(reading, array[column.index])


def _tell_of_invalid_values(reading: Reading, array: Any) -> None:
    flat = array.values.ravel()
    limits = held_variable(reading.path, "", flat, (), array.attrs).vector().valid
    if limits and ((flat < limits[0]) | (flat > limits[1])).any():
        reading.assume(
            f"has values outside its valid range, {limits[0]:g} to {limits[1]:g}, which are kept "
            "since arithmetic leaves that attribute out of date; mask them with its method where, "
            "or remove the attribute"
        )


def map_like(source: Any, piece: Replacement, metadata: Mapping[str, Any]) -> Any:
    result = piece.array[piece.index].copy(deep=False, data=piece.values)
    result.attrs = without(result.attrs, OF_THE_STORED_VALUES)
    # An encoding would pack the new values into integers that may not hold them.
    mapping = result.encoding.get("grid_mapping")
    result.encoding = {"grid_mapping": mapping} if mapping else {}
    if "units" in metadata:
        result.attrs["units"] = metadata["units"]
    return result


def as_other_quantity(array: Any, name: str | None) -> Any:
    """A DataArray with another name, and only the attributes that any quantity there may have."""
    renamed = array.rename(name)
    kept_names = [key for key in ("units", "grid_mapping") if key in array.attrs]
    renamed.attrs = {key: array.attrs[key] for key in kept_names}
    return renamed


def dataset_like(source: Any, arrays: list[Any]) -> Any:
    """A Dataset of these arrays, with the source's attributes."""
    return type(source)({array.name: array for array in arrays}, attrs=dict(source.attrs))
