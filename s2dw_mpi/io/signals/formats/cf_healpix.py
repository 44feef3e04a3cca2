"""HEALPix maps in netCDF, as climate models, the CF conventions and xdggs describe them."""

from typing import Any

import ducc0
import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.variables import Dataset, Variable
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import map_loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.io.signals.stacks import Stack, axes_of, choose_columns
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import MAX_NSIDE
from s2dw_mpi.sphere.skymap import healpix_grid_of

from .cf_grids import coordinates_of, data_variables, narrowed, radians, stated_details
from .multi_order import multi_order_loader

_ORDERINGS = (
    "indexing_scheme",
    "healpix_order",
    "ordering",
    "orderingconvention",
    "grib_orderingconvention",
)
_CELLS = ("cell", "cells", "ncells", "cell_ids", "healpix_index", "pixel", "pixels", "pix", "npix")


def _mentions_healpix(attributes: dict[str, Any]) -> bool:
    kinds = ("grid_mapping_name", "grid_name", "standard_name", "grib_gridtype")
    stated = any(str(attributes.get(kind, "")).lower().startswith("healpix") for kind in kinds)
    return stated or "healpix_order" in attributes or "healpix_nside" in attributes


def _description(dataset: Dataset, variable: Variable) -> dict[str, Any]:
    """The attributes that bear on its grid, wherever they are."""
    mapping = dataset.variables.get(variable.text("grid_mapping"))
    sources = (
        [mapping]
        if mapping
        else [v for v in dataset.variables.values() if _mentions_healpix(v.attributes)]
    )
    found = dict(dataset.attributes)
    for source in (*sources, variable):
        found |= {
            k: v
            for k, v in source.attributes.items()
            if k != "standard_name" or source is not variable
        }
    return found


def _cell_axis(dataset: Dataset, variable: Variable) -> int | None:
    stated, shape = _mentions_healpix(_description(dataset, variable)), variable.shape
    for axis, name in enumerate(variable.dimensions):
        named = name.rpartition("/")[2].lower() in _CELLS
        if (stated and _index_of(dataset, name)) or (
            named and (stated or healpix_grid_of(shape[axis]))
        ):
            return axis
    located = [c.size for c in coordinates_of(dataset, variable) if c.is_vector] == [shape[-1]] * 2
    flat = len(shape) == 1 or shape[-2] < shape[-1] / 4
    return len(shape) - 1 if (stated or (located and flat)) and healpix_grid_of(shape[-1]) else None


def _index_of(dataset: Dataset, dimension: str) -> Variable | None:
    """The variable that numbers the pixels."""
    for variable in dataset.variables.values():
        named = variable.base_name in _CELLS or variable.text("standard_name") == "healpix_index"
        if named and variable.dimensions == (dimension,) and variable.dtype.kind in "iuf":
            return variable
    return None


def _ordering_of(coordinates: list[Variable], grid: Grid) -> str | None:
    """What the pixels' own latitudes and longitudes show, or None if they are not HEALPix's."""
    theta, phi = radians(coordinates[0], [c.vector().head() for c in coordinates])
    for scheme in ("RING", "NEST")[: 1 + (grid.nside.bit_count() == 1)]:
        angles = ducc0.healpix.Healpix_Base(grid.nside, scheme).pix2ang(np.arange(len(theta)))
        misses = np.hypot(angles[:, 0] - theta, np.sin((angles[:, 1] - phi) / 2))
        if misses.max() < 0.01 / grid.nside + 1e-6:
            return scheme
    return None


def probe(reading: Reading, dataset: Dataset) -> Loader | None:
    stacks = [
        Stack(variable, (axis,), axes_of(dataset, variable, (axis,)))
        for variable in data_variables(dataset)
        if variable.base_name not in _CELLS
        and variable.text("standard_name") != "healpix_index"
        and (axis := _cell_axis(dataset, variable)) is not None
    ]
    if not narrowed(reading, dataset, stacks):
        return None
    stack, columns = choose_columns(
        reading, stacks, "spin" in dataset.attributes and len(stacks) == 2
    )
    variable, length = stack.variable, columns[0].shape[0]
    stated, details = _description(dataset, variable), stated_details(dataset, variable)
    ordering = next((str(stated[name]).lower() for name in _ORDERINGS if name in stated), None)
    index = _index_of(dataset, variable.dimensions[stack.own[0]]) if variable.dimensions else None
    if index and ordering == "nuniq":
        return multi_order_loader(reading, index.vector(), columns, **details)
    if ordering == "zuniq":
        raise S2dwError(f"{reading.path} has the indexing scheme zuniq; save it as nested or nuniq")

    grid = _stated_grid(reading, stated) or healpix_grid_of(length)
    if not grid or (not index and length != grid.shape[0]):
        raise S2dwError(
            f"{reading.path} has {length} HEALPix cells, which are not the whole sphere, and needs "
            "both a refinement_level and a healpix_index to place them"
        )
    coordinates = coordinates_of(dataset, variable)
    if not ordering and [c.size for c in coordinates] == [length] * 2 and length == grid.shape[0]:
        if not (ordering := _ordering_of(coordinates, grid)):
            return None
        index = None
    pixels = index.vector() if index and _mentions_healpix(stated) else None
    return map_loader(
        reading, grid, columns, nested=reading.is_nested(ordering), pixels=pixels, **details
    )


def _stated_grid(reading: Reading, stated: dict[str, Any]) -> Grid | None:
    for name in ("healpix_nside", "nside", "refinement_level", "healpix_level", "level"):
        if name in stated and _mentions_healpix(stated):
            value = stated[name]
            allowed = range(1, MAX_NSIDE + 1) if "nside" in name else range(MAX_NSIDE.bit_length())
            if value not in allowed:
                raise S2dwError(
                    f"{reading.path} has {name} = {value}; nside can be from 1 to {MAX_NSIDE}"
                )
            return Grid.healpix(int(value) if "nside" in name else 2 ** int(value))
    return None
