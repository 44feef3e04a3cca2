"""A variable's labels: the names, order, coordinates and attributes that netCDF or xarray give it.

They travel in a signal's metadata as one piece of JSON, so that a result can be labelled as its
input was. They describe, and no arithmetic reads them.
"""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.sphere.grids import grid_metadata

from .arrangement import Arrangement

ENTRY = "map_labels"  # in a signal's metadata
# The integral of a signal's square is kept in two parts, since a large mean would hide the rest.
_POWER_ENTRIES = ("analysed_mean_power", "analysed_power")  # of l = 0, and of all other l
_RMS_TOLERANCE = 5e-5  # relative, and above the rounding of those entries
_RMS_FLOOR = 1e-6  # of the whole signal's rms, and above the rounding of single precision
FILTER_ATTRIBUTE = "spatial_filter"  # in which a variable records the bands that were kept of it
Attributes = dict[str, Any]
Places = Mapping[str, int | Sequence[int]]  # an index, or several, by the name of their axis
# These are true of a quantity, and not of a band of it or of anything else that is made from it.
_OF_THE_QUANTITY = ("standard_name", "units_metadata", "grib_cfname", "grib_paramid")
# These are true of all the steps of a file together.
_OF_ALL_STEPS = ("time_coverage_start", "time_coverage_end", "time_coverage_duration")
_MOST_LISTED = 64  # A longer array of numbers goes into JSON as its bytes, which is quicker.


@dataclass(frozen=True)
class Coordinate:
    """A coordinate, its bounds or a grid mapping, as a file stores it. A time is a number.

    Attributes:
        is_auxiliary: Whether variables list it in their attribute "coordinates".
        is_plain_index: Whether it is 0, 1, 2 and so on along its one axis. `values` are then left
            empty, since an index of HEALPix cells is as large as a map.
    """

    axes: tuple[str, ...]
    values: np.ndarray
    attributes: Attributes = field(default_factory=dict)
    is_auxiliary: bool = False
    is_plain_index: bool = False

    def at(self, places: Places) -> "Coordinate":
        """See `Labels.at`."""
        values = self.values
        for number, axis in reversed(list(enumerate(self.axes))):
            if axis in places:
                values = np.asarray(values.take(places[axis], number))
        axes = tuple(axis for axis in self.axes if _keeps_axis(places, axis))
        loses_own_axis = len(self.axes) == 1 and not axes
        is_auxiliary = self.is_auxiliary or loses_own_axis
        return replace(self, axes=axes, values=values, is_auxiliary=is_auxiliary)


@dataclass(frozen=True, kw_only=True)
class Labels:
    """How a variable, or each of several on the same axes, is labelled.

    Attributes:
        variables: The attributes of each, by its name. A complex signal has two.
        sizes: The length of each of their axes, in the variables' own order.
        map_axes: The axes of latitude and of longitude, or the one of HEALPix cells.
        coordinates: All that describes the axes, by name.
        file_attributes: Those of the file as a whole.
        layout: From `layout_of`. The coordinates along `map_axes` are true of this layout alone.
        nested: Whether HEALPix cells are in NESTED order.
        listed_cells: The coordinate that has each cell's number, unless they are all in order.
        unlimited_axes: Those along which the file can grow, as netCDF's time often can.
    """

    variables: dict[str, Attributes]
    sizes: dict[str, int]
    map_axes: tuple[str, ...]
    coordinates: dict[str, Coordinate]
    file_attributes: Attributes = field(default_factory=dict)
    layout: str = ""
    nested: bool = False
    listed_cells: str = ""
    unlimited_axes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, metadata: Mapping[str, Any]) -> "Labels | None":
        """The labels in a signal's metadata, if it has any."""
        if ENTRY not in metadata:
            return None
        try:
            stored = json.loads(metadata[ENTRY], object_hook=_array_from_json)
            coordinates = {}
            for name, each in stored["coordinates"].items():
                arrays = {"axes": tuple(each["axes"]), "values": np.asarray(each["values"])}
                coordinates[name] = Coordinate(**each | arrays)
            map_axes = tuple(stored["map_axes"])
            return cls(**stored | {"coordinates": coordinates, "map_axes": map_axes})
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise S2dwError(f"the entry {ENTRY} of the metadata is damaged; remove it") from error

    @property
    def metadata(self) -> dict[str, str]:
        """The entry to add to a signal's metadata."""
        return {ENTRY: json.dumps(self, default=_to_json, separators=(",", ":"))}

    @property
    def other_sizes(self) -> dict[str, int]:
        """The lengths of the axes along which maps are stacked, such as time and level."""
        return {axis: size for axis, size in self.sizes.items() if axis not in self.map_axes}

    def at(self, places: Places) -> "Labels":
        """The labels of some steps. A lone index takes its axis away, and leaves a scalar.

        This is xarray's `isel`, for ranks that do not import xarray.
        """
        sizes = {}
        for axis, size in self.sizes.items():
            if axis not in places:
                sizes[axis] = size
            elif _keeps_axis(places, axis):
                sizes[axis] = np.size(places[axis])
        coordinates = {name: each.at(places) for name, each in self.coordinates.items()}
        stale = () if sizes == self.sizes else _OF_ALL_STEPS
        file_attributes = without(self.file_attributes, stale)
        return replace(self, sizes=sizes, coordinates=coordinates, file_attributes=file_attributes)

    def with_attributes(self, more: Attributes) -> "Labels":
        """The labels with these attributes added to each variable."""
        variables = {name: attributes | more for name, attributes in self.variables.items()}
        return replace(self, variables=variables)

    def derived(self, description: str) -> "Labels":
        """The labels of something that is made from the quantity, such as a band of it.

        Args:
            description: What goes before the quantity's long name, such as "depth 2 of".
        """
        variables = {}
        for name, attributes in self.variables.items():
            quantity = attributes.get("long_name") or attributes.get("standard_name") or name
            variables[name] = without(attributes, _OF_THE_QUANTITY)
            variables[name]["long_name"] = f"{description} {quantity}"
        return replace(self, variables=variables)

    def values_of(self, name: str) -> np.ndarray:
        """The stored values of a coordinate."""
        coordinate = self.coordinates[name]
        if coordinate.is_plain_index:
            return np.arange(self.sizes[coordinate.axes[0]], dtype=coordinate.values.dtype)
        return coordinate.values

    def auxiliary_names(self) -> list[str]:
        """The coordinates that CF's attribute "coordinates" must list."""
        return [name for name, each in self.coordinates.items() if each.is_auxiliary]


def _keeps_axis(places: Places, axis: str) -> bool:
    """Whether an axis is still there after a selection, which it is unless one index is taken."""
    return axis not in places or np.ndim(places[axis]) > 0


def layout_of(grid: Grid, arrangement: Arrangement | None) -> str:
    """Text that is the same for two arrays just if their samples lie at the same places."""
    return json.dumps(grid_metadata(grid) | (arrangement.metadata if arrangement else {}))


def as_derived(metadata: Mapping[str, Any], description: str) -> dict[str, Any]:
    """Relabels a signal's metadata for another quantity that is made from it.

    Args:
        metadata: The signal's.
        description: What goes before its long name, such as "local power of".

    Returns:
        A copy with the same coordinates, and without the standard name.
    """
    labels = Labels.of(metadata)
    if labels is None:
        return dict(metadata)
    return {**metadata, **labels.derived(description).metadata}


def as_filtered(
    metadata: Mapping[str, Any], band: str, *, keeps_quantity: bool = False
) -> dict[str, Any]:
    """Records a filter in a signal's labels: in "history", and in each variable's "spatial_filter".

    Args:
        metadata: The signal's.
        band: What the filter keeps, such as "l from 5 to 20".
        keeps_quantity: Whether the result is still of the same quantity, as a low-pass is.
            Otherwise it is relabelled as by `as_derived`.

    Returns:
        A copy with the same coordinates.
    """
    labels = Labels.of(metadata)
    if labels is None:
        return dict(metadata)
    if not keeps_quantity:
        labels = labels.derived("filtered")
    variables = {}
    for name, attributes in labels.variables.items():
        variables[name] = _with_line_added(attributes, FILTER_ATTRIBUTE, band)
    history = f"s2dw-mpi filter of {' and '.join(variables)}: {band}"
    file_attributes = _with_line_added(labels.file_attributes, "history", history)
    labels = replace(labels, variables=variables, file_attributes=file_attributes)
    return {**metadata, **labels.metadata}


def _with_line_added(attributes: Attributes, name: str, line: str) -> Attributes:
    earlier = [str(text) for text in np.atleast_1d(attributes.get(name, ())) if text]
    return attributes | {name: "\n".join([*earlier, line])}


def with_filter_recorded(
    attributes: Attributes, name: str, metadata: Mapping[str, Any]
) -> Attributes:
    """An input variable's attributes, with the changes that `as_filtered` made to a result's."""
    labels = Labels.of(metadata)
    of_result = labels.variables.get(name, {}) if labels else {}
    if FILTER_ATTRIBUTE not in of_result:
        return attributes
    stale = [key for key in _OF_THE_QUANTITY if key not in map(str.lower, of_result)]
    changes = {key: of_result[key] for key in ("long_name", FILTER_ATTRIBUTE) if key in of_result}
    return without(attributes, stale) | changes


def note_power(metadata: dict[str, Any], alm: DistributedAlm) -> None:
    """Records the power of a labelled signal that is analysed, for `notice_edits`."""
    if ENTRY not in metadata:
        return
    powers = _powers(alm)
    for entry, power in zip(_POWER_ENTRIES, powers, strict=True):
        # Rounding errors are left out, so that the entries are the same on any number of ranks.
        is_negligible = power < (_RMS_FLOOR / 2) ** 2 * sum(powers)
        metadata[entry] = 0.0 if is_negligible else float(f"{power:.5g}")


def notice_edits(alm: DistributedAlm) -> None:
    """Takes the standard name from a synthesis that is not the signal which was analysed.

    Coefficients are edited in place, and by other programs, so only their result can show it.
    """
    analysed = [alm.metadata.pop(entry, None) for entry in _POWER_ENTRIES]
    if not all(isinstance(power, float) for power in analysed):
        return
    if _are_same_powers(analysed, _powers(alm)):
        return
    labels = Labels.of(alm.metadata)
    if labels and any("standard_name" in attributes for attributes in labels.variables.values()):
        alm.metadata |= labels.derived("filtered").metadata


def _powers(alm: DistributedAlm) -> list[float]:
    """The integral of the square of the signal's mean, and that of the rest of it."""
    by_degree = alm.spectrum() * (2 * np.arange(alm.band_limit) + 1)
    return [float(by_degree[0]), float(by_degree[1:].sum())]


def _are_same_powers(analysed: Sequence[Any], synthesised: Sequence[float]) -> bool:
    floor = _RMS_FLOOR * np.sqrt(sum(analysed))
    return np.allclose(np.sqrt(synthesised), np.sqrt(analysed), rtol=_RMS_TOLERANCE, atol=floor)


def without(attributes: Mapping[str, Any], names: Sequence[str]) -> Attributes:
    """The attributes but for these, which are named in lower case."""
    return {name: value for name, value in attributes.items() if name.lower() not in names}


def _to_json(item: Any) -> Any:
    if isinstance(item, Labels | Coordinate):
        return vars(item)
    array = np.asarray(item)
    if array.dtype.kind == "U":
        return {"$dtype": "str", "values": array.tolist()}
    if array.size <= _MOST_LISTED:
        return {"$dtype": array.dtype.name, "values": array.tolist()}
    little_endian = array.astype(array.dtype.newbyteorder("<"))
    text = base64.b64encode(little_endian.tobytes()).decode()
    return {"$dtype": array.dtype.name, "shape": array.shape, "base64": text}


def _array_from_json(item: dict[str, Any]) -> Any:
    if "$dtype" not in item:
        return item
    dtype = np.dtype(item["$dtype"])
    if "values" in item:
        return np.array(item["values"], dtype)[()]
    little_endian = np.frombuffer(base64.b64decode(item["base64"]), dtype.newbyteorder("<"))
    return little_endian.astype(dtype).reshape(item["shape"])
