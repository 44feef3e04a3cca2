"""The header of an HDF5 coefficient file: all but the depths' values. Root only.

docs/file-format.md is the specification.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi._version import __version__
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.hdf5 import (
    attach_scales,
    extent_of,
    get_attributes,
    put_attributes,
    readable,
    require_version,
    reserve,
    writable,
)
from s2dw_mpi.io.storage.checksums import array_checksum
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.grids import COEFFICIENT_GRIDS
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .header import Header

FORMAT, VERSION = "s2dw_mpi", 1
TABLES = ("kernels", "split", "scaling", "weights", "chi")
RESERVED = frozenset(
    [
        "format",
        "format_version",
        "band_limit",
        "azimuthal_band_limit",
        "alpha",
        "max_depth",
        "grid",
        "full_resolution",
        "spin",
    ]
)


def require_storable(metadata: Mapping[str, Any]) -> None:
    for name, value in metadata.items():
        numeric = isinstance(value, int | float | tuple | np.number)
        if not (isinstance(name, str) and name and name not in RESERVED):
            raise S2dwError(f"{name!r} cannot be the name of metadata; the format reserves it")
        if not (isinstance(value, str) or (numeric and np.asarray(value).dtype.kind in "biuf")):
            raise S2dwError(f"metadata must be text or numbers, but {name!r} is {value!r}")


def _scales(grid: Grid) -> dict[str, np.ndarray]:
    if grid.is_healpix:
        return {"chi": grid.chi}
    return {"chi": grid.chi, "theta": grid.theta, "phi": grid.phi}


def _small_datasets(file: Any) -> Iterator[Any]:
    yield file["scaling"]
    yield from (file["filters"][name] for name in (*TABLES, "depths", "band_limits"))
    for group in file["depth"].values():
        yield from (group[name] for name in ("chi", "theta", "phi") if name in group)


def create(path: Path, description: Description) -> dict[int, Extent]:
    """Writes all but the values, the metadata and the checksums."""
    bank, extents = description.wavelets, {}
    with writable(path, "w") as file:
        parameters = {
            "format": FORMAT,
            "format_version": VERSION,
            "band_limit": bank.band_limit,
            "azimuthal_band_limit": bank.azimuthal_band_limit,
            "alpha": bank.attributes.get("alpha", math.nan),
            "max_depth": bank.max_depth,
            "grid": description.grid_name,
            "full_resolution": int(description.full_resolution),
            "spin": description.spin,
        }
        put_attributes(file, parameters)
        filters = file.create_group("filters")
        put_attributes(filters, bank.attributes)
        filters["depths"], filters["band_limits"] = list(bank.depths), bank.band_limits
        for name in TABLES:
            filters[name] = getattr(bank, name)
        reserve(
            file, "scaling", description.scaling_shape[description.parts == 1 :], np.dtype("c16")
        )
        for depth in bank.depths:
            group, grid = file.create_group(f"depth/{depth}"), description.grid(depth)
            dataset = reserve(group, "coefficients", description.shape(depth), description.dtype)
            attach_scales(dataset, _scales(grid))
            if grid.is_healpix:
                put_attributes(group, {"nside": grid.nside, "ordering": "RING"})
            extents[depth] = extent_of(dataset)
    return extents


def finish(
    path: Path, description: Description, scaling: np.ndarray, checksums: Mapping[int, str]
) -> None:
    provenance = {
        "software": f"s2dw_mpi {__version__}",
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    with writable(path, "r+") as file:
        put_attributes(file, description.metadata | provenance)
        file["scaling"][...] = scaling.reshape(file["scaling"].shape)
    stamp(path, checksums)


def stamp(path: Path, checksums: Mapping[int, str]) -> None:
    with writable(path, "r+") as file:
        for dataset in _small_datasets(file):
            put_attributes(dataset, {"checksum": array_checksum(dataset[()])})
        for depth, checksum in checksums.items():
            put_attributes(file[f"depth/{depth}/coefficients"], {"checksum": checksum})


def mismatch(path: Path, where: str) -> S2dwError:
    return S2dwError(
        f"{path} is damaged or was edited: {where} fails its checksum. If you edited it, pass "
        "--accept-edits (verify=False), or renew its checksums with s2dw-mpi verify --restamp"
    )


def read(path: Path, verify: bool) -> Header:
    with readable(path) as file:
        attributes = get_attributes(file)
        if attributes.get("format") != FORMAT:
            raise S2dwError(f"{path} is an HDF5 file, but holds no s2dw_mpi coefficients")
        require_version(path, attributes, VERSION)
        for dataset in _small_datasets(file) if verify else ():
            if get_attributes(dataset).get("checksum") != array_checksum(dataset[()]):
                raise mismatch(path, dataset.name)

        scaling = np.atleast_2d(file["scaling"][()]).astype(complex)
        description = Description(
            _read_bank(file["filters"]),
            attributes["grid"],
            bool(attributes["full_resolution"]),
            len(scaling),
            attributes["spin"],
            {name: value for name, value in attributes.items() if name not in RESERVED},
        )
        _check_parameters(attributes, description, scaling)
        datasets = {j: file[f"depth/{j}/coefficients"] for j in description.wavelets.depths}
        for depth, dataset in datasets.items():
            _adopt_grid(description, depth, dataset)
        return Header(
            description,
            scaling,
            {depth: extent_of(dataset) for depth, dataset in datasets.items()},
            {depth: get_attributes(d).get("checksum", "") for depth, d in datasets.items()},
        )


def _read_bank(filters: Any) -> FilterBank:
    depths, limits = filters["depths"][()].tolist(), tuple(filters["band_limits"][()].tolist())
    bank = FilterBank(
        depths=range(depths[0], depths[-1] + 1),
        band_limits=limits,
        attributes=get_attributes(filters),
        **{
            name: filters[name][()].astype(complex if name == "split" else float) for name in TABLES
        },
    )
    count, band_limit = bank.kernels.shape
    if not (
        count == len(limits) == len(bank.depths)
        and 0 < min(limits) <= max(limits) <= band_limit >= len(bank.scaling)
        and bank.weights.shape[1:] == (band_limit,)
        and {len(bank.weights), len(bank.split)} <= {1, count}
        and bank.split.shape[2] % 2
    ):
        raise ValueError("the tables in /filters do not fit one another")
    return Wavelets._from_bank(bank) if bank.attributes.get("family") == "discrete" else bank


def _check_parameters(attributes: dict, description: Description, scaling: np.ndarray) -> None:
    for name in ("band_limit", "azimuthal_band_limit", "max_depth"):
        if attributes[name] != getattr(description.wavelets, name):
            raise ValueError(f"its {name} is {attributes[name]}, which its filters contradict")
    if description.grid_name not in COEFFICIENT_GRIDS:
        raise ValueError(f"its grid is {description.grid_name!r}")
    if scaling.shape != description.scaling_shape or description.parts > 2:
        raise ValueError(f"/scaling has shape {scaling.shape}")


def _adopt_grid(description: Description, depth: int, dataset: Any) -> None:
    grid = description.grid(depth)
    if dataset.ndim == 3 and grid.name in ("equiangular", "gauss-legendre"):
        stored = replace(grid, rings=dataset.shape[1], longitudes=dataset.shape[2])
        scales = tuple(len(dataset.parent[name]) for name in ("theta", "phi"))
        enough = stored.band_limit >= description.wavelets.depth_band_limit(depth)
        description.grids[depth] = stored if enough and scales == stored.shape else grid
    expected = description.shape(depth)
    if dataset.shape != expected or not np.can_cast(dataset.dtype, description.dtype):
        raise ValueError(
            f"{dataset.name} holds {dataset.dtype} of shape {dataset.shape}, "
            f"not {description.dtype} of shape {expected}"
        )
