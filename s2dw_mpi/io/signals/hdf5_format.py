"""Signals in HDF5 and netCDF-4 files, whose coordinates tell their grid."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import hdf5
from s2dw_mpi.io.containers.columns import list_columns
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import Grid, SkyMap

from .arrays import ArrayColumn, array_loader, is_gridded, split_fields, whole_column
from .loader import Loader
from .options import ReadOptions, choose_fields
from .writing import StoredMap, arrange

_LATITUDES = ("theta", "colatitude", "lat", "latitude", "y")
_LONGITUDES = ("phi", "lon", "longitude", "x")


def probe(path: Path, options: ReadOptions) -> Loader:
    with hdf5.readable(path) as file:
        datasets: list[Any] = []
        file.visititems(lambda _, node: datasets.append(node) if _is_data(node) else None)
        if not datasets:
            raise S2dwError(f"{path} holds no dataset that could be a map or a_lm")
        fields = [(d, column) for d in datasets for column in _fields(path, d, options)]
        names = [column.name for _, column in fields]
        if len(datasets) > 1 and options.field is None and not options.spin:
            raise S2dwError(
                f"{path} holds several datasets; pass --field with {list_columns(names)}"
            )
        paired = len(fields) == 2 and fields[0][1].dtype.kind == "c"
        names = names if len(datasets) > 1 or len(names) == 1 else [""] * len(names)
        chosen = [fields[i] for i in choose_fields(path, names, options, paired)]
        dataset, columns = chosen[0][0], [column for _, column in chosen]
        attributes = _attributes(file) | _attributes(dataset)

        details: dict[str, Any] = {"spin": int(attributes.get("spin", 0))}
        details["metadata"] = {k: str(attributes[k]) for k in ("units", "frame") if k in attributes}
        stated = {"ordering": attributes.get("ordering"), "map_grid": attributes.get("grid")}
        given: dict[str, Any] = {
            name: getattr(options, name) or value for name, value in stated.items()
        }
        options = replace(options, **given)
        if len(columns[0].shape) == 2 and (axes := _coordinates(dataset, columns[0].shape)):
            theta, phi, transposed = axes
            if transposed:
                columns = [replace(c, shape=c.shape[::-1], axis=c.axis + 1) for c in columns]
            options, details["repeated"] = _locate(path, theta, phi, options)
        return array_loader(path, list(columns), options, **details)


def _attributes(node: Any) -> dict[str, Any]:
    """netCDF stores a number as an array of one."""
    found = hdf5.get_attributes(node).items()
    return {k.lower(): v[0] if isinstance(v, tuple) and len(v) == 1 else v for k, v in found}


def _base_name(node: Any) -> str:
    return str(node.name).rsplit("/", 1)[-1].lower()


def _is_data(node: Any) -> bool:
    if not isinstance(node, h5py.Dataset) or node.dtype.kind not in "biufc" or not node.ndim:
        return False
    coordinate = node.is_scale or (node.ndim == 1 and _base_name(node) in _LATITUDES + _LONGITUDES)
    return node.size > 2 and not coordinate and not _base_name(node).endswith(("_bnds", "_bounds"))


def _fields(path: Path, dataset: Any, options: ReadOptions) -> list[ArrayColumn]:
    attributes = _attributes(dataset)
    blanks = [attributes.get(name) for name in ("_fillvalue", "missing_value")]
    column = whole_column(
        path,
        dataset,
        name=dataset.name.lstrip("/"),
        dataset=dataset.name,
        scale=float(attributes.get("scale_factor", 1)),
        zero=float(attributes.get("add_offset", 0)),
        blanks=tuple(blank for blank in blanks if isinstance(blank, int | float)),
    )
    located = _coordinates(dataset, dataset.shape[-2:]) is not None
    return split_fields(column, located or is_gridded(options.map_grid or attributes.get("grid")))


def _coordinates(
    dataset: Any, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, bool] | None:
    """theta and phi in radians, and whether longitude is the first axis."""
    near = [node for node in dataset.parent.values() if getattr(node, "ndim", 0) == 1]
    found: list[Any] = [
        next((n for n in near if _base_name(n) in names), None)
        for names in (_LATITUDES, _LONGITUDES)
    ]
    if found[0] is None or found[1] is None or sorted(shape) != sorted(map(len, found)):
        return None
    theta, phi = (np.asarray(node[()], float) for node in found)
    if _base_name(found[0]) in ("lat", "latitude", "y"):
        theta, phi = np.radians(90 - theta), np.radians(phi)
    elif theta.max() > 1.01 * np.pi:
        theta, phi = np.radians(theta), np.radians(phi)
    return theta, phi, shape != (len(theta), len(phi))


def _locate(
    path: Path, theta: np.ndarray, phi: np.ndarray, options: ReadOptions
) -> tuple[ReadOptions, bool]:
    """The options that these coordinates stand for, and whether the first longitude is repeated."""
    tolerance, turned = 0.01 * np.pi / len(theta), np.unwrap(phi - phi[0])
    repeated = bool(abs(turned[-1] - 2 * np.pi) < tolerance)
    count = len(phi) - repeated
    if np.abs(turned - 2 * np.pi * np.arange(len(phi)) / count).max() > tolerance:
        raise S2dwError(
            f"{path}: its longitudes do not go eastwards round the sphere in equal steps"
        )
    for name in (options.map_grid, "equiangular", "pole-to-pole", "mw", "gauss-legendre"):
        kind = "equiangular" if name == "cell-centred" else name
        if kind and np.abs(Grid(kind, len(theta), count).theta - np.sort(theta)).max() < tolerance:
            first = (
                np.degrees(phi[0]) if options.first_longitude is None else options.first_longitude
            )
            located: dict[str, Any] = {
                "first_longitude": float(first),
                "south_first": bool(theta[0] > theta[-1]),
            }
            return replace(options, map_grid=kind, **located), repeated
    raise S2dwError(
        f"{path}: its latitudes are not those of a cell-centred, pole-to-pole, MW or "
        "Gauss-Legendre grid over the whole sphere"
    )


def write_map(output: Output, sky: SkyMap, nested: bool) -> None:
    stored = arrange(sky, nested)
    stored.write(output, output.on_root(lambda partial: _lay_out(partial, sky, stored)))


def _lay_out(path: Path, sky: SkyMap, stored: StoredMap) -> Extent:
    grid, shape, flipped = sky.grid, stored.shape, stored.south_first
    attributes: dict[str, Any] = {
        name: sky.metadata[name] for name in ("units", "frame") if name in sky.metadata
    }
    with hdf5.writable(path, "w") as file:
        dataset = hdf5.reserve(file, "map", shape, sky.values.dtype)
        if grid.is_healpix:
            attributes |= {"nside": grid.nside, "ordering": stored.ordering}
        else:
            phi = grid.phi0 + 2 * np.pi * np.arange(shape[1]) / grid.longitudes
            hdf5.attach_scales(dataset, {"theta": grid.theta[:: -1 if flipped else 1], "phi": phi})
        hdf5.put_attributes(dataset, attributes | {"grid": grid.name, "spin": sky.spin})
        return hdf5.extent_of(dataset)
