"""Finds the labels of a variable: all that its file says of it which is true of a result too."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.io.containers.datasets import netcdf_type
from s2dw_mpi.io.containers.variables import ArrayColumn, Dataset, Variable
from s2dw_mpi.io.signals.axes import MOST_LABELS
from s2dw_mpi.io.signals.labels import Attributes, Coordinate, Labels, without
from s2dw_mpi.io.signals.map_loader import MapLoader
from s2dw_mpi.io.signals.stacks import StackedColumn

# These say how the input's numbers are stored, or what range they have. A reader of a result that
# kept them would rescale its values, or take them for gaps.
OF_THE_STORED_VALUES = (
    "_chunksizes",
    "_fillvalue",
    "_quantizebitgroomnumberofsignificantdigits",
    "_quantizebitroundnumberofsignificantbits",
    "_quantizegranularbitroundnumberofsignificantdigits",
    "_unsigned",
    "actual_max",
    "actual_min",
    "actual_range",
    "add_offset",
    "flag_masks",
    "flag_meanings",
    "flag_values",
    "least_significant_digit",
    "missing_value",
    "scale_factor",
    "unpacked_valid_range",
    "valid_max",
    "valid_min",
    "valid_range",
)
# These name variables that a result does not have, or are written afresh from its metadata.
_NOT_CARRIED = (
    "ancillary_variables",
    "cell_measures",
    "coordinates",
    "external_variables",
    "frame",
    "made_by",
    "polcconv",
    "spin",
)
# The attributes in which a coordinate or a variable names those that describe it.
_LINKS = ("coordinates", "grid_mapping", "bounds", "climatology", "formula_terms")
COORDINATE_ATTRIBUTES = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}
# Every rank has the labels, so a coordinate for each sample of a large map is left out. This many
# values are enough for a mesh of half a degree, and for nside 128.
MOST_MAP_VALUES = 2**18
_MOST_VALUES = 2 * MOST_LABELS  # the bounds of the longest axis of steps


def with_labels(loader: MapLoader, labels: Labels | None) -> MapLoader:
    """The loader with the labels of its whole variable, and with its own step's as metadata."""
    if labels is None:
        return loader
    places: dict[str, int | list[int]] = {}
    places_differ = set()
    for number, (axis, size) in enumerate(labels.sizes.items()):
        if axis in labels.map_axes or size == 1:
            continue
        first, *others = [_place_on(column, number) for column in loader.columns]
        places[axis] = first or 0
        if _is_range_of_one(loader.columns[0], number):
            places[axis] = [first or 0]
        if any(other != first for other in others):
            places_differ.add(axis)
    # Two parts that come from two places on an axis, such as Q and U, are at neither.
    coordinates = {}
    for name, each in labels.coordinates.items():
        if places_differ.isdisjoint(each.axes):
            coordinates[name] = each
    labels = replace(labels, coordinates=coordinates)
    return replace(loader, labels=labels, metadata=loader.metadata | labels.at(places).metadata)


def _is_range_of_one(column: Column, number: int) -> bool:
    """Whether a range selects the one step on an axis, which then stays an axis."""
    choice = column.choices.get(number) if isinstance(column, StackedColumn) else None
    return choice is not None and choice.is_stacked and len(choice.places) == 1


def _place_on(column: Column, number: int) -> int | None:
    """Where a column lies on an axis of its variable. The second of two may lack that axis."""
    index = column.index if isinstance(column, ArrayColumn) else ()
    place = index[number] if number < len(index) else None
    return place if isinstance(place, int) else None


def labels_of(
    dataset: Dataset,
    variables: Sequence[Variable],
    map_axes: Sequence[int],
    *,
    layout: str,
    nested: bool = False,
    placing: Sequence[Variable] = (),
) -> Labels | None:
    """The labels of variables on the same axes, or None if the file does not name those.

    Args:
        dataset: Their file.
        variables: One, or the two of a complex signal.
        map_axes: The numbers of the axes of latitude and longitude, or of HEALPix cells.
        layout: From `layout_of`, or empty if the file's coordinates are not those of the map.
        nested: Whether HEALPix cells are in NESTED order.
        placing: The latitudes and longitudes, or the cells' numbers, that placed the samples.
    """
    first = variables[0]
    axes = [short_name(dimension) for dimension in first.dimensions]
    if len(set(axes)) != len(first.shape):
        return None
    map_dimensions = {first.dimensions[number] for number in map_axes}
    auxiliary_names = first.text("coordinates").split()
    auxiliary_names += [short_name(variable.name) for variable in placing]
    coordinates = {}
    for variable in _describing(dataset, first, placing):
        name = short_name(variable.name)
        coordinate = _coordinate(variable, first, map_dimensions)
        if coordinate:
            is_auxiliary = name in auxiliary_names and coordinate.axes != (name,)
            coordinates[name] = replace(coordinate, is_auxiliary=is_auxiliary)
    for name, each in coordinates.items():
        coordinates[name] = replace(each, attributes=_carried(each.attributes, coordinates))

    attributes_by_name = {}
    for variable in variables:
        attributes = without(variable.stored_attributes, OF_THE_STORED_VALUES)
        attributes_by_name[short_name(variable.name)] = _carried(attributes, coordinates)
    is_placed = all(short_name(variable.name) in coordinates for variable in placing)
    return Labels(
        variables=attributes_by_name,
        sizes=dict(zip(axes, first.shape, strict=True)),
        map_axes=tuple(axes[number] for number in map_axes),
        coordinates=coordinates,
        file_attributes=without(dataset.stored_attributes, OF_THE_STORED_VALUES + _NOT_CARRIED),
        layout=layout if is_placed else "",
        nested=nested,
    )


def short_name(name: str) -> str:
    """A name without its group."""
    return name.rpartition("/")[2]


def _linked_names(text: object) -> list[str]:
    """The variables in an attribute such as "lat lon" or "a: hyam b: hybm"."""
    return [word for word in str(text).split() if not word.endswith(":")]


def _describing(
    dataset: Dataset, variable: Variable, placing: Sequence[Variable]
) -> list[Variable]:
    """The coordinates of a variable's axes, and whatever it or they name, such as bounds."""
    describing: dict[str, Variable] = {}
    of_axes = [dataset.variables.get(name) for name in variable.dimensions]
    pending = [*placing, *of_axes, *_linked(dataset, variable)]
    for other in pending:
        if other and other.name != variable.name and other.name not in describing:
            describing[other.name] = other
            pending += _linked(dataset, other)
    # A field, such as the surface pressure under hybrid levels, is no label.
    return [other for other in describing.values() if not _is_field(other, variable, placing)]


def _is_field(other: Variable, variable: Variable, placing: Sequence[Variable]) -> bool:
    is_named = short_name(other.name) in variable.text("coordinates").split()
    is_placing = any(other.name == each.name for each in placing)
    shared_axes = set(other.dimensions) & set(variable.dimensions)
    return len(shared_axes) > 1 and not (is_named or is_placing)


def _linked(dataset: Dataset, variable: Variable) -> list[Variable | None]:
    names = [name for link in _LINKS for name in _linked_names(variable.text(link))]
    return [dataset.beside(variable, name) for name in names]


def _coordinate(
    variable: Variable, described: Variable, map_dimensions: set[str]
) -> Coordinate | None:
    """A variable that describes another, or None if it is too large or does not fit that."""
    if variable.dtype.kind not in "biufSUO" or len(variable.dimensions) != len(variable.shape):
        return None
    sizes = dict(zip(described.dimensions, described.shape, strict=True))
    if variable.shape != tuple(map(sizes.get, variable.dimensions, variable.shape)):
        return None
    axes = tuple(short_name(dimension) for dimension in variable.dimensions)
    attributes = variable.stored_attributes
    is_along_map = not map_dimensions.isdisjoint(variable.dimensions)
    if not is_along_map:
        attributes = without(attributes, ("actual_range",))  # A result may have fewer steps.
    native = netcdf_type(variable.dtype)
    if map_dimensions == set(variable.dimensions) and _counts_from_zero(variable):
        return Coordinate(axes, np.empty(0, native), attributes, counts=True)
    if variable.size > (MOST_MAP_VALUES if is_along_map else _MOST_VALUES):
        return None

    if variable.dtype.kind in "SUO":
        texts = variable.read_text()
        attributes = without(attributes, ("_encoding", *OF_THE_STORED_VALUES))
        return Coordinate(axes[: texts.ndim], texts, attributes)
    values = variable.read().astype(native)
    fill_values = [variable.attributes.get(name, ()) for name in ("_fillvalue", "missing_value")]
    if np.isfinite(values).all() and not any(np.isin(values, fill).any() for fill in fill_values):
        # CF allows a coordinate no missing values, though xarray gives each a fill value of NaN.
        attributes = without(attributes, ("_fillvalue", "missing_value"))
    return Coordinate(axes, values, attributes)


def _counts_from_zero(variable: Variable) -> bool:
    if len(variable.shape) != 1 or variable.dtype.kind not in "iuf":
        return False
    start = 0
    for chunk in variable.vector().chunks(0, variable.size):
        if not np.array_equal(chunk, np.arange(start, start + len(chunk))):
            return False
        start += len(chunk)
    return True


def _carried(attributes: Mapping[str, Any], coordinates: Mapping[str, Coordinate]) -> Attributes:
    """The attributes that a result keeps. None of them names a variable that it will not have."""
    loose_links = []
    for link in _LINKS:
        names = _linked_names(attributes.get(link, ""))
        if not all(name in coordinates for name in names):
            loose_links.append(link)
    return without(attributes, [*_NOT_CARRIED, *loose_links])
