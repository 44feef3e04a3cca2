"""Wavelet coefficients as an object of xarray's, with every depth on one grid."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.signals.formats.cf_labels import COORDINATE_ATTRIBUTES
from s2dw_mpi.io.signals.formats.cf_results import result_labels
from s2dw_mpi.io.signals.formats.cf_writer import arrange_as_labelled, stored_parts
from s2dw_mpi.io.signals.in_memory import decoded_coordinates, on_each_rank
from s2dw_mpi.io.signals.labels import ENTRY, Labels, as_derived
from s2dw_mpi.io.signals.step_results import NewAxis
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.sphere import Grid, SkyMap, radius_in_km
from s2dw_mpi.wavelets import FilterBank, depths_of

from .coefficients import Coefficients
from .export import DepthMaps

if TYPE_CHECKING:
    import xarray

_CHI_ATTRIBUTES = {"long_name": "orientation, from south towards east", "units": "degrees"}
_ANGLE_ATTRIBUTES = {"long_name": "wavelength at the peak, as an arc", "units": "degrees"}


def labelled_depths(
    coefficients: Coefficients,
    depths: list[int],
    grid: Grid | str | None,
    radius: float | str | None,
) -> "xarray.DataArray | xarray.Dataset":
    """See `Coefficients.to_xarray`."""
    import xarray

    radius_km = radius_in_km(coefficients if radius is None else radius)
    if not depths:
        raise S2dwError("`depths` is empty; expected at least one depth")
    target = _common_grid(coefficients, depths, grid)
    labels, values = _stacked(coefficients, depths, target)
    coordinates = decoded_coordinates(labels)
    if target.is_healpix and not {"lat", "latitude"} & set(coordinates):
        coordinates |= _places_of_cells(target, labels)

    # An ocean has a depth of its own, and a spectrometer's cube has wavelengths.
    taken = {*coordinates, *labels.sizes}

    def free(name: str) -> str:
        return f"wavelet_{name}" if name in taken else name

    for name, column in _describe_depths(coefficients.wavelets, depths, radius_km).items():
        coordinates[free(name)] = (free("depth"), *column)
    angles = np.degrees(coefficients.wavelets.chi).round(9)  # so that 60 selects 60
    coordinates[free("chi")] = (free("chi"), angles, _CHI_ATTRIBUTES)

    axes = (free("depth"), free("chi"), *labels.sizes)
    if coefficients._description.modes:
        parts = zip(labels.variables.items(), values, strict=True)
        variables = {name: (axes, part, attributes) for (name, attributes), part in parts}
        return xarray.Dataset(variables, coordinates)
    name, attributes = next(iter(labels.variables.items()))
    if len(values) == 2:
        units = {"units": attributes["units"]} if "units" in attributes else {}
        return xarray.DataArray(values[0] + 1j * values[1], coordinates, axes, attrs=units)
    return xarray.DataArray(values[0], coordinates, axes, name, attributes)


def _common_grid(coefficients: Coefficients, depths: list[int], grid: Grid | str | None) -> Grid:
    """The user's, or the signal's own if that holds the depths, or else their largest."""
    wavelets = coefficients.wavelets
    metadata = coefficients.metadata
    if grid is not None:
        return Grid.for_signal(metadata, wavelets.band_limit, grid)
    finest = max(depths, key=wavelets.depth_band_limit)
    if "map_grid" in metadata:
        original = Grid.for_signal(metadata, wavelets.band_limit)
        if original.is_healpix or original.band_limit >= wavelets.depth_band_limit(finest):
            return original
    return coefficients.grid(finest)


def _stacked(
    coefficients: Coefficients, depths: list[int], grid: Grid
) -> tuple[Labels, np.ndarray]:
    """The labels of one map, and all the values as [part, depth, chi, ...], on every rank."""
    angles = coefficients.wavelets.chi
    map_bytes = coefficients._description.dtype.itemsize * math.prod(grid.shape)
    size = map_bytes * len(depths) * len(angles)
    require_memory(coefficients._team, "every depth on one grid", lambda _: size)
    values = np.empty(0)
    for row, depth in enumerate(depths):
        maps = DepthMaps(coefficients, depth, grid)
        for column, chi in enumerate(angles):
            sky = on_each_rank(maps.steered(chi))
            if not values.size:
                labels = _labels_of(sky, coefficients.metadata)
                values = np.empty((sky.parts, len(depths), len(angles), *labels.sizes.values()))
            parts = stored_parts(arrange_as_labelled(sky, labels))
            values[:, row, column] = np.reshape(parts, values[:, row, column].shape)
    return labels, values


def _labels_of(sky: SkyMap, signal_metadata: dict[str, Any]) -> Labels:
    """Those of one depth's map, but with a long name that is true of every depth."""
    if ENTRY in signal_metadata and ENTRY in sky.metadata:
        sky.metadata[ENTRY] = as_derived(signal_metadata, "wavelet coefficients of")[ENTRY]
    return result_labels(sky)


def _places_of_cells(grid: Grid, labels: Labels) -> dict[str, Any]:
    """The latitude and the longitude of each HEALPix cell, in the order of the values."""
    degrees = {"latitude": 90 - np.degrees(grid.theta), "longitude": np.degrees(grid.phi)}
    places = {}
    for role, values in degrees.items():
        stored = arrange_as_labelled(SkyMap.from_array(values), labels)
        places[role[:3]] = (labels.map_axes, stored.values, COORDINATE_ATTRIBUTES[role])
    return places


def _describe_depths(wavelets: FilterBank, depths: list[int], radius_km: float) -> dict[str, Any]:
    """The values and attributes of each coordinate. A depth that holds no degree has NaN."""
    axis = NewAxis.of_depths(depths_of(wavelets), radius_km, labels=depths)
    angles = np.degrees(np.divide(axis.coordinates["wavelength"], radius_km))
    columns = {"depth": axis.values, **axis.coordinates, "angular_wavelength": angles}
    attributes = {**axis.attributes, "angular_wavelength": _ANGLE_ATTRIBUTES}
    return {name: (values, dict(attributes[name])) for name, values in columns.items()}
