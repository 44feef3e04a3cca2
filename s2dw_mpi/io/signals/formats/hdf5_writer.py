"""Writes maps as HDF5, with theta and phi, and as netCDF-4 that follows the CF conventions."""

from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.io.containers import hdf5
from s2dw_mpi.io.signals.arrangement import Arrangement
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
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10d}"


def _arrangement(sky: SkyMap) -> Arrangement | None:
    return None if sky.grid.is_healpix else original_arrangement(sky) or Arrangement.whole(sky.grid)


def _described(sky: SkyMap) -> dict[str, Any]:
    return {name: sky.metadata[name] for name in ("units", "frame") if name in sky.metadata}


def write_map(output: Output, sky: SkyMap, nested: bool) -> None:
    arrangement = _arrangement(sky)
    stored = arrange(sky, nested, arrangement)

    def lay_out(path: Path) -> Extent:
        attributes = _described(sky) | {"grid": sky.grid.name, "spin": sky.spin}
        with hdf5.writable(path, "w") as file:
            dataset = hdf5.reserve(file, "map", stored.shape, sky.values.dtype)
            if arrangement:
                theta, phi = arrangement.angles()
                hdf5.attach_scales(dataset, {"theta": theta, "phi": phi})
            else:
                attributes |= {"nside": sky.grid.nside, "ordering": ordering_name(nested)}
            hdf5.put_attributes(dataset, attributes)
            return hdf5.extent_of(dataset)

    stored.write(output, output.on_root(lay_out))


def write_netcdf(output: Output, sky: SkyMap, nested: bool) -> None:
    """netCDF has no complex numbers, so such a map is two variables."""
    arrangement = _arrangement(sky)
    stored = arrange(sky, nested, arrangement)
    name = field_name(sky, "map")
    names = ["map" if name in (*_COORDINATES, "cell", "crs") else name]
    if sky.parts == 2:
        names = part_names(sky, ["Q", "U"], ["real", "imag"])

    def lay_out(path: Path) -> list[Extent]:
        with hdf5.writable(path, "w") as file:
            attributes = _described(sky) | {"grid": sky.grid.name, "_FillValue": np.array([np.nan])}
            if arrangement:
                axes = [
                    _coordinate(file, *pair)
                    for pair in zip(_COORDINATES, arrangement.degrees(), strict=True)
                ]
            else:
                axes = [_healpix_cells(file, sky.grid.nside, nested)]
                attributes["grid_mapping"] = "crs"
            hdf5.put_attributes(
                file, {"Conventions": "CF-1.8"} | ({"spin": sky.spin} if sky.parts == 2 else {})
            )
            datasets = [hdf5.reserve(file, name, stored.shape, np.dtype(float)) for name in names]
            for dataset in datasets:
                hdf5.put_attributes(dataset, attributes)
                for dimension, axis in zip(dataset.dims, axes, strict=True):
                    dimension.attach_scale(axis)
            return [hdf5.extent_of(dataset) for dataset in datasets]

    for extent, part in zip(output.on_root(lay_out), (np.real, np.imag), strict=False):
        values = part(stored.values)
        stored.write(output, extent, np.where(values == UNSEEN, np.nan, values)[None])


def _coordinate(file: Any, name: str, degrees: np.ndarray) -> Any:
    # Rounded, so that xarray aligns them with the input's.
    scale = file.create_dataset(name, data=degrees.round(11) + 0.0)
    scale.make_scale(name)
    hdf5.put_attributes(scale, _COORDINATES[name])
    return scale


def _healpix_cells(file: Any, nside: int, nested: bool) -> Any:
    """The grid mapping has both CF's attributes and those that climate models use."""
    mapping: dict[str, Any] = {"grid_mapping_name": "healpix", "healpix_nside": nside}
    mapping |= {
        "healpix_order": "nest" if nested else "ring",
        "indexing_scheme": ordering_name(nested).lower(),
    }
    if nside.bit_count() == 1:
        mapping["refinement_level"] = nside.bit_length() - 1
    hdf5.put_attributes(file.create_dataset("crs", data=np.int32(0)), mapping)
    cells = file.create_dataset("cell", (12 * nside**2,), "f4")  # never filled, so it takes no room
    cells.make_scale(_BARE_DIMENSION.format(len(cells)))
    return cells
