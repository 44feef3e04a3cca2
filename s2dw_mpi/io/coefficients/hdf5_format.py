"""The header of an HDF5 coefficient file: all but the depths' values. Root only.

docs/reference/file-format.md is the specification.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi._choices import COEFFICIENT_GRIDS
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
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .header import Header
from .old_masking import DIPOLE_ENTRY, ZEROS_ENTRY, OldMasking, take_old_masking
from .stored_masks import MaskLayout, StoredMask

FORMAT = "s2dw_mpi"
# A file has the lowest version that can say what it holds, so that older releases read it too.
FIRST_VERSION = 1
VERSION = 2  # has masks, and no entry of its metadata changes what the values mean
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
        if not (isinstance(name, str) and name and name not in RESERVED):
            raise S2dwError(f"{name!r} cannot be the name of metadata; the format reserves it")
        if not (isinstance(value, str) or _is_numeric(value)):
            raise S2dwError(f"metadata must be text or numbers, but {name!r} is {value!r}")


def _is_numeric(value: object) -> bool:
    if not isinstance(value, int | float | tuple | np.number):
        return False
    return np.asarray(value).dtype.kind in "biuf"


def _scales(grid: Grid) -> dict[str, np.ndarray]:
    if grid.is_healpix:
        return {"chi": grid.chi}
    return {"chi": grid.chi, "theta": grid.theta, "phi": grid.phi}


def _small_datasets(file: Any) -> Iterator[Any]:
    yield file["scaling"]
    yield from (file["filters"][name] for name in (*TABLES, "depths", "band_limits"))
    for group in file["depth"].values():
        yield from (group[name] for name in ("chi", "theta", "phi") if name in group)


def create(path: Path, description: Description, dtype: np.dtype) -> dict[int, Extent]:
    """Writes all but the values, which will have this type, the metadata and the checksums."""
    bank = description.wavelets
    extents = {}
    with writable(path, "w") as file:
        parameters = {
            "format": FORMAT,
            "format_version": FIRST_VERSION,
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
        filters["depths"] = list(bank.depths)
        filters["band_limits"] = bank.band_limits
        for name in TABLES:
            filters[name] = getattr(bank, name)
        parts, size = description.scaling_shape
        reserve(file, "scaling", (size,) if parts == 1 else (parts, size), np.dtype("c16"))
        for depth in bank.depths:
            group = file.create_group(f"depth/{depth}")
            grid = description.grid(depth)
            dataset = reserve(group, "coefficients", description.shape(depth), dtype)
            attach_scales(dataset, _scales(grid))
            if grid.is_healpix:
                put_attributes(group, {"nside": grid.nside, "ordering": "RING"})
            extents[depth] = extent_of(dataset)
    return extents


def reserve_masks(
    path: Path, description: Description, sky_grid: Grid | None, *, has_kept: bool
) -> MaskLayout:
    """Makes room for the masks, in place of any that a killed run has left."""
    sky = None
    kept = {}
    byte = np.dtype(np.uint8)
    with writable(path, "r+") as file:
        file.pop("mask", None)
        if sky_grid:
            dataset = reserve(file, "mask", sky_grid.shape, byte)
            sizes = {"rings": sky_grid.rings, "longitudes": sky_grid.longitudes}
            put_attributes(dataset, {"grid": sky_grid.name, **sizes, "phi0": sky_grid.phi0})
            sky = StoredMask(path, sky_grid, extent_of(dataset))
        if has_kept:
            for depth in description.wavelets.depths:
                group = file[f"depth/{depth}"]
                grid = description.grid(depth)
                dataset = reserve(group, "kept", description.shape(depth), byte)
                for axis, name in enumerate(_scales(grid)):
                    dataset.dims[axis].attach_scale(group[name])
                kept[depth] = StoredMask(path, grid, extent_of(dataset))
    return MaskLayout(sky, kept)


def finish(
    path: Path, description: Description, scaling: np.ndarray, checksums: Mapping[Extent, str]
) -> None:
    """Writes the metadata, the scaling part and the checksums."""
    provenance = {
        "software": f"s2dw_mpi {__version__}",
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    has_masks = len(checksums) > len(description.wavelets.depths)
    # A user's own entries of these names would mean something in the first version.
    has_old_names = DIPOLE_ENTRY in description.metadata or ZEROS_ENTRY in description.metadata
    version = VERSION if has_masks or has_old_names else FIRST_VERSION
    with writable(path, "r+") as file:
        put_attributes(file, description.metadata | provenance | {"format_version": version})
        file["scaling"][...] = scaling.reshape(file["scaling"].shape)
    stamp(path, checksums)


def stamp(path: Path, checksums: Mapping[Extent, str]) -> None:
    """Records the checksums of the large datasets, and works out those of the small ones."""
    with writable(path, "r+") as file:
        for dataset in _small_datasets(file):
            put_attributes(dataset, {"checksum": array_checksum(dataset[()])})
        for extent, checksum in checksums.items():
            put_attributes(file[extent.dataset], {"checksum": checksum})


def mismatch(path: Path, where: str) -> S2dwError:
    return S2dwError(
        f"{path} is damaged or was edited: {where} fails its checksum; if you edited it, pass "
        "`verify=False`; the option restamp of s2dw-mpi verify renews its checksums"
    )


def read(path: Path, *, verify: bool) -> Header:
    with readable(path) as file:
        attributes = get_attributes(file)
        if attributes.get("format") != FORMAT:
            raise S2dwError(f"{path} is an HDF5 file, but holds no s2dw_mpi coefficients")
        require_version(path, attributes, VERSION)
        if verify:
            _verify_small_datasets(path, file)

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
        old_masking = OldMasking()
        if attributes["format_version"] == FIRST_VERSION:
            old_masking = take_old_masking(path, description.metadata, description.parts)
        datasets = {j: file[f"depth/{j}/coefficients"] for j in description.wavelets.depths}
        for depth, dataset in datasets.items():
            _adopt_grid(description, depth, dataset)
        return Header(
            description,
            scaling,
            {depth: extent_of(dataset) for depth, dataset in datasets.items()},
            {depth: _checksum_of(dataset) for depth, dataset in datasets.items()},
            _read_masks(path, file, description),
            old_masking,
        )


def _checksum_of(dataset: Any) -> str:
    return str(get_attributes(dataset).get("checksum", ""))


def _verify_small_datasets(path: Path, file: Any) -> None:
    for dataset in _small_datasets(file):
        if _checksum_of(dataset) != array_checksum(dataset[()]):
            raise mismatch(path, dataset.name)


def _read_masks(path: Path, file: Any, description: Description) -> MaskLayout:
    def stored(dataset: Any, grid: Grid, shape: tuple[int, ...]) -> StoredMask:
        if dataset.shape != shape or dataset.dtype != np.uint8:
            raise ValueError(f"{dataset.name} must hold bytes of shape {shape}")
        return StoredMask(path, grid, extent_of(dataset), _checksum_of(dataset))

    if get_attributes(file)["format_version"] == FIRST_VERSION:
        return MaskLayout()
    sky = None
    if "mask" in file:
        stated = get_attributes(file["mask"])
        grid = Grid(stated["grid"], stated["rings"], stated["longitudes"], stated["phi0"])
        sky = stored(file["mask"], grid, grid.shape)
    kept = {}
    if any("kept" in group for group in file["depth"].values()):
        for depth in description.wavelets.depths:
            dataset = file[f"depth/{depth}/kept"]
            kept[depth] = stored(dataset, description.grid(depth), description.shape(depth))
    return MaskLayout(sky, kept)


def _read_bank(filters: Any) -> FilterBank:
    depths = filters["depths"][()].tolist()
    tables = {}
    for name in TABLES:
        tables[name] = filters[name][()].astype(complex if name == "split" else float)
    bank = FilterBank(
        depths=range(depths[0], depths[-1] + 1),
        band_limits=tuple(filters["band_limits"][()].tolist()),
        attributes=get_attributes(filters),
        **tables,
    )
    if not _tables_fit(bank):
        raise ValueError("the tables in /filters do not fit one another")
    return Wavelets._from_bank(bank) if bank.attributes.get("family") == "discrete" else bank


def _tables_fit(bank: FilterBank) -> bool:
    count, band_limit = bank.kernels.shape
    return (
        count == len(bank.band_limits) == len(bank.depths)
        and all(0 < limit <= band_limit for limit in bank.band_limits)
        and len(bank.scaling) <= band_limit
        and bank.weights.shape[1:] == (band_limit,)
        and len(bank.weights) in (1, count)
        and len(bank.split) in (1, count)
        and bank.split.shape[2] % 2 == 1
    )


def _check_parameters(attributes: dict, description: Description, scaling: np.ndarray) -> None:
    for name in ("band_limit", "azimuthal_band_limit", "max_depth"):
        if attributes[name] != getattr(description.wavelets, name):
            raise ValueError(f"its {name} is {attributes[name]}, which its filters contradict")
    if description.grid_name not in COEFFICIENT_GRIDS:
        raise ValueError(f"its grid is {description.grid_name!r}")
    if scaling.shape != description.scaling_shape or description.parts > 2:
        raise ValueError(f"/scaling has shape {scaling.shape}")


def _adopt_grid(description: Description, depth: int, dataset: Any) -> None:
    """Keeps the file's own size of grid, since which sizes are fast depends on the FFT library."""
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
