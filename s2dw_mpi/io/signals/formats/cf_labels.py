"""Finds the labels of a variable: all that its file says of it which is true of a result too."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.io.containers.datasets import netcdf_type
from s2dw_mpi.io.containers.variables import ArrayColumn, Dataset, Variable, linked_names
from s2dw_mpi.io.signals.axes import MOST_LABELS
from s2dw_mpi.io.signals.labels import Attributes, Coordinate, Labels, Places, without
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
    "angle_period",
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
_FILL_ATTRIBUTES = ("_fillvalue", "missing_value")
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
    labels = _without_axes_of_parts(labels, loader.columns)
    of_step = labels.at(_places_of_step(labels, loader.columns[0]))
    return replace(loader, labels=labels, metadata=loader.metadata | of_step.metadata)


def _axes_of_steps(labels: Labels) -> dict[str, int]:
    """The number of each of the variable's axes on which a step is chosen, by its name."""
    numbers = {}
    for number, (axis, size) in enumerate(labels.sizes.items()):
        if axis not in labels.map_axes and size > 1:
            numbers[axis] = number
    return numbers


def _places_of_step(labels: Labels, column: Column) -> Places:
    """Where a column lies in its variable. A range of one step is a list, and so stays an axis."""
    places: dict[str, int | list[int]] = {}
    for axis, number in _axes_of_steps(labels).items():
        place = _place_on(column, number)
        assert place is not None  # The labels are those of this column's own variable.
        places[axis] = [place] if _is_range_of_one(column, number) else place
    return places


def _without_axes_of_parts(labels: Labels, columns: Sequence[Column]) -> Labels:
    """Drops the coordinates of an axis on which two parts, such as Q and U, lie at two places."""
    axes_of_parts = set()
    for axis, number in _axes_of_steps(labels).items():
        if len({_place_on(column, number) for column in columns}) > 1:
            axes_of_parts.add(axis)
    coordinates = {
        name: each
        for name, each in labels.coordinates.items()
        if axes_of_parts.isdisjoint(each.axes)
    }
    return replace(labels, coordinates=coordinates)


def _is_range_of_one(column: Column, number: int) -> bool:
    choice = column.choices.get(number) if isinstance(column, StackedColumn) else None
    return choice is not None and choice.is_stacked and len(choice.places) == 1


def _place_on(column: Column, number: int) -> int | None:
    """A column's index on an axis, or None if it is a second part that lacks that axis."""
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
    coordinates = _coordinates(dataset, first, map_dimensions, placing)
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
        unlimited_axes=[axes[number] for number in first.unlimited_axes if number not in map_axes],
    )


def short_name(name: str) -> str:
    """A name without its group."""
    return name.rpartition("/")[2]


def _coordinates(
    dataset: Dataset, described: Variable, map_dimensions: set[str], placing: Sequence[Variable]
) -> dict[str, Coordinate]:
    """All that describes a variable's axes and can be carried, by name."""
    auxiliary_names = described.text("coordinates").split()
    auxiliary_names += [short_name(variable.name) for variable in placing]
    coordinates = {}
    for variable in _describing(dataset, described, placing):
        name = short_name(variable.name)
        coordinate = _coordinate(variable, described, map_dimensions)
        if coordinate:
            is_auxiliary = name in auxiliary_names and coordinate.axes != (name,)
            coordinates[name] = replace(coordinate, is_auxiliary=is_auxiliary)
    for name, each in coordinates.items():
        coordinates[name] = replace(each, attributes=_carried(each.attributes, coordinates))
    return coordinates


def _describing(
    dataset: Dataset, variable: Variable, placing: Sequence[Variable]
) -> list[Variable]:
    """The coordinates of a variable's axes, and whatever it or they name, such as bounds."""
    describing: dict[str, Variable] = {}
    of_axes = [dataset.variables.get(name) for name in variable.dimensions]
    pending = [*placing, *of_axes, *_linked(dataset, variable)]
    while pending:
        other = pending.pop(0)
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
    names = [name for link in _LINKS for name in linked_names(link, variable.text(link))]
    return [dataset.beside(variable, name) for name in names]


def _coordinate(
    variable: Variable, described: Variable, map_dimensions: set[str]
) -> Coordinate | None:
    """A variable that describes another, or None if it is too large or does not fit that."""
    if variable.dtype.kind not in "biufSUO" or len(variable.dimensions) != len(variable.shape):
        return None
    sizes = dict(zip(described.dimensions, described.shape, strict=True))
    for dimension, length in zip(variable.dimensions, variable.shape, strict=True):
        if dimension in sizes and sizes[dimension] != length:
            return None
    axes = tuple(short_name(dimension) for dimension in variable.dimensions)
    attributes = variable.stored_attributes
    is_along_map = not map_dimensions.isdisjoint(variable.dimensions)
    if not is_along_map:
        attributes = without(attributes, ("actual_range",))  # A result may have fewer steps.
    native = netcdf_type(variable.dtype)
    if map_dimensions == set(variable.dimensions) and _is_plain_index(variable):
        return Coordinate(axes, np.empty(0, native), attributes, is_plain_index=True)
    if variable.size > (MOST_MAP_VALUES if is_along_map else _MOST_VALUES):
        return None

    if variable.dtype.kind in "SUO":
        texts = variable.read_text()
        attributes = without(attributes, ("_encoding", *OF_THE_STORED_VALUES))
        return Coordinate(axes[: texts.ndim], texts, attributes)
    values = variable.read().astype(native)
    if not _has_gaps(variable, values):
        # CF allows a coordinate no missing values, though xarray gives each a fill value of NaN.
        attributes = without(attributes, _FILL_ATTRIBUTES)
    return Coordinate(axes, values, attributes)


def _has_gaps(variable: Variable, values: np.ndarray) -> bool:
    fill_values = [variable.attributes.get(name, ()) for name in _FILL_ATTRIBUTES]
    return not np.isfinite(values).all() or any(np.isin(values, fill).any() for fill in fill_values)


def _is_plain_index(variable: Variable) -> bool:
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
        names = linked_names(link, attributes.get(link, ""))
        if not all(name in coordinates for name in names):
            loose_links.append(link)
    return without(attributes, [*_NOT_CARRIED, *loose_links])
