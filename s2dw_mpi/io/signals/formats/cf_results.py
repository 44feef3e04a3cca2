"""Labels a result: as its input was where that is still true, and otherwise in CF's usual way."""

import re
from dataclasses import replace

import numpy as np

from s2dw_mpi.io.containers.variables import linked_names
from s2dw_mpi.io.signals.arrangement import Arrangement
from s2dw_mpi.io.signals.components import DIRECTION_ATTRIBUTE, DIRECTIONS
from s2dw_mpi.io.signals.labels import Attributes, Coordinate, Labels, layout_of, without
from s2dw_mpi.io.signals.loader import angle_period, maker, units_and_frame
from s2dw_mpi.io.signals.stated_beam import KEYWORDS, beam_attributes
from s2dw_mpi.io.signals.writing import arrangement_in_file, field_name, ordering_name, part_names
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.values import is_vector

from .cf_labels import COORDINATE_ATTRIBUTES
from .cf_variables import PART_ATTRIBUTE, PARTS

# The first version that allows integers of 64 bits, in which xarray stores times.
_CONVENTIONS = "CF-1.9"
_HEALPIX_CONVENTIONS = "CF-1.13"  # the first with that grid mapping
# Coordinates are rounded to so many decimals, so that those of a regular grid are round numbers.
_COORDINATE_DECIMALS = 11
# The attributes in which CF, ACDD, GMT, CDO, GRIB and climate models describe a grid.
_OF_THE_GRID = re.compile(
    r"geospatial_l.*|.*most_l.*|node_offset|(cdi_)?grid(_.*)?|.*resolution|.*healpix.*|nside"
    r"|ordering.*|indexing_scheme|refinement_level"
    r"|grib_(grid.*|n|n[xy]|nside|.*(scan|degrees|points|ordering).*)",
    re.IGNORECASE,
)
_BLANK = Labels(variables={}, sizes={}, map_axes=(), coordinates={})


def result_labels(sky: SkyMap, stack: Labels | None = None, *, nested: bool = False) -> Labels:
    """The labels with which a map is written.

    Args:
        sky: The map, whose metadata give its names, attributes and units.
        stack: If the map is one of a stack, the labels of all of that, which give the axes.
        nested: Whether HEALPix cells are to be in NESTED order, even if the input's were not.
    """
    own = Labels.of(sky.metadata)
    labels = stack or own or _BLANK
    nested = nested or (labels.nested and _can_be_nested(sky.grid))
    if own:
        labels = replace(labels, variables=own.variables)
    if own and "history" in own.file_attributes:
        history = {"history": own.file_attributes["history"]}
        labels = replace(labels, file_attributes=labels.file_attributes | history)
    labels = replace(labels, variables=_variables(sky, labels))

    arrangement = arrangement_in_file(sky)
    is_on_own_grid = labels.layout == layout_of(sky.grid, arrangement) and labels.nested == nested
    if not is_on_own_grid:
        labels = _on_another_grid(labels, sky.grid, arrangement, nested=nested)
    if sky.grid.is_healpix:
        labels = _with_healpix_mapping(labels, sky.grid.nside)
    # Coordinates cannot tell "s2dw" from "equiangular".
    if not is_on_own_grid or sky.grid.name == "s2dw":
        labels = labels.with_attributes({"grid": sky.grid.name})
    return replace(
        labels,
        variables=_with_free_names(labels),
        file_attributes=_file_attributes(sky, labels),
    )


def _can_be_nested(grid: Grid) -> bool:
    return grid.is_healpix and grid.nside.bit_count() == 1


def _variables(sky: SkyMap, labels: Labels) -> dict[str, Attributes]:
    """The name and the attributes of each part of the map."""
    variables = _own_variables(sky, labels)
    if not variables:
        names = [field_name(sky, "map")]
        if sky.parts == 2:
            names = part_names(sky, polarised=["Q", "U"], plain=list(PARTS))
        first = next(iter(labels.variables.values()), {})
        mapping = {"grid_mapping": first["grid_mapping"]} if "grid_mapping" in first else {}
        variables = dict.fromkeys(names, mapping)

    stated = units_and_frame(sky.metadata) | maker(sky.metadata) | beam_attributes(sky.metadata)
    stated |= angle_period(sky.metadata)
    described = {}
    for number, (name, attributes) in enumerate(variables.items()):
        stale = ("units", PART_ATTRIBUTE, DIRECTION_ATTRIBUTE, *KEYWORDS)
        described[name] = without(attributes, stale) | stated
        if is_vector(sky.spin, sky.metadata):
            described[name][DIRECTION_ATTRIBUTE] = DIRECTIONS[number]
        elif sky.parts == 2:
            described[name][PART_ATTRIBUTE] = PARTS[number]
    return described


def _own_variables(sky: SkyMap, labels: Labels) -> dict[str, Attributes]:
    """The input's variables, or none if the map is not of the same quantity."""
    if len(labels.variables) != sky.parts or "," in str(sky.metadata.get("parts")):
        return {}
    if sky.parts == 2:
        return labels.variables
    if "field" not in sky.metadata:
        return {}
    ((name, attributes),) = labels.variables.items()
    # A field that was chosen along an axis of names has one of those, which is now a scalar.
    scalars = [str(each.values) for each in labels.coordinates.values() if not each.axes]
    is_renamed = str(sky.metadata["field"]).rpartition("/")[2] not in (name, *scalars)
    return {field_name(sky, name) if is_renamed else name: attributes}


def _with_free_names(labels: Labels) -> dict[str, Attributes]:
    """The variables, of which one is called "map" if a coordinate or an axis has its name."""
    taken = {*labels.coordinates, *labels.sizes}
    variables = {}
    for name, attributes in labels.variables.items():
        free_name = "map" if name in taken else name
        while free_name in taken:
            free_name += "_"
        taken.add(free_name)
        variables[free_name] = attributes
    return variables


def _on_another_grid(
    labels: Labels, grid: Grid, arrangement: Arrangement | None, *, nested: bool
) -> Labels:
    """Keeps the other axes, such as time, and replaces all that describes the input's grid."""
    coordinates = _latitudes_and_longitudes(arrangement) if arrangement else _cell_index(grid)
    shape = arrangement.shape if arrangement else grid.shape
    map_sizes = dict(zip(coordinates, shape, strict=True))
    for name, each in labels.coordinates.items():
        is_along_map = bool(set(each.axes) & set(labels.map_axes))
        if not is_along_map and "grid_mapping_name" not in each.attributes:
            coordinates.setdefault(name, each)
    return Labels(
        variables={name: _off_grid(attributes) for name, attributes in labels.variables.items()},
        sizes=labels.other_sizes | map_sizes,
        map_axes=tuple(map_sizes),
        coordinates=coordinates,
        file_attributes=_off_grid(labels.file_attributes),
        layout=layout_of(grid, arrangement),
        nested=nested,
        unlimited_axes=labels.unlimited_axes,
    )


def _off_grid(attributes: Attributes) -> Attributes:
    return {name: value for name, value in attributes.items() if not _OF_THE_GRID.fullmatch(name)}


def _latitudes_and_longitudes(arrangement: Arrangement) -> dict[str, Coordinate]:
    coordinates = {}
    for role, degrees in zip(COORDINATE_ATTRIBUTES, arrangement.degrees(), strict=True):
        name = role[:3]
        rounded = degrees.round(_COORDINATE_DECIMALS) + 0.0  # the sum turns -0 into 0
        coordinates[name] = Coordinate((name,), rounded, COORDINATE_ATTRIBUTES[role])
    return coordinates


def _cell_index(grid: Grid) -> dict[str, Coordinate]:
    dtype = np.int32 if grid.shape[0] <= np.iinfo(np.int32).max else np.int64
    attributes = {"standard_name": "healpix_index"}
    return {"cell": Coordinate(("cell",), np.empty(0, dtype), attributes, is_plain_index=True)}


def _with_healpix_mapping(labels: Labels, nside: int) -> Labels:
    """Adds or completes the grid mapping, with CF's attributes and those of climate models."""
    attributes = {
        "grid_mapping_name": "healpix",
        "healpix_nside": np.int32(nside),  # CDO reads no other type
        "healpix_order": "nest" if labels.nested else "ring",
        "indexing_scheme": ordering_name(nested=labels.nested).lower(),
    }
    if nside.bit_count() == 1:
        attributes["refinement_level"] = np.int32(nside.bit_length() - 1)
    link = next(iter(labels.variables.values())).get("grid_mapping") or "crs"
    name = linked_names("grid_mapping", link)[0]  # CDO reads only the short form, without a colon.
    mapping = labels.coordinates.get(name, Coordinate((), np.array(0, np.int32)))
    mapping = replace(mapping, attributes=mapping.attributes | attributes)
    labels = replace(labels, coordinates=labels.coordinates | {name: mapping})
    return labels.with_attributes({"grid_mapping": name})


def _file_attributes(sky: SkyMap, labels: Labels) -> Attributes:
    attributes = without(labels.file_attributes, ("conventions",))
    if not sky.grid.is_healpix:
        attributes["Conventions"] = _CONVENTIONS
    elif _is_healpix_of_cf(sky.grid, labels):
        attributes["Conventions"] = _HEALPIX_CONVENTIONS
    if sky.parts == 2 and not is_vector(sky.spin, sky.metadata):
        attributes["spin"] = np.int32(sky.spin)
    return attributes


def _is_healpix_of_cf(grid: Grid, labels: Labels) -> bool:
    """CF knows only an nside that is a power of two, and demands an index of the cells."""
    standard_names = [each.attributes.get("standard_name") for each in labels.coordinates.values()]
    return _can_be_nested(grid) and "healpix_index" in standard_names
