"""Writes maps as HDF5, with theta and phi, and as netCDF-4 that follows the CF conventions."""

from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.io.containers import hdf5
from s2dw_mpi.io.signals.arrangement import Arrangement
from s2dw_mpi.io.signals.loader import maker, units_and_frame
from s2dw_mpi.io.signals.writing import (
    arrange,
    field_name,
    ordering_name,
    original_arrangement,
    part_names,
)
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.sphere.skymap import UNSEEN

_COORDINATES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}
_TAKEN_NAMES = (*_COORDINATES, "cell", "crs")
# Coordinates are rounded to so many decimals, so that xarray aligns them with the input's.
_COORDINATE_DECIMALS = 11
# netCDF-4 knows a dimension without coordinates by these very words.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10d}"


def _arrangement(sky: SkyMap) -> Arrangement | None:
    if sky.grid.is_healpix:
        return None
    return original_arrangement(sky) or Arrangement.whole(sky.grid)


def _attributes(sky: SkyMap) -> dict[str, Any]:
    return units_and_frame(sky.metadata) | maker(sky.metadata) | {"grid": sky.grid.name}


def write_map(output: Output, sky: SkyMap, *, nested: bool) -> None:
    arrangement = _arrangement(sky)
    stored = arrange(sky, arrangement, nested=nested)

    def lay_out(path: Path) -> Extent:
        attributes = _attributes(sky) | {"spin": sky.spin}
        with hdf5.writable(path, "w") as file:
            dataset = hdf5.reserve(file, "map", stored.shape, sky.values.dtype)
            if arrangement:
                theta, phi = arrangement.angles()
                hdf5.attach_scales(dataset, {"theta": theta, "phi": phi})
            else:
                attributes |= {"nside": sky.grid.nside, "ordering": ordering_name(nested=nested)}
            hdf5.put_attributes(dataset, attributes)
            return hdf5.extent_of(dataset)

    stored.write(output, output.on_root(lay_out))


def write_netcdf(output: Output, sky: SkyMap, *, nested: bool) -> None:
    """netCDF has no complex numbers, so such a map is two variables."""
    arrangement = _arrangement(sky)
    stored = arrange(sky, arrangement, nested=nested)

    def lay_out(path: Path) -> list[Extent]:
        attributes = _attributes(sky) | {"_FillValue": np.array([np.nan])}
        with hdf5.writable(path, "w") as file:
            if arrangement:
                latitudes, longitudes = arrangement.degrees()
                axes = [_coordinate(file, "lat", latitudes), _coordinate(file, "lon", longitudes)]
            else:
                axes = [_healpix_cells(file, sky.grid.nside, nested=nested)]
                attributes["grid_mapping"] = "crs"
            hdf5.put_attributes(file, {"Conventions": "CF-1.8"})
            if sky.parts == 2:
                hdf5.put_attributes(file, {"spin": sky.spin})
            return [
                _reserve_variable(file, name, stored.shape, axes, attributes)
                for name in _variable_names(sky)
            ]

    extents = output.on_root(lay_out)
    parts = [stored.values.real, stored.values.imag] if sky.parts == 2 else [stored.values]
    for extent, part in zip(extents, parts, strict=True):
        values = np.where(part == UNSEEN, np.nan, part)
        stored.write(output, extent, values[np.newaxis])


def _variable_names(sky: SkyMap) -> list[str]:
    if sky.parts == 2:
        return part_names(sky, polarised=["Q", "U"], plain=["real", "imag"])
    name = field_name(sky, "map")
    return ["map" if name in _TAKEN_NAMES else name]


def _reserve_variable(
    file: Any, name: str, shape: tuple[int, ...], axes: list[Any], attributes: dict[str, Any]
) -> Extent:
    dataset = hdf5.reserve(file, name, shape, np.dtype(float))
    hdf5.put_attributes(dataset, attributes)
    for dimension, axis in zip(dataset.dims, axes, strict=True):
        dimension.attach_scale(axis)
    return hdf5.extent_of(dataset)


def _coordinate(file: Any, name: str, degrees: np.ndarray) -> Any:
    rounded = degrees.round(_COORDINATE_DECIMALS) + 0.0  # the sum turns -0 into 0
    scale = file.create_dataset(name, data=rounded)
    scale.make_scale(name)
    hdf5.put_attributes(scale, _COORDINATES[name])
    return scale


def _healpix_cells(file: Any, nside: int, *, nested: bool) -> Any:
    """The dimension of the pixels. Its grid mapping has CF's attributes and climate models'."""
    mapping: dict[str, Any] = {
        "grid_mapping_name": "healpix",
        "healpix_nside": nside,
        "healpix_order": "nest" if nested else "ring",
        "indexing_scheme": ordering_name(nested=nested).lower(),
    }
    is_power_of_two = nside.bit_count() == 1
    if is_power_of_two:
        mapping["refinement_level"] = nside.bit_length() - 1
    hdf5.put_attributes(file.create_dataset("crs", data=np.int32(0)), mapping)
    cells = file.create_dataset("cell", (12 * nside**2,), "f4")  # never filled, so it takes no room
    cells.make_scale(_BARE_DIMENSION.format(len(cells)))
    return cells
