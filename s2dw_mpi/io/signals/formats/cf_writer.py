"""Writes maps as netCDF-4. The root lays the file out, and each rank then writes its own rows."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.io.containers import hdf5
from s2dw_mpi.io.signals.labels import Attributes, Labels
from s2dw_mpi.io.signals.loader import chunk_ranges
from s2dw_mpi.io.signals.writing import (
    StoredMap,
    arrange,
    arrange_cells,
    arrangement_in_file,
    transposed,
)
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.sphere.skymap import UNSEEN

from .cf_results import result_labels

STORED = "<f8"
_CHUNK_LIMIT = 2**32  # HDF5 takes no chunk of this many bytes.


def write_netcdf(output: Output, sky: SkyMap, *, nested: bool) -> None:
    """netCDF has no complex numbers, so such a map is two variables."""
    labels = result_labels(sky, nested=nested)
    offsets = output.on_root(lambda path: lay_out(path, labels))
    stored = arrange_as_labelled(sky, labels)
    for (offset,), part in zip(offsets.values(), stored_parts(stored), strict=True):
        stored.write(output, Extent(None, int(offset), STORED), part[np.newaxis])


def arrange_as_labelled(sky: SkyMap, labels: Labels) -> StoredMap:
    """This rank's rows of a map, as its `result_labels` order them. All of its ranks call this."""
    if labels.listed_cells:
        return arrange_cells(sky, labels.values_of(labels.listed_cells), nested=labels.nested)
    stored = arrange(sky, arrangement_in_file(sky), nested=labels.nested)
    map_axes_in_file = tuple(axis for axis in labels.sizes if axis in labels.map_axes)
    if map_axes_in_file != labels.map_axes:
        return transposed(sky._team, stored)
    return stored


def stored_parts(stored: StoredMap) -> list[np.ndarray]:
    """The values of a map's one variable or two, with NaN in the gaps."""
    values = stored.values
    parts = [values.real, values.imag] if np.iscomplexobj(values) else [values]
    return [np.where(part == UNSEEN, np.nan, part) for part in parts]


def lay_out(
    path: Path, labels: Labels, axes: Mapping[str, Sequence[str]] | None = None
) -> dict[str, np.ndarray]:
    """Writes all of a file but its maps, and makes room for those. One rank calls this.

    Args:
        path: A file that exists, such as the partial one of an `Output`.
        labels: From `result_labels`.
        axes: Those of any variable that does not have all of the labels' axes, by its name.

    Returns:
        Where the pieces of each variable begin, by its name. A variable with an unlimited axis has
        a piece for each map, and any other is in one piece. The last axis is the fastest.
    """
    import h5netcdf  # here, since it is slow to import

    # Through a Python file, so that HDF5 takes no lock.
    with path.open("w+b") as raw, h5netcdf.File(raw, "w") as file:
        for axis in _unlimited_axes(labels):
            file.dimensions[axis] = None
            file.resize_dimension(axis, labels.sizes[axis])
        _write_coordinates(file, labels)
        for axis, size in labels.sizes.items():
            if axis not in file.dimensions:
                file.dimensions[axis] = size
        _write_counts(file, labels)
        for name in labels.variables:
            _reserve_variable(file, labels, name, tuple((axes or {}).get(name, labels.sizes)))
    with hdf5.writable(path, "r+") as file:
        return {name: hdf5.offsets_of(file[name]) for name in labels.variables}


def _unlimited_axes(labels: Labels) -> list[str]:
    """Those of the input that the result has too, if a map is small enough to be a chunk."""
    map_size = math.prod(labels.sizes[axis] for axis in labels.map_axes)
    if map_size * np.dtype(STORED).itemsize >= _CHUNK_LIMIT:
        return []
    return [axis for axis in labels.unlimited_axes if axis in labels.other_sizes]


def _reserve_variable(file: Any, labels: Labels, name: str, axes: tuple[str, ...]) -> None:
    attributes = labels.variables[name] | {"_FillValue": np.float64(np.nan)}
    auxiliary_names = [
        each for each in labels.auxiliary_names() if set(labels.coordinates[each].axes) <= set(axes)
    ]
    if auxiliary_names:
        attributes["coordinates"] = " ".join(auxiliary_names)
    chunks = None
    if _unlimited_axes(labels):
        chunks = tuple(labels.sizes[axis] if axis in labels.map_axes else 1 for axis in axes)
    properties = hdf5.reserving_properties()
    variable = file.create_variable(name, axes, STORED, chunks=chunks, dcpl=properties)
    variable.attrs.update(_as_characters(attributes))


def _write_coordinates(file: Any, labels: Labels) -> None:
    """Writes the file's attributes too."""
    import xarray

    variables = {}
    for name, each in labels.coordinates.items():
        if not each.is_plain_index:
            attributes = _as_characters(each.attributes)
            encoding = {"_FillValue": attributes.pop("_FillValue", None)}
            variables[name] = xarray.Variable(each.axes, each.values, attributes, encoding)
    dataset = xarray.Dataset(variables, attrs=_as_characters(labels.file_attributes))
    dataset.dump_to_store(xarray.backends.H5NetCDFStore(file, mode="w"))


def _write_counts(file: Any, labels: Labels) -> None:
    """An index of all HEALPix cells can be too long for one rank's memory, so it goes in pieces."""
    for name, each in labels.coordinates.items():
        if each.is_plain_index:
            variable = file.create_variable(name, each.axes, each.values.dtype)
            variable.attrs.update(_as_characters(each.attributes))
            for start, stop in chunk_ranges(0, variable.shape[0]):
                variable[start:stop] = np.arange(start, stop)


def _as_characters(attributes: Attributes) -> Attributes:
    """Stores plain text as netCDF's characters. Programs in Fortran cannot read its strings."""
    converted = dict(attributes)
    for name, value in attributes.items():
        if isinstance(value, str):
            text = value.encode(errors="backslashreplace").replace(b"\0", b"\\0")
            converted[name] = np.bytes_(text) if text and text.isascii() else text.decode()
    return converted
