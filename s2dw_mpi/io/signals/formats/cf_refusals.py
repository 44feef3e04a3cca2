"""Variables whose coordinates show that they are no maps, and must not pass for bare arrays."""

import re

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.variables import Dataset, Variable
from s2dw_mpi.io.signals.reading import Reading

from .cf_variables import (
    coordinate_role,
    coordinates_of,
    data_variables,
    has_one_letter_name,
    is_marked_as_map,
)

_REGRID = "regrid it to a regular or HEALPix one, as with cdo remapcon,r360x180"
# The attributes in which CDO, its earlier releases and cfgrib give the kind of grid.
_GRID_TYPES = ("cdi_grid_type", "grid_type", "grib_gridtype")


def refuse_other_grids(reading: Reading, dataset: Dataset) -> None:
    """For a file in which no map was found. Raises `S2dwError` if its variables say why."""
    variables = data_variables(dataset)
    named = [each for each in variables if each.name.lower() == str(reading.field).lower()]
    # The largest is the likeliest to be meant.
    for variable in sorted(named or variables, key=lambda each: each.size, reverse=True)[:1]:
        _refuse_spectral(variable)
        refuse_projected(reading, dataset, variable)
        _refuse_scattered(dataset, variable)
        if not reading.map_grid and not is_marked_as_map(variable):
            _refuse_section(dataset, variable)


def refuse_projected(reading: Reading, dataset: Dataset, variable: Variable) -> None:
    """Refuses axes that are not the true latitude and longitude, unless `map_grid` vouches."""
    coordinates = coordinates_of(dataset, variable)
    is_geographic = any(
        each.text("standard_name") == "latitude" and each.is_vector for each in coordinates
    )
    if reading.map_grid or is_geographic:
        return
    mapping = dataset.beside(variable, variable.grid_mapping)
    projection = mapping.text("grid_mapping_name") if mapping else ""
    if projection.startswith("rotated") or any(map(_is_rotated, _axes_of(dataset, variable))):
        raise S2dwError(f"{variable.path} has {variable.name} on a rotated grid; {_REGRID}")
    has_named_latitudes = bool(coordinates) and not has_one_letter_name(coordinates[0])
    if projection not in ("", "latitude_longitude", "healpix") and not has_named_latitudes:
        raise S2dwError(
            f"{variable.path} has {variable.name} on a grid in the projection {projection}; "
            f"{_REGRID}"
        )


def _axes_of(dataset: Dataset, variable: Variable) -> list[Variable]:
    return [dataset.variables[name] for name in variable.dimensions if name in dataset.variables]


def _is_rotated(axis: Variable) -> bool:
    return (
        axis.text("standard_name") in ("grid_latitude", "grid_longitude")
        or bool(re.fullmatch(r"s?r(ot_?)?(lat|lon)", axis.base_name))
        or bool(re.search(r"\brotated", axis.text("long_name"), re.IGNORECASE))
    )


def _refuse_spectral(variable: Variable) -> None:
    kinds = [variable.text(name).lower() for name in _GRID_TYPES]
    if "spectral" in kinds or "sh" in kinds or variable.dimensions[-2:] == ("nsp", "nc2"):
        raise S2dwError(
            f"{variable.path} has {variable.name} as a weather model's spectral coefficients, "
            "whose signs and normalisation are not those of a_lm; make it a map, as with cdo sp2gp"
        )


def _refuse_scattered(dataset: Dataset, variable: Variable) -> None:
    """Refuses samples that each have their own place."""
    coordinates = coordinates_of(dataset, variable)
    if not coordinates:
        return
    latitude, longitude = coordinates
    if latitude.shape == longitude.shape == variable.shape[-len(latitude.shape) :]:
        raise S2dwError(
            f"{variable.path} has {variable.name} on a reduced, curved or unstructured grid; "
            f"{_REGRID}"
        )


def _refuse_section(dataset: Dataset, variable: Variable) -> None:
    """Refuses a variable that has an axis of latitude or of longitude, and not both."""
    axes = [axis for axis in _axes_of(dataset, variable) if not has_one_letter_name(axis)]
    roles = {coordinate_role(axis) for axis in axes if axis.size > 1} - {None}
    if len(roles) != 1:
        return
    (role,) = roles
    other_role, mean = ("longitude", "zonal") if role == "latitude" else ("latitude", "meridional")
    raise S2dwError(
        f"{variable.path} has {variable.name} along {role} but has no coordinate of {other_role} "
        f"for it, as in a {mean} mean or a section; a map needs both"
    )
