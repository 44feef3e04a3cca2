"""xarray's DataArray and Dataset, which are read as the netCDF files that xarray writes."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.datasets import XARRAY_LINKS, xarray_dataset
from s2dw_mpi.io.containers.variables import ArrayColumn, linked_names
from s2dw_mpi.io.signals import formats
from s2dw_mpi.io.signals.formats.cf_labels import OF_THE_STORED_VALUES
from s2dw_mpi.io.signals.formats.cf_variables import coordinates_of, data_variables
from s2dw_mpi.io.signals.labels import with_filter_recorded, without
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import MapLoader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.sphere.objects import library_of

from .replacements import Replacement
from .valid_ranges import judge_valid_range


def probe(reading: Reading, item: Any) -> Loader:
    arrays = _arrays_of(item)
    data = item if hasattr(item, "data_vars") else item.to_dataset(name=_name_of(item))
    data = _with_plain_coordinates(data.copy(deep=False))
    verdicts = {name: judge_valid_range(reading.path, array) for name, array in arrays.items()}
    for name, verdict in verdicts.items():
        data.variables[name].attrs = verdict.attributes

    dataset = xarray_dataset(reading.path, data)
    for name in arrays:
        variable = dataset.variables[str(name)]
        if variable.dtype != arrays[name].dtype:
            # Dates and durations are read as the numbers that their file would hold.
            with variable.opener() as numbers:
                arrays[name] = _with_numbers(arrays[name], numbers)
        # A column then leads back to its DataArray, from which a result takes its labels.
        array = arrays[name]
        dataset.variables[str(name)] = replace(variable, opener=partial(nullcontext, array))
    loader = formats.probe_arrays(reading, dataset)

    if isinstance(loader, MapLoader):
        for column in loader.columns:
            assert isinstance(column, ArrayColumn)
            with column.opener() as array:
                name = next(name for name in arrays if arrays[name] is array)
            if verdicts[name].assumption:
                reading.assume(verdicts[name].assumption)
            is_placed = loader.grid.is_healpix or coordinates_of(
                dataset, dataset.variables[str(name)]
            )
            if not is_placed:
                _tell_of_unused_coordinates(reading, array, column)
    return loader


def _with_numbers(times: Any, numbers: Any) -> Any:
    array = times.copy(deep=False, data=numbers.data)
    array.attrs = without(numbers.attrs, ("dtype",))  # xarray marks durations with it.
    return array


def _arrays_of(item: Any) -> dict[Any, Any]:
    """The DataArrays of a Dataset by their names, or the one itself."""
    return dict(item.data_vars) if hasattr(item, "data_vars") else {_name_of(item): item}


def _with_plain_coordinates(data: Any) -> Any:
    """Labels that no file can hold, such as intervals and a MultiIndex's tuples, become text."""
    texts = {}
    for name, coordinate in data.coords.items():
        if not _is_storable(coordinate):
            labels = [str(label) for label in np.ravel(coordinate.values)]
            texts[name] = (coordinate.dims, np.reshape(labels, coordinate.shape))
    indexed = [name for name in texts if name in data.indexes]
    return data.reset_index(indexed).assign_coords(texts) if texts else data


def _is_storable(coordinate: Any) -> bool:
    """Whether its labels are numbers, text or times."""
    if not isinstance(coordinate.dtype, np.dtype):  # It is one of pandas' own types.
        return False
    if coordinate.dtype.kind != "O" or not coordinate.size:
        return True
    label = coordinate.values.flat[0]
    is_date = hasattr(label, "timetuple")
    return is_date or isinstance(label, str | bytes)


def variable_names(item: object) -> list[str]:
    """Those of a Dataset's variables. Any other object has none."""
    variables = getattr(item, "data_vars", ()) if library_of(item) == "xarray" else ()
    return [str(name) for name in variables]


def each_map_of(data: Any) -> dict[str, Any]:
    """Splits a Dataset into one for each of its maps, by name. Each keeps bounds and the like."""
    dataset = xarray_dataset(Path("the Dataset"), _with_plain_coordinates(data))
    fields = data_variables(dataset)
    placed = [field for field in fields if coordinates_of(dataset, field)]
    if not placed:  # HEALPix maps need no latitudes, and their cells are the longest axis.
        longest = max((max(field.shape) for field in fields), default=0)
        placed = [field for field in fields if longest in field.shape]
    field_names = {field.name for field in fields}
    maps = {}
    for field in placed:
        others = [name for name in data.data_vars if str(name) in field_names - {field.name}]
        maps[field.name] = data.drop_vars(others)
    return maps


def _name_of(array: Any) -> str:
    """What is computed from a coordinate alone keeps its name, which is then no name of its own."""
    has_own_name = array.name is not None and array.name not in (*array.coords, *array.dims)
    return str(array.name) if has_own_name else "map"


def _tell_of_unused_coordinates(reading: Reading, array: Any, column: ArrayColumn) -> None:
    places = zip(array.dims, column.index, strict=True)
    map_axes = [axis for axis, place in places if isinstance(place, slice)]
    labelled_axes = [str(axis) for axis in map_axes if axis in array.coords]
    if labelled_axes:
        reading.assume(
            f"has coordinates along {' and '.join(labelled_axes)} that are unused, since they "
            "are not known as latitude and longitude; rename them lat and lon"
        )


def placed_like(source: Any, values: np.ndarray) -> Any:
    """Bare values lie as the source's last axes do, whichever way its latitudes run."""
    for array in _arrays_of(source).values():
        if array.shape[-values.ndim :] == values.shape:
            axes = array.dims[-values.ndim :]
            return with_coordinates_of(source, type(array)(values, dims=axes, name="mask"))
    raise S2dwError(
        f"the mask has no coordinates, and its shape {values.shape} is not that of the signal's "
        "last axes; give it coordinates"
    )


def with_coordinates_of(source: Any, mask: Any) -> Any:
    """Gives the axes of a mask that have no coordinates those of the source's axes of that name."""
    labelled_axes = {axis for coordinate in mask.coords.values() for axis in coordinate.dims}
    bare_axes = set(mask.dims) - labelled_axes
    if not labelled_axes and not bare_axes <= set(source.dims) and hasattr(mask, "variable"):
        return placed_like(source, mask.values)  # Its names are not the source's, so say nothing.
    for axis in bare_axes & set(source.dims):
        if mask.sizes[axis] not in (1, source.sizes[axis]):
            raise S2dwError(
                f"the mask has {mask.sizes[axis]} places along {axis} and no coordinates, and the "
                f"signal has {source.sizes[axis]}; give it coordinates"
            )
    shared_axes = {axis for axis in bare_axes if mask.sizes[axis] == source.sizes.get(axis)}
    if not shared_axes:
        return mask
    others = set(source.dims) - shared_axes
    of_other_axes = [name for name, each in source.coords.items() if others & set(each.dims)]
    coordinates = source.coords.to_dataset().drop_vars(of_other_axes).coords
    return mask.assign_coords(coordinates)


def map_like(source: Any, piece: Replacement, metadata: Mapping[str, Any]) -> Any:
    result = piece.array[piece.index].copy(deep=False, data=piece.values)
    attributes = without(result.attrs, OF_THE_STORED_VALUES)
    result.attrs = with_filter_recorded(attributes, _name_of(piece.array), metadata)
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


def dataset_like(source: Any, arrays: list[Any], piece: Replacement) -> Any:
    """A Dataset of these arrays, with the source's attributes, bounds and grid mapping.

    Args:
        piece: Where the first array lies in the source. Bounds are taken at the same steps.
    """
    dataset = type(source)({array.name: array for array in arrays}, attrs=dict(source.attrs))
    places = dict(zip(piece.array.dims, piece.index, strict=True))
    pending = list(dataset.variables.values())
    while pending:
        for name in _names_linked_from(pending.pop()):
            if name in dataset.variables or name not in source.variables:
                continue
            linked = source.variables[name].isel(places, missing_dims="ignore").copy()
            if name in source.coords:
                dataset.coords[name] = linked
            else:
                dataset[name] = linked
            pending.append(linked)
    return dataset


def _names_linked_from(variable: Any) -> list[str]:
    links = variable.encoding | variable.attrs
    return [name for link in XARRAY_LINKS for name in linked_names(link, links.get(link, ""))]
