"""HEALPix maps in netCDF, as climate models, the CF conventions and xdggs describe them."""

from dataclasses import replace
from typing import Any

import ducc0
import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.variables import Dataset, Variable
from s2dw_mpi.io.signals.arrangement import TOLERANCE
from s2dw_mpi.io.signals.labels import Labels, layout_of
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import PixelLayout, map_loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.stacks import Stack
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import MAX_NSIDE
from s2dw_mpi.sphere.skymap import healpix_grid_of

from .cf_labels import labels_of, short_name, with_labels
from .cf_variables import (
    attribute_facts,
    choose_variables,
    coordinates_of,
    could_hold_signal,
    data_variables,
    is_marked_as_map,
    theta_and_phi,
    variables_of,
)
from .multi_order import multi_order_loader

# The attributes in which files give the kind of grid, the ordering, and nside or its logarithm.
_GRID_ATTRIBUTES = ("grid_mapping_name", "grid_name", "standard_name", "grib_gridtype")
_ORDERING_ATTRIBUTES = (
    "indexing_scheme",
    "healpix_order",
    "ordering",
    "orderingconvention",
    "grib_orderingconvention",
)
_NSIDE_ATTRIBUTES = ("healpix_nside", "nside")
_LEVEL_ATTRIBUTES = ("refinement_level", "healpix_level", "level")
# The names of the dimension of the pixels, or of the variable that numbers them.
_CELLS = ("cell", "cells", "ncells", "cell_ids", "healpix_index", "pixel", "pixels", "pix", "npix")
_ANGLE_ROUNDING = 1e-6  # radians, for a pixel's coordinates that were stored as float32
# An array is taken for a stack of maps, and not for a latitude-longitude grid, if its last axis
# is more than so many times as long as the one before.
_LEAST_ELONGATION = 4


def probe(reading: Reading, dataset: Dataset) -> Loader | None:
    stacks = []
    for variable in data_variables(dataset):
        axis = None if _numbers_pixels(variable) else _cell_axis(dataset, variable)
        if axis is not None:
            stacks.append(Stack.of(dataset, variable, (axis,)))
    if not could_hold_signal(reading, dataset, stacks):
        return None

    stack, columns = choose_variables(reading, dataset, stacks)
    variable = stack.variable
    attributes = _grid_attributes(dataset, variable)
    facts = attribute_facts(dataset, variable)
    ordering = _stated_ordering(attributes)
    index = None
    if variable.dimensions:
        index = _pixel_index(dataset, variable.dimensions[stack.signal_axes[0]])
    if index and ordering == "nuniq":
        return multi_order_loader(reading, index.vector(), columns, facts)
    if ordering == "zuniq":
        raise S2dwError(f"{reading.path} has the indexing scheme zuniq; save it as nested or nuniq")

    length = columns[0].shape[0]
    grid = _stated_grid(reading, attributes) or healpix_grid_of(length)
    if not grid or (not index and length != grid.shape[0]):
        raise S2dwError(
            f"{reading.path} has {length} HEALPix cells, which are not the whole sphere, and needs "
            "both a refinement_level and a healpix_index to place them"
        )
    coordinates = coordinates_of(dataset, variable)
    if not ordering and length == grid.shape[0] and _give_each_place(coordinates, length):
        ordering = _ordering_of_coordinates(coordinates, grid)
        if not ordering:
            return None
        index = None
    # In a file that never mentions HEALPix, such a variable may number the cells in any way.
    numbers = index.vector() if index and _mentions_healpix(attributes) else None
    layout = PixelLayout(nested=reading.is_nested(ordering), numbers=numbers)
    loader = map_loader(reading, grid, columns, facts, layout)

    is_overruled = ordering is not None and layout.nested != ordering.lower().startswith("nest")
    labels = labels_of(
        dataset,
        variables_of(dataset, stack, columns),
        stack.signal_axes,
        layout="" if is_overruled else layout_of(grid, None),
        nested=layout.nested,
        placing=[index] if index and numbers else [],
    )
    if labels and index and numbers:
        labels = _with_listed_cells(
            labels, short_name(index.name), is_whole=length == grid.shape[0]
        )
    return with_labels(loader, labels)


def _with_listed_cells(labels: Labels, name: str, *, is_whole: bool) -> Labels:
    """Records which coordinate numbers the cells, unless it has all of them in order."""
    index = labels.coordinates.get(name)
    if index is None or (index.is_plain_index and is_whole):
        return labels
    return replace(labels, listed_cells=name)


def _mentions_healpix(attributes: dict[str, Any]) -> bool:
    if "healpix_order" in attributes or "healpix_nside" in attributes:
        return True
    kinds_of_grid = [str(attributes.get(name, "")) for name in _GRID_ATTRIBUTES]
    return any(text.lower().startswith("healpix") for text in kinds_of_grid)


def _grid_attributes(dataset: Dataset, variable: Variable) -> dict[str, Any]:
    """The attributes that bear on a variable's grid: the file's, its mapping's, and its own."""
    linked_mapping = dataset.variables.get(variable.grid_mapping)
    if linked_mapping:
        mappings = [linked_mapping]
    else:
        mappings = [v for v in dataset.variables.values() if _mentions_healpix(v.attributes)]
    attributes = dict(dataset.attributes)
    for source in (*mappings, variable):
        for name, value in source.attributes.items():
            # The variable's own standard name is that of its quantity, and not of its grid.
            if name != "standard_name" or source is not variable:
                attributes[name] = value
    return attributes


def _cell_axis(dataset: Dataset, variable: Variable) -> int | None:
    """The axis of a variable along which HEALPix pixels lie, if there is one."""
    says_healpix = _mentions_healpix(_grid_attributes(dataset, variable))
    shape = variable.shape
    for axis, dimension in enumerate(variable.dimensions):
        has_cell_name = dimension.rpartition("/")[2].lower() in _CELLS
        if says_healpix and (has_cell_name or _pixel_index(dataset, dimension)):
            return axis
        if has_cell_name and healpix_grid_of(shape[axis]):
            return axis

    # Otherwise only the last axis is considered, and it must be as long as a whole sky.
    vectors = [each for each in coordinates_of(dataset, variable) if each.is_vector]
    is_elongated = len(shape) == 1 or shape[-1] > _LEAST_ELONGATION * shape[-2]
    is_list_of_places = is_elongated and _give_each_place(vectors, shape[-1])
    if (says_healpix or is_list_of_places) and healpix_grid_of(shape[-1]):
        return len(shape) - 1
    return None


def _give_each_place(coordinates: list[Variable], length: int) -> bool:
    """Whether there is a latitude and a longitude for each of so many samples."""
    return [coordinate.size for coordinate in coordinates] == [length, length]


def _numbers_pixels(variable: Variable) -> bool:
    if is_marked_as_map(variable):
        return False
    return variable.base_name in _CELLS or variable.text("standard_name") == "healpix_index"


def _pixel_index(dataset: Dataset, dimension: str) -> Variable | None:
    """The variable that numbers the pixels along a dimension."""
    for variable in dataset.variables.values():
        is_along_it = variable.dimensions == (dimension,)
        if is_along_it and variable.dtype.kind in "iuf" and _numbers_pixels(variable):
            return variable
    return None


def _stated_ordering(attributes: dict[str, Any]) -> str | None:
    for name in _ORDERING_ATTRIBUTES:
        if name in attributes:
            return str(attributes[name]).lower()
    return None


def _ordering_of_coordinates(coordinates: list[Variable], grid: Grid) -> str | None:
    """What the pixels' own latitudes and longitudes show, or None if they are not HEALPix's."""
    latitude, longitude = coordinates
    theta, phi = theta_and_phi(latitude, latitude.vector().head(), longitude.vector().head())
    is_power_of_two = grid.nside.bit_count() == 1
    orderings = ["RING", "NEST"] if is_power_of_two else ["RING"]
    for ordering in orderings:
        pixelisation = ducc0.healpix.Healpix_Base(grid.nside, ordering)
        expected_theta, expected_phi = pixelisation.pix2ang(np.arange(len(theta))).T
        # The sine makes longitudes that are a whole turn apart agree.
        misses = np.hypot(expected_theta - theta, np.sin((expected_phi - phi) / 2))
        if misses.max() < TOLERANCE / grid.nside + _ANGLE_ROUNDING:
            return ordering
    return None


def _stated_grid(reading: Reading, attributes: dict[str, Any]) -> Grid | None:
    names = [name for name in _NSIDE_ATTRIBUTES + _LEVEL_ATTRIBUTES if name in attributes]
    if not names or not _mentions_healpix(attributes):
        return None
    name = names[0]
    value = attributes[name]
    if name in _NSIDE_ATTRIBUTES and value in range(1, MAX_NSIDE + 1):
        return Grid.healpix(int(value))
    if name in _LEVEL_ATTRIBUTES and value in range(MAX_NSIDE.bit_length()):
        return Grid.healpix(2 ** int(value))
    raise S2dwError(f"{reading.path} has {name} = {value}; nside can be from 1 to {MAX_NSIDE}")
