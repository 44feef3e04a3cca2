"""Writes maps as netCDF-4. The root lays the file out, and each rank then writes its own rows."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.io.containers import hdf5
from s2dw_mpi.io.containers.columns import CHUNK
from s2dw_mpi.io.signals.labels import Attributes, Labels
from s2dw_mpi.io.signals.loader import chunk_ranges
from s2dw_mpi.io.signals.writing import StoredMap, arrange, arrange_cells, arrangement_in_file
from s2dw_mpi.io.storage.mpi_io import ParallelFile
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.sphere.skymap import UNSEEN

from .cf_results import result_labels

_STORED = np.dtype("<f8")


def write_netcdf(output: Output, sky: SkyMap, *, nested: bool) -> None:
    """netCDF has no complex numbers, so such a map is two variables."""
    layout = output.on_root(lambda path: lay_out(path, result_labels(sky, nested=nested)))
    layout.write(output.partial, sky)
    output.on_root(layout.finish)


@dataclass(frozen=True)
class NetcdfLayout:
    """Where the maps of a file go. See `lay_out`.

    A rank can write its rows in one piece only if each map lies in one piece, with latitude before
    longitude. If the variables' axes are in another order, the maps are first put beyond the end
    of the file, and `finish` moves them into place.

    Attributes:
        labels: The file's.
        offsets: Where each variable begins, in bytes.
        end: The length of the finished file.
    """

    labels: Labels
    offsets: tuple[int, ...]
    end: int

    def write(self, path: Path, sky: SkyMap, places: Mapping[str, int] | None = None) -> None:
        """Writes one map. Only its own ranks take part, so others can write theirs meanwhile.

        Args:
            path: The file.
            sky: A real map, or a complex one whose two parts are the two variables.
            places: Its index on each of the other axes. One that is not given is 0.
        """
        stored = arrange_as_labelled(sky, self.labels)
        row_length = math.prod(stored.shape[1:])
        row = self._map_number(places or {}) * stored.shape[0] + stored.rows.start
        parts = [stored.values.real, stored.values.imag] if sky.parts == 2 else [stored.values]
        with ParallelFile(sky._team, path, writing=True) as file:
            for start, part in zip(self._starts(), parts, strict=True):
                values = np.ascontiguousarray(np.where(part == UNSEEN, np.nan, part))
                file.transfer(start + row * row_length * _STORED.itemsize, values, _STORED)

    def finish(self, path: Path) -> None:
        """Completes the file. One rank calls this, once every map has been written."""
        if self._is_written_in_place():
            return
        sizes = self.labels.sizes
        written_axes = self._written_axes()
        shape = tuple(sizes[axis] for axis in written_axes)
        order = [written_axes.index(axis) for axis in sizes]
        with path.open("r+b") as file:
            for start, offset in zip(self._starts(), self.offsets, strict=True):
                for first in range(0, math.prod(shape), CHUNK):
                    # Mapping it afresh lets go of the pages that have been read.
                    maps = np.memmap(file, _STORED, "r", start, shape)
                    file.seek(offset + first * _STORED.itemsize)
                    file.write(maps.transpose(order).flat[first : first + CHUNK].tobytes())
            file.truncate(self.end)
            file.flush()
            os.fsync(file.fileno())

    def _written_axes(self) -> list[str]:
        return [*self.labels.other_sizes, *self.labels.map_axes]

    def _is_written_in_place(self) -> bool:
        long_axes = [axis for axis, size in self.labels.sizes.items() if size > 1]
        return long_axes == [axis for axis in self._written_axes() if axis in long_axes]

    def _starts(self) -> list[int]:
        """Where the first map of each variable is written."""
        if self._is_written_in_place():
            return list(self.offsets)
        variable_bytes = math.prod(self.labels.sizes.values()) * _STORED.itemsize
        return [self.end + number * variable_bytes for number in range(len(self.offsets))]

    def _map_number(self, places: Mapping[str, int]) -> int:
        number = 0
        for axis, size in self.labels.other_sizes.items():
            number = number * size + places.get(axis, 0)
        return number


def arrange_as_labelled(sky: SkyMap, labels: Labels) -> StoredMap:
    """This rank's rows of a map, in the order of its `result_labels`, with latitude first."""
    if labels.listed_cells:
        return arrange_cells(sky, labels.values_of(labels.listed_cells), nested=labels.nested)
    return arrange(sky, arrangement_in_file(sky), nested=labels.nested)


def lay_out(path: Path, labels: Labels) -> NetcdfLayout:
    """Writes all of a file but its maps, and makes room for those. One rank calls this.

    Args:
        path: A file that exists, such as the partial one of an `Output`.
        labels: From `result_labels`. Each variable gets all of their axes.

    Returns:
        Where the maps go, to be sent to the ranks that have them.
    """
    import h5netcdf  # here, since it is slow to import

    _write_coordinates(path, labels)
    attributes: Attributes = {"_FillValue": np.float64(np.nan)}
    if labels.auxiliary_names():
        attributes["coordinates"] = " ".join(labels.auxiliary_names())
    with path.open("r+b") as raw, h5netcdf.File(raw, "r+") as file:
        for axis, size in labels.sizes.items():
            if axis not in file.dimensions:
                file.dimensions[axis] = size
        _write_counts(file, labels)
        for name, own_attributes in labels.variables.items():
            properties = hdf5.reserving_properties()
            variable = file.create_variable(name, tuple(labels.sizes), _STORED, dcpl=properties)
            variable.attrs.update(_as_characters(own_attributes | attributes))
    with hdf5.writable(path, "r+") as file:
        offsets = tuple(file[name].id.get_offset() for name in labels.variables)
    return NetcdfLayout(labels, offsets, path.stat().st_size)


def _write_coordinates(path: Path, labels: Labels) -> None:
    listed = {name: each for name, each in labels.coordinates.items() if not each.counts}
    dataset = replace(labels, coordinates=listed).coordinates_as_stored()
    dataset.attrs = _as_characters(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = _as_characters(variable.attrs)
        variable.encoding["_FillValue"] = variable.attrs.pop("_FillValue", None)
    # Through a Python file, so that HDF5 takes no lock.
    with path.open("w+b") as raw:
        dataset.to_netcdf(raw, engine="h5netcdf")


def _write_counts(file: Any, labels: Labels) -> None:
    """An index of all HEALPix cells can be too long for one rank's memory, so it goes in pieces."""
    for name, each in labels.coordinates.items():
        if each.counts:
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
