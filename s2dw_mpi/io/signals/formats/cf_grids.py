"""Latitude-longitude grids with coordinates: CF netCDF, GMT's grids, HDF5 and MATLAB files."""

from dataclasses import replace

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.variables import ArrayColumn, Dataset, Variable
from s2dw_mpi.io.signals.arrangement import MOST_SAMPLES, Arrangement, locate
from s2dw_mpi.io.signals.labels import Labels, layout_of
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import map_loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.stacks import Stack

from .cf_labels import COORDINATE_ATTRIBUTES, labels_of, with_labels
from .cf_refusals import refuse_other_grids, refuse_projected
from .cf_variables import (
    attribute_facts,
    choose_variables,
    coordinates_of,
    could_hold_signal,
    data_variables,
    is_colatitude,
    is_marked_as_map,
    is_reversed,
    theta_and_phi,
    variables_of,
)


def probe(reading: Reading, dataset: Dataset) -> Loader | None:
    stacks = []
    coordinates_by_name = {}
    for variable in data_variables(dataset):
        coordinates = _as_vectors(coordinates_of(dataset, variable))
        coordinates_by_name[variable.name] = coordinates
        axes = _signal_axes(variable, coordinates)
        if axes:
            if _could_be_transposed(variable, axes) and reading.axis_order == "lon-lat":
                axes = axes[::-1]
            stacks.append(Stack.of(dataset, variable, axes))
    if not could_hold_signal(reading, dataset, stacks):
        refuse_other_grids(reading, dataset)
        return None

    stack, columns = choose_variables(reading, dataset, stacks)
    refuse_projected(reading, dataset, stack.variable)
    coordinates = coordinates_by_name[stack.variable.name]
    coordinate_names = set()
    for column in columns:
        for coordinate in coordinates_by_name.get(column.name, coordinates):
            coordinate_names.add(coordinate.name)
    if len(coordinate_names) > 2:
        raise S2dwError(f"{reading.path}: the two fields of a complex signal must be on one grid")
    if max(columns[0].shape) > MOST_SAMPLES:
        raise S2dwError(f"{reading.path} claims a grid of {columns[0].shape}, which is too large")

    _settle_axis_order(reading, stack)
    arrangement = _arrangement(reading, dataset, stack.variable, coordinates)
    facts = attribute_facts(dataset, stack.variable).with_metadata(arrangement.metadata)
    loader = map_loader(reading, arrangement.grid, columns, facts)
    return with_labels(loader, _labels(reading, dataset, stack, columns, arrangement))


def _labels(
    reading: Reading,
    dataset: Dataset,
    stack: Stack,
    columns: list[ArrayColumn],
    arrangement: Arrangement,
) -> Labels | None:
    placing = coordinates_of(dataset, stack.variable)
    if is_marked_as_map(stack.variable) and is_colatitude(placing[0]):
        return None  # The theta and phi of our own HDF5 maps are not for netCDF.
    layout = layout_of(arrangement.grid, arrangement)
    if reading.first_longitude is not None:
        layout = ""
    variables = variables_of(dataset, stack, columns)
    placing = _marked_for_cf(placing)
    return labels_of(dataset, variables, stack.signal_axes, layout=layout, placing=placing)


def _marked_for_cf(coordinates: list[Variable]) -> list[Variable]:
    """CF and CDO know a latitude and a longitude by their units, so these are added if need be."""
    latitude, longitude = coordinates
    if latitude.text("units") or longitude.text("units") or is_colatitude(latitude):
        return coordinates
    marked = []
    for coordinate, marks in zip(coordinates, COORDINATE_ATTRIBUTES.values(), strict=True):
        marked.append(replace(coordinate, stored_attributes=coordinate.stored_attributes | marks))
    return marked


def _as_vectors(coordinates: list[Variable]) -> list[Variable]:
    """Puts vectors in place of the two matrices that meshgrid makes. Others are left alone."""
    if not all(len(matrix.shape) == 2 and not matrix.is_vector for matrix in coordinates):
        return coordinates
    vectors = []
    for matrix in coordinates:
        _, rows = matrix.column((0, 1)).sample_rows()
        varying_axes = [axis for axis in (0, 1) if np.ptp(rows, axis).any()]
        if len(varying_axes) != 1:
            return coordinates
        axis = varying_axes[0]
        shape = (matrix.shape[0], 1) if axis == 0 else (1, matrix.shape[1])
        vectors.append(replace(matrix, shape=shape, dimensions=matrix.dimensions[axis : axis + 1]))
    return vectors


def _signal_axes(variable: Variable, coordinates: list[Variable]) -> tuple[int, ...]:
    """The axes of latitude and of longitude, or none if the variable is not on such a grid."""
    if not coordinates or not all(coordinate.is_vector for coordinate in coordinates):
        return ()
    latitude, longitude = coordinates
    if variable.dimensions and len(latitude.dimensions) == len(longitude.dimensions) == 1:
        if latitude.dimensions == longitude.dimensions:
            return ()
        return tuple(variable.dimensions.index(each.dimensions[0]) for each in coordinates)

    # Without named dimensions, the lengths must tell. The last two axes are the likeliest.
    last = len(variable.shape) - 1
    if last < 1:
        return ()
    for rows, columns in ((last - 1, last), (last, last - 1), (0, 1), (1, 0)):
        if variable.shape[rows] == latitude.size and variable.shape[columns] == longitude.size:
            return rows, columns
    return ()


def _could_be_transposed(variable: Variable, axes: tuple[int, ...]) -> bool:
    return not variable.dimensions and variable.shape[axes[0]] == variable.shape[axes[1]]


def _settle_axis_order(reading: Reading, stack: Stack) -> None:
    if not _could_be_transposed(stack.variable, stack.signal_axes):
        reading.confirm_axis_order(*stack.signal_axes)
    elif not reading.take("axis_order"):
        reading.assume(
            "has as many latitudes as longitudes, and its rows are taken as latitudes; pass "
            "`axis_order='lat-lon'` or `axis_order='lon-lat'`"
        )


def _arrangement(
    reading: Reading, dataset: Dataset, variable: Variable, coordinates: list[Variable]
) -> Arrangement:
    latitude, longitude = coordinates
    latitudes = latitude.vector().read_all()
    longitudes = longitude.vector().read_all()
    first_longitude = reading.take("first_longitude")
    if is_reversed(latitude):
        latitudes = -latitudes
        reading.assume(
            f"has {latitude.name} in degrees south, which is taken at its word; if it counts "
            "northwards, correct its units"
        )
    if is_reversed(longitude) and first_longitude is None:
        reading.assume(
            f"has {longitude.name} in degrees west, which is taken at its word; if it counts "
            f"eastwards, pass `first_longitude={longitudes[0]:g}`"
        )
        longitudes = -longitudes
    theta, phi = theta_and_phi(latitude, latitudes, longitudes)
    if first_longitude is not None:
        phi += np.radians(first_longitude) - phi[0]
    stated_grid = variable.text("grid") or dataset.attributes.get("grid")
    return locate(reading.path, theta, phi, preferred=[reading.map_grid, stated_grid])
