"""Wavelet coefficients as an object of xarray's, with every depth on one grid."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.io.signals.formats.cf_labels import COORDINATE_ATTRIBUTES
from s2dw_mpi.io.signals.formats.cf_results import result_labels
from s2dw_mpi.io.signals.formats.cf_writer import arrange_as_labelled, stored_parts
from s2dw_mpi.io.signals.in_memory import decoded_coordinates, on_each_rank
from s2dw_mpi.io.signals.labels import ENTRY, Labels, as_derived
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.wavelets import FilterBank, design

from .coefficients import Coefficients
from .export import DepthMaps

if TYPE_CHECKING:
    import xarray

_ATTRIBUTES = {
    "depth": {"long_name": "wavelet depth j"},
    "chi": {"long_name": "orientation, from south towards east", "units": "degrees"},
    "l_min": {"long_name": "lowest degree"},
    "l_peak": {"long_name": "degree of which the depth has the largest share"},
    "l_max": {"long_name": "highest degree"},
    "wavelength": {"long_name": "wavelength of l_peak", "units": "km"},
    "angular_wavelength": {"long_name": "wavelength of l_peak", "units": "degrees"},
}


def labelled_depths(
    coefficients: Coefficients, depths: list[int], grid: Grid | str | None, radius: float
) -> "xarray.DataArray | xarray.Dataset":
    """See `Coefficients.to_xarray`."""
    import xarray

    radius = require_number("`radius`", radius)
    if not depths:
        raise S2dwError("`depths` is empty; expected at least one depth")
    target = _common_grid(coefficients, depths, grid)
    labels, values = _stacked(coefficients, depths, target)
    coordinates = decoded_coordinates(labels)
    if target.is_healpix and not {"lat", "latitude"} & set(coordinates):
        coordinates |= _places_of_cells(target, labels)

    # An ocean has a depth of its own, and a spectrometer's cube has wavelengths.
    taken = {*coordinates, *labels.sizes}
    names = {name: f"wavelet_{name}" if name in taken else name for name in _ATTRIBUTES}
    for name, column in _describe_depths(coefficients.wavelets, depths, radius).items():
        coordinates[names[name]] = (names["depth"], column, _ATTRIBUTES[name])
    angles = np.degrees(coefficients.wavelets.chi).round(9)  # so that 60 selects 60
    coordinates[names["chi"]] = (names["chi"], angles, _ATTRIBUTES["chi"])

    axes = (names["depth"], names["chi"], *labels.sizes)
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


def _describe_depths(wavelets: FilterBank, depths: list[int], radius: float) -> dict[str, Any]:
    """The coordinates along the depths. A depth that holds no degree has NaN for them."""
    shares = wavelets.weights * design.power(wavelets) / (2 * np.arange(wavelets.band_limit) + 1)
    rows = []
    for depth in depths:
        share = shares[wavelets._index(depth)]
        degrees = np.flatnonzero(share)
        rows.append((degrees[0], share.argmax(), degrees[-1]) if len(degrees) else (np.nan,) * 3)
    l_min, l_peak, l_max = np.transpose(rows)
    l = np.maximum(l_peak, 1)
    wavelength = 2 * np.pi / np.sqrt(l * (l + 1))  # Jeans's relation, in radians
    return {
        "depth": depths,
        "l_min": l_min,
        "l_peak": l_peak,
        "l_max": l_max,
        "wavelength": wavelength * radius,
        "angular_wavelength": np.degrees(wavelength),
    }
