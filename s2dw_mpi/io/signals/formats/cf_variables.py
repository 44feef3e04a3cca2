"""What the variables of a netCDF, HDF5 or MATLAB file are: signals, coordinates or neither."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from s2dw_mpi._choices import GRIDS
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.variables import ArrayColumn, Dataset, Variable, linked_names
from s2dw_mpi.io.signals.loader import (
    LARGEST_STATED,
    HeaderFacts,
    angle_period,
    maker,
    units_and_frame,
    vector_names,
)
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.stacks import Stack, choose_columns
from s2dw_mpi.io.signals.stated_beam import beam_in_attributes
from s2dw_mpi.sphere.units import angle_unit

# Each coordinate's usual names, and the units by which the CF conventions mark it.
_COORDINATE_NAMES = {
    "latitude": r"theta|colat(itude)?|(g|c|nav_)?lat(itude)?s?|y",
    "longitude": r"phi|(g|c|nav_)?lon(g|gitude)?s?|x",
}
_SOUTHWARDS = r"deg(rees?)?([_ ]s|[_ ]?south)"
_WESTWARDS = r"deg(rees?)?[_ ]?w(est)?"
_COORDINATE_UNITS = {
    "latitude": rf"deg(rees?)?[_ ]?n(orth)?|{_SOUTHWARDS}",
    "longitude": rf"deg(rees?)?[_ ]?e(ast)?|{_WESTWARDS}",
}
# These are as often the names of fields: potential temperature, and geopotential.
_GREEK_NAMES = ("theta", "phi")
# The attributes in which a variable names others that describe it.
_LINKS = ("bounds", "climatology", "coordinates", "grid_mapping")
# The attribute in which each variable of a complex map says which of its parts it is.
PART_ATTRIBUTE = "complex_part"
PARTS = ("real", "imag")
_MOST_FLAGS = 4  # different values out of range that may only be marks, as for land and ice
# Colatitudes without units are in radians if all are below this, which is pi with some rounding.
_MOST_RADIANS = 1.01 * np.pi


def is_marked_as_map(variable: Variable) -> bool:
    """Whether it names its grid, as our own maps do. Its name and units then prove nothing."""
    return variable.text("grid") in GRIDS and variable.dimensions != (variable.name,)


def has_one_letter_name(variable: Variable) -> bool:
    return len(variable.base_name) == 1


def coordinate_role(variable: Variable) -> str | None:
    """Returns "latitude" or "longitude" if a variable is one of them."""
    if variable.dtype.kind not in "iuf" or is_marked_as_map(variable):
        return None
    # A matrix that is just called x or y may well be the signal.
    name_counts = variable.is_vector or not has_one_letter_name(variable)
    for role, names in _COORDINATE_NAMES.items():
        has_units = re.fullmatch(_COORDINATE_UNITS[role], variable.text("units"), re.IGNORECASE)
        has_name = name_counts and re.fullmatch(names, variable.base_name)
        if variable.text("standard_name") == role or has_units or has_name:
            return role
    return None


def _coordinates_by_role(dataset: Dataset) -> dict[str, list[Variable]]:
    """The latitudes and the longitudes in a file."""
    candidates: dict[str, list[Variable]] = {role: [] for role in _COORDINATE_NAMES}
    for variable in dataset.variables.values():
        role = coordinate_role(variable)
        if role:
            candidates[role].append(variable)
    latitudes, longitudes = candidates.values()
    return {
        "latitude": [each for each in latitudes if not _is_field(each, latitudes, longitudes)],
        "longitude": [each for each in longitudes if not _is_field(each, longitudes, latitudes)],
    }


def _is_field(variable: Variable, rivals: list[Variable], partners: list[Variable]) -> bool:
    """Whether a variable that is named theta or phi is a field, and no coordinate after all.

    Args:
        rivals: All that could be the same coordinate.
        partners: All that could be the other.
    """
    if variable.base_name not in _GREEK_NAMES or variable.dimensions == (variable.name,):
        return False
    units = variable.text("units")
    if any(re.fullmatch(marks, units, re.IGNORECASE) for marks in _COORDINATE_UNITS.values()):
        return False
    is_angle = not units or re.fullmatch(r"deg(rees?)?|rad(ians?)?", units, re.IGNORECASE)
    long_axes = [length for length in variable.shape if length > 1]
    if not is_angle or not partners or len(long_axes) > 2:
        return True
    has_greek_partner = any(partner.base_name in _GREEK_NAMES for partner in partners)
    rivals = [rival for rival in rivals if rival.base_name not in _GREEK_NAMES]
    if has_greek_partner:  # Together they place the samples, even if x and y number those.
        rivals = [rival for rival in rivals if not has_one_letter_name(rival)]
    return any(_belongs_to(rival, variable) for rival in rivals)


def data_variables(dataset: Dataset) -> list[Variable]:
    """Those that could hold a signal, and do not describe another."""
    describing_names = set()
    for variable in dataset.variables.values():
        for link in _LINKS:
            describing_names.update(linked_names(link, variable.text(link)))
    coordinate_names: set[str] = set()
    for coordinates in _coordinates_by_role(dataset).values():
        coordinate_names.update(coordinate.name for coordinate in coordinates)

    def describes_another(variable: Variable) -> bool:
        if is_marked_as_map(variable):
            return False
        return (
            variable.dimensions == (variable.name,)
            or variable.name in coordinate_names
            or variable.name.rpartition("/")[2] in describing_names
            or variable.base_name.endswith(("_bnds", "_bounds"))
        )

    return [
        variable
        for variable in dataset.variables.values()
        if variable.dtype.kind in "biufc" and variable.size > 2 and not describes_another(variable)
    ]


def coordinates_of(dataset: Dataset, variable: Variable) -> list[Variable]:
    """Its latitudes and its longitudes, or nothing unless it has both."""
    coordinates = []
    for of_role in _coordinates_by_role(dataset).values():
        candidates = [other for other in of_role if _belongs_to(other, variable)]
        if not candidates:
            return []
        # Curved grids have x and y beside their real coordinates, so longer names come first.
        coordinates.append(min(candidates, key=has_one_letter_name))
    return coordinates


def _belongs_to(coordinate: Variable, variable: Variable) -> bool:
    """By their dimensions if the file names them, and otherwise by being in one group."""
    if variable.dimensions and coordinate.dimensions:
        return set(coordinate.dimensions) <= set(variable.dimensions)
    return coordinate.name.rpartition("/")[0] == variable.name.rpartition("/")[0]


def is_colatitude(latitude: Variable) -> bool:
    return bool(re.fullmatch(r"theta|colat.*", latitude.base_name))


def is_reversed(coordinate: Variable) -> bool:
    """Whether it says that it counts westwards, or southwards from the equator."""
    units = coordinate.text("units").lower()
    has_reversed_units = re.fullmatch(f"{_SOUTHWARDS}|{_WESTWARDS}", units)
    says_west = coordinate.text("positive").lower() == "west"
    return not is_colatitude(coordinate) and bool(has_reversed_units or says_west)


def theta_and_phi(
    latitude: Variable, latitudes: np.ndarray, longitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In radians, from values of a latitude or colatitude, and of its longitude in like units."""
    units = latitude.text("units")
    if units and not angle_unit(units) and has_one_letter_name(latitude):
        raise S2dwError(
            f"{latitude.path} has {latitude.name} in {units}; expected latitudes in degrees"
        )
    if units:
        in_radians = angle_unit(units) == "rad"
    else:
        in_radians = is_colatitude(latitude) and latitudes.max() < _MOST_RADIANS
    if not in_radians:
        latitudes = np.radians(latitudes)
        longitudes = np.radians(longitudes)
    theta = latitudes if is_colatitude(latitude) else np.pi / 2 - latitudes
    return theta, longitudes


def attributes_of(dataset: Dataset, variable: Variable) -> dict[str, Any]:
    """A variable's attributes, with the file's for any that it lacks."""
    return dataset.attributes | variable.attributes


def attribute_facts(dataset: Dataset, variable: Variable) -> HeaderFacts:
    """The spin, sign convention, units and frame that attributes give."""
    attributes = attributes_of(dataset, variable)
    spin = attributes.get("spin", 0)
    is_valid_spin = isinstance(spin, int | float) and abs(spin) < LARGEST_STATED
    # The attribute "spin" is our own, and our files have healpy's sign of U.
    implied_convention = "cosmo" if "spin" in attributes else ""
    origin = maker(attributes) | beam_in_attributes(attributes) | angle_period(attributes)
    return HeaderFacts(
        spin=int(spin) if is_valid_spin else 0,
        convention=str(attributes.get("polcconv", implied_convention)),
        metadata=units_and_frame(attributes) | origin | vector_names(attributes),
    )


def could_hold_signal(reading: Reading, dataset: Dataset, stacks: list[Stack]) -> bool:
    """False if there are no stacks, or if `field` names a variable that is none of them."""
    all_names = {variable.name.lower() for variable in data_variables(dataset)}
    other_names = all_names - {stack.variable.name.lower() for stack in stacks}
    return bool(stacks) and str(reading.field).lower() not in other_names


def choose_variables(
    reading: Reading, dataset: Dataset, stacks: list[Stack]
) -> tuple[Stack, list[ArrayColumn]]:
    """As `choose_columns`. Two variables in a file that has a spin are one complex map."""
    is_complex_map = "spin" in dataset.attributes and len(stacks) == 2
    if is_complex_map and stacks[0].variable.text(PART_ATTRIBUTE) == PARTS[1]:
        stacks = stacks[::-1]
    stack, columns = choose_columns(reading, stacks, paired=is_complex_map)
    for column in columns:
        _warn_if_all_out_of_range(reading, column)
    return stack, columns


def _warn_if_all_out_of_range(reading: Reading, column: ArrayColumn) -> None:
    """A range may have been left behind when the values were unpacked, or their units changed."""
    if not column.valid or not all(column.shape):
        return
    _, inside = column.sample_rows()
    if np.isfinite(inside).any():
        return
    _, values = replace(column, valid=None).sample_rows()
    if len(np.unique(values[np.isfinite(values)])) > _MOST_FLAGS:
        reading.assume(
            f"has {column.name} outside its valid_range, valid_min or valid_max wherever it was "
            "sampled, and such values are gaps; if that attribute is wrong, remove it"
        )


def variables_of(dataset: Dataset, stack: Stack, columns: list[ArrayColumn]) -> list[Variable]:
    """The variable of each column. One that is named by a place on an axis is the stack's."""
    return [dataset.variables.get(column.name, stack.variable) for column in columns]
