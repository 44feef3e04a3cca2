"""Latitude-longitude grids with coordinates: CF netCDF, GMT's grids, HDF5 and MATLAB files."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.variables import Dataset, Variable
from s2dw_mpi.io.signals.arrangement import MOST_SAMPLES, locate
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import map_loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.io.signals.stacks import Stack, axes_of, choose_columns

# Each coordinate's usual names, and the units by which CF knows it.
_KNOWN = {
    "latitude": (r"theta|colat(itude)?|(g|c|nav_)?lat(itude)?s?|y", r"degrees?_?n(orth)?"),
    "longitude": (r"phi|(g|c|nav_)?lon(g|gitude)?s?|x", r"degrees?_?e(ast)?"),
}


def role(variable: Variable) -> str | None:
    """Whether a variable is "latitude" or "longitude"."""
    for name, (names, units) in _KNOWN.items():
        stated = variable.text("standard_name") == name or re.fullmatch(
            units, variable.text("units"), re.I
        )
        # A matrix that is just called x or y may well be the signal.
        named = re.fullmatch(names, variable.base_name) and (
            variable.is_vector or len(variable.base_name) > 1
        )
        if variable.dtype.kind in "iuf" and (stated or named):
            return name
    return None


def data_variables(dataset: Dataset) -> list[Variable]:
    """Those that could hold a signal, and do not describe another."""
    links = ("bounds", "climatology", "coordinates", "grid_mapping")
    helpers = {
        w for v in dataset.variables.values() for link in links for w in v.text(link).split()
    }
    return [
        v
        for v in dataset.variables.values()
        if v.dtype.kind in "biufc"
        and v.size > 2
        and v.dimensions != (v.name,)
        and not role(v)
        and v.name.rpartition("/")[2] not in helpers
        and not v.base_name.endswith(("_bnds", "_bounds"))
    ]


def coordinates_of(dataset: Dataset, variable: Variable) -> list[Variable]:
    """Its latitudes and longitudes, or nothing."""
    group, found = variable.name.rpartition("/")[0], []
    for wanted in _KNOWN:
        near = [
            other
            for other in dataset.variables.values()
            if role(other) == wanted
            and (
                set(other.dimensions) <= set(variable.dimensions)
                if variable.dimensions and other.dimensions
                else other.name.rpartition("/")[0] == group
            )
        ]
        # Curved grids have x and y beside their real coordinates.
        found += sorted(near, key=lambda other: len(other.base_name) == 1)[:1]
    return found if len(found) == 2 else []


def radians(latitude: Variable, values: list[np.ndarray]) -> list[np.ndarray]:
    """theta and phi, from values of this latitude and of its longitude."""
    is_colatitude = re.fullmatch(r"theta|colat.*", latitude.base_name)
    stated = latitude.text("units").lower()
    if stated and not stated.startswith(("deg", "rad")) and len(latitude.base_name) == 1:
        raise S2dwError(
            f"{latitude.path} has {latitude.name} in {stated}; expected latitudes in degrees"
        )
    in_radians = stated.startswith("rad") or (
        not stated and is_colatitude and values[0].max() < 1.01 * np.pi
    )
    first, phi = values if in_radians else map(np.radians, values)
    return [first if is_colatitude else np.pi / 2 - first, phi]


def stated_details(dataset: Dataset, variable: Variable) -> dict[str, Any]:
    """The spin, sign convention, units and frame that attributes give."""
    attributes = dataset.attributes | variable.attributes
    spin = attributes.get("spin", 0)
    own_complex = "cosmo" if "spin" in attributes else ""
    return {
        "spin": int(spin) if isinstance(spin, int | float) and abs(spin) < 2**20 else 0,
        "convention": str(attributes.get("polcconv", own_complex)),
        "metadata": {
            name: str(attributes[name]) for name in ("units", "frame") if name in attributes
        },
    }


def narrowed(reading: Reading, dataset: Dataset, stacks: list[Stack]) -> list[Stack]:
    """Nothing, if `field` names a variable of some other kind."""
    others = {v.name.lower() for v in data_variables(dataset)} - {
        s.variable.name.lower() for s in stacks
    }
    return [] if str(reading.field).lower() in others else stacks


def _own_axes(variable: Variable, coordinates: list[Variable]) -> tuple[int, ...]:
    """Those of latitude and of longitude."""
    if not coordinates or not all(c.is_vector for c in coordinates):
        return ()
    if variable.dimensions and all(len(c.dimensions) == 1 for c in coordinates):
        axes = tuple(variable.dimensions.index(c.dimensions[0]) for c in coordinates)
        return axes if axes[0] != axes[1] else ()
    last, lengths = len(variable.shape) - 1, tuple(c.size for c in coordinates)
    pairs = [(last - 1, last), (last, last - 1), (0, 1), (1, 0)] if last > 0 else []
    return next((p for p in pairs if tuple(variable.shape[i] for i in p) == lengths), ())


def _separable(coordinates: list[Variable]) -> list[Variable]:
    """Vectors in place of the two matrices that meshgrid makes."""
    if not all(len(c.shape) == 2 and not c.is_vector for c in coordinates):
        return coordinates
    vectors = []
    for coordinate in coordinates:
        rows = coordinate.column((0, 1)).sample_rows()[1]
        along = [axis for axis in (0, 1) if np.ptp(rows, axis).any()]
        if len(along) != 1:
            return coordinates
        shape = tuple(n if axis in along else 1 for axis, n in enumerate(coordinate.shape))
        dimensions = coordinate.dimensions[along[0] : along[0] + 1]
        vectors.append(replace(coordinate, shape=shape, dimensions=dimensions))
    return vectors


def probe(reading: Reading, dataset: Dataset) -> Loader | None:
    stacks, found = [], {}
    for variable in data_variables(dataset):
        found[variable.name] = _separable(coordinates_of(dataset, variable))
        if own := _own_axes(variable, found[variable.name]):
            if not variable.dimensions and len({variable.shape[i] for i in own}) == 1:
                own = own[:: -1 if reading.axis_order == "lon-lat" else 1]
            stacks.append(Stack(variable, own, axes_of(dataset, variable, own)))
    if not narrowed(reading, dataset, stacks):
        _refuse_scattered(reading, dataset, found)
        return None
    stack, columns = choose_columns(
        reading, stacks, "spin" in dataset.attributes and len(stacks) == 2
    )
    variable, coordinates = stack.variable, found[stack.variable.name]
    if len({c.name for column in columns for c in found.get(column.name, coordinates)}) > 2:
        raise S2dwError(f"{reading.path}: the two fields of a complex signal must be on one grid")
    if max(columns[0].shape) > MOST_SAMPLES:
        raise S2dwError(f"{reading.path} claims a grid of {columns[0].shape}, which is too large")
    if not variable.dimensions and len(set(columns[0].shape)) == 1 and not reading.axis_order:
        reading.assume(
            "has as many latitudes as longitudes, and its rows are taken as latitudes; pass "
            "`axis_order='lat-lon'` or `axis_order='lon-lat'`"
        )
    theta, phi = radians(coordinates[0], [c.vector().read_all() for c in coordinates])
    if reading.first_longitude is not None:
        phi += np.radians(reading.first_longitude) - phi[0]
    name = reading.map_grid or variable.text("grid") or dataset.attributes.get("grid")
    arrangement, details = locate(reading.path, theta, phi, name), stated_details(dataset, variable)
    details["metadata"] |= arrangement.metadata
    return map_loader(reading, arrangement.grid, columns, **details)


def _refuse_scattered(reading: Reading, dataset: Dataset, found: dict[str, list[Variable]]) -> None:
    """Samples that each have their own place must not pass for a bare array."""
    for name, coordinates in found.items():
        variable = dataset.variables[name]
        meant = reading.field is None or str(reading.field).lower() == name.lower()
        if meant and coordinates and len({c.shape for c in coordinates}) == 1:
            shape = coordinates[0].shape
            if variable.shape[-len(shape) :] == shape:
                raise S2dwError(
                    f"{reading.path} has {name} on a reduced, curved or unstructured grid; regrid "
                    "it to a regular or HEALPix one, as with cdo remapcon,r360x180"
                )
