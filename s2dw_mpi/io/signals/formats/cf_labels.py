"""Finds the labels of a variable: all that its file says of it which is true of a result too."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.io.containers.datasets import xarray_dataset
from s2dw_mpi.io.containers.variables import Dataset, Variable
from s2dw_mpi.io.signals.labels import Attributes, Coordinate, Labels, without

if TYPE_CHECKING:
    import xarray

# These say how the input's numbers are stored, or what range they have. A reader of a result that
# kept them would rescale its values, or take them for gaps.
_OF_THE_STORED_VALUES = (
    "_fillvalue",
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
    "grid",
    "made_by",
    "polcconv",
    "spin",
)
# The attributes in which a coordinate or a variable names those that describe it.
_LINKS = ("coordinates", "grid_mapping", "bounds", "climatology", "formula_terms")
# A longer coordinate would burden every copy of the metadata. Hourly times for a century fit.
MOST_VALUES = 2**21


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
        layout: From `layout_of`.
        nested: Whether HEALPix cells are in NESTED order.
        placing: The variables that place the samples, which the others may not have named.
    """
    first = variables[0]
    axes = [_short(dimension) for dimension in first.dimensions]
    if len(set(axes)) != len(first.shape):
        return None
    describing = _describing(dataset, first, placing)
    coordinates = {}
    for name, variable in describing.items():
        coordinates[name] = _coordinate(variable, describing)
    attributes_by_name = {}
    for variable in variables:
        attributes = without(variable.stored_attributes, _OF_THE_STORED_VALUES + _NOT_CARRIED)
        attributes_by_name[_short(variable.name)] = _without_loose_links(attributes, describing)
    return Labels(
        variables=attributes_by_name,
        sizes=dict(zip(axes, first.shape, strict=True)),
        map_axes=tuple(axes[number] for number in map_axes),
        coordinates=coordinates,
        file_attributes=without(dataset.stored_attributes, _OF_THE_STORED_VALUES + _NOT_CARRIED),
        layout=layout,
        nested=nested,
    )


def labels_of_array(
    array: "xarray.DataArray", map_axes: Sequence[str], *, layout: str, nested: bool = False
) -> Labels | None:
    """As `labels_of`, for a DataArray whose `map_axes` are named."""
    name = "map" if array.name is None else str(array.name)
    dataset = xarray_dataset(Path(name), array.to_dataset(name=name))
    numbers = [array.dims.index(axis) for axis in map_axes]
    return labels_of(dataset, [dataset.variables[name]], numbers, layout=layout, nested=nested)


def _short(name: str) -> str:
    return name.rpartition("/")[2]


def _linked_names(text: object) -> list[str]:
    """The variables in an attribute such as "lat lon" or "a: hyam b: hybm"."""
    return [word for word in str(text).split() if not word.endswith(":")]


def _describing(
    dataset: Dataset, variable: Variable, placing: Sequence[Variable]
) -> dict[str, Variable]:
    """The coordinates of a variable's axes, and whatever it or they name, such as bounds."""
    describing: dict[str, Variable] = {}
    pending = [dataset.variables.get(name) for name in variable.dimensions]
    pending += [*placing, *_linked(dataset, variable)]
    for other in pending:
        if other and _short(other.name) not in describing and _can_describe(other, variable):
            describing[_short(other.name)] = other
            pending += _linked(dataset, other)
    return describing


def _linked(dataset: Dataset, variable: Variable) -> list[Variable | None]:
    names = [name for link in _LINKS for name in _linked_names(variable.text(link))]
    return [dataset.beside(variable, name) for name in names]


def _can_describe(other: Variable, variable: Variable) -> bool:
    if other.name == variable.name or other.size > MOST_VALUES:
        return False
    if other.dtype.kind not in "biufSUO" or len(other.dimensions) != len(other.shape):
        return False
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    other_sizes = dict(zip(other.dimensions, other.shape, strict=True))
    shared_axes = sizes.keys() & other_sizes.keys()
    # What varies along more axes is a field, such as the surface pressure under hybrid levels.
    return len(shared_axes) <= 1 and all(sizes[axis] == other_sizes[axis] for axis in shared_axes)


def _coordinate(variable: Variable, describing: Mapping[str, Variable]) -> Coordinate:
    axes = tuple(_short(dimension) for dimension in variable.dimensions)
    attributes = _without_loose_links(variable.stored_attributes, describing)
    attributes = without(attributes, ("coordinates", "actual_range"))
    if variable.dtype.kind in "SUO":
        values = variable.read_text()
        return Coordinate(axes[: values.ndim], values, without(attributes, _OF_THE_STORED_VALUES))
    values = variable.read()
    if values.dtype.kind == "f" and np.isfinite(values).all():
        # CF allows a coordinate no missing values, though xarray gives each a fill value of NaN.
        attributes = without(attributes, ("_fillvalue", "missing_value"))
    return Coordinate(axes, values.astype(values.dtype.newbyteorder("=")), attributes)


def _without_loose_links(
    attributes: Mapping[str, Any], describing: Mapping[str, Variable]
) -> Attributes:
    """The attributes, but for any that names a variable which a result will not have."""
    loose_links = []
    for link in _LINKS:
        names = _linked_names(attributes.get(link, ""))
        if not all(name in describing for name in names):
            loose_links.append(link)
    return without(attributes, loose_links)
