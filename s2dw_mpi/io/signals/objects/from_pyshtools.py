"""pyshtools' grids and coefficients, which are read as its netCDF and .npy files are."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.datasets import held_variable
from s2dw_mpi.io.containers.variables import Dataset
from s2dw_mpi.io.signals import formats
from s2dw_mpi.io.signals.formats import real_arrays
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.real_harmonics import Convention
from s2dw_mpi.sphere.alm_layout import band_limit_of
from s2dw_mpi.sphere.full_layout import to_full
from s2dw_mpi.sphere.lengths import radius_metadata
from s2dw_mpi.sphere.objects import library_of

from .replacements import Replacement


def probe(reading: Reading, item: Any) -> Loader:
    if hasattr(item, "coeffs") and hasattr(item, "normalization"):
        loader = _probe_coefficients(reading, item)
    else:
        loader = _probe_grids(reading, item)
    # Coefficients have a reference radius r0, and the grids made from them a semi-major axis a.
    loader.metadata |= radius_metadata(getattr(item, "r0", None) or getattr(item, "a", None))
    return loader


def _probe_grids(reading: Reading, item: Any) -> Loader:
    path = reading.path
    grids = _grids_of(item)
    if not grids:
        raise S2dwError(f"{path} holds no signal; expected a grid or a set of coefficients")
    first = next(iter(grids.values()))
    variables = [
        held_variable(path, "lat", first.lats(), ("lat",), {"units": "degrees_north"}),
        held_variable(path, "lon", first.lons(), ("lon",), {"units": "degrees_east"}),
    ]
    for name, grid in grids.items():
        attributes = {"units": grid.units, "grid": _grid_name(grid)}
        variables.append(held_variable(path, name, grid.data, ("lat", "lon"), attributes))
    loader = formats.probe_arrays(reading, Dataset({each.name: each for each in variables}))
    # With the south pole, Driscoll and Healy's grid has room for twice the degrees that it holds.
    if first.lmax + 1 < loader.band_limit:
        loader.band_limit = first.lmax + 1
        loader.metadata["map_band_limit"] = loader.band_limit
    return loader


def grid_names(item: object) -> list[str]:
    """Those by which `field` chooses one of an object's grids."""
    return [name for name in _grids_of(item) if name] if library_of(item) == "pyshtools" else []


def _grids_of(item: Any) -> dict[str, Any]:
    """By name. The classes of gravity and magnetism hold several, such as `rad` and `pot`."""
    grid_class = sys.modules["pyshtools"].SHGrid
    if isinstance(item, grid_class):
        return {"": item}
    return {name: each for name, each in vars(item).items() if isinstance(each, grid_class)}


def _grid_name(grid: Any) -> str:
    if grid.grid == "GLQ":
        return "gauss-legendre"
    return "pole-to-pole" if grid.extend else "driscoll-healy"


def _probe_coefficients(reading: Reading, item: Any) -> Loader:
    if _is_complex_unnormalised(item):
        reading.assume(
            "has complex unnormalised harmonics, which pyshtools expands in two ways; they are "
            "read as its method convert reads them, which is not as its grids do"
        )
        item = item.convert(normalization="4pi")
    attributes = {"normalization": item.normalization, "csphase": item.csphase}
    attributes["units"] = getattr(item, "units", None)  # Gravity's have none.
    variable = held_variable(reading.path, "coeffs", item.coeffs, (), attributes)
    return real_arrays.harmonics_loader(reading, Dataset({"coeffs": variable}), variable)


def _is_complex_unnormalised(item: Any) -> bool:
    return item.kind == "complex" and item.normalization == "unnorm"


def map_like(source: Any, piece: Replacement, metadata: Mapping[str, Any]) -> Any:
    grid = next(each for each in _grids_of(source).values() if each.data is piece.array)
    grid_class = sys.modules["pyshtools"].SHGrid
    result = grid_class.from_array(piece.values, grid=grid.grid)
    result.units = metadata.get("units", grid.units)
    result.name = grid.name
    return result


def placed_like(source: Any, values: np.ndarray) -> Any:
    """Bare values of the shape of the source's grid become such a grid."""
    grid = next(iter(_grids_of(source).values()))
    if values.shape != grid.data.shape:
        return values
    return sys.modules["pyshtools"].SHGrid.from_array(values, grid=grid.grid)


def alm_like(source: Any, alm: np.ndarray, metadata: Mapping[str, Any]) -> Any:
    """A copy of a set of coefficients, without its errors, that holds these a_lm of its size."""
    if alm.ndim == 2 and source.kind == "real":
        raise S2dwError(f"the result is complex, and the {type(source).__name__} is real")
    result = source.copy()
    if _is_complex_unnormalised(source):
        result = source.convert(normalization="4pi")
    convention = Convention(result.normalization, condon_shortley=result.csphase == -1)
    m, l = np.triu_indices(band_limit_of(alm.shape[-1]) or 0)  # in healpy's order
    planes = np.zeros(result.coeffs.shape, complex if source.kind == "complex" else float)
    if source.kind == "complex":
        every_order = to_full(alm)
        factors = convention.complex_factors(l, m)
        planes[0, l, m] = every_order[l * (l + 1) + m] / factors
        planes[1, l, m] = every_order[l * (l + 1) - m] / factors
    else:
        factors = convention.factors(l, m)
        planes[0, l, m] = alm.real / factors
        planes[1, l, m] = -alm.imag / factors
    planes[1, :, 0] = 0
    result.coeffs = planes
    result.errors = None
    result.error_kind = None
    if hasattr(source, "units"):
        result.units = metadata.get("units", source.units)
    if result.normalization != source.normalization:
        return result.convert(normalization=source.normalization)
    return result
