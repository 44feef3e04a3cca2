"""The HDF5 file of an ILC's weights. Version 1 has fewer entries, which get their defaults."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import ArchiveFormat, PathLike
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.wavelets import FilterBank

from .combination import Key
from .footprints import Patch

if TYPE_CHECKING:
    from .weights import IlcWeights

FORMAT = ArchiveFormat("s2dw_mpi_ilc_weights", 2, "the weights of an ILC, as it saves them")
WAVELET_TABLES = ("kernels", "split", "scaling", "weights", "chi")


def write(weights: "IlcWeights", path: PathLike, comm: Comm, *, overwrite: bool) -> None:
    arrays: dict[str, Any] = {name: getattr(weights.wavelets, name) for name in WAVELET_TABLES}
    arrays["depths"] = np.array(weights.wavelets.depths)
    arrays["band_limits"] = np.array(weights.wavelets.band_limits)
    arrays["gains"] = weights.gains
    if weights.whitening is not None:
        arrays["whitening"] = weights.whitening
    for key, alms in weights.local.items():
        arrays[_name("local", *key)] = np.array([alm.gather() for alm in alms])
        for patch, of_patch in weights.patches.get(key, {}).items():
            arrays[_name("patch", *key, *patch)] = np.array([alm.gather() for alm in of_patch])
    for channel, factors in weights.predictors.items():
        arrays[_name("predictor", channel)] = factors
    for channel, bandpass in enumerate(weights.bandpasses):
        if bandpass is not None:
            arrays[_name("bandpass", channel)] = bandpass

    description = {
        "channels": list(weights.channels.items()),
        "units": weights.units,
        "metadata": weights.metadata,
        "lowest_degree": weights.lowest_degree,
        "frequencies": weights.frequencies,
        "records_bandpasses": bool(weights.bandpasses),
        "components": weights.components,
        "purify": weights.purify,
        "partial_channels": list(weights.footprints),
    }
    masks = {_name("footprint", channel): mask for channel, mask in weights.footprints.items()}
    if weights.mask:
        masks["mask"] = weights.mask
    for name, mask in masks.items():
        grid = mask.grid
        arrays[name] = np.asarray(mask.gather()) == 1
        description[f"{name}_grid"] = (grid.name, grid.rings, grid.longitudes, grid.phi0)
    settings = {"description": json.dumps(description, default=lambda value: value.tolist())}
    FORMAT.write(path, settings, arrays, comm, overwrite=overwrite)


def read(path: PathLike, comm: Comm) -> dict[str, Any]:
    """The attributes of `IlcWeights`."""
    settings, arrays = FORMAT.read(path, comm)

    def mask(name: str) -> SkyMap:
        return SkyMap.from_array(arrays[name], Grid(*description[f"{name}_grid"]), comm)

    try:
        description = json.loads(settings["description"])
        partial = description.get("partial_channels", [])
        local, patches = _local_weights(arrays, comm)
        recorded = range(len(arrays["gains"])) if description.get("records_bandpasses") else ()
        return {
            "wavelets": _wavelets(arrays),
            "gains": arrays["gains"],
            "channels": dict(description["channels"]),
            "units": description["units"],
            "metadata": description["metadata"],
            "mask": mask("mask") if "mask" in arrays else None,
            "local": local,
            "lowest_degree": description.get("lowest_degree", 0),
            "frequencies": tuple(description.get("frequencies", ())),
            "components": tuple(description.get("components", ())),
            "whitening": arrays.get("whitening"),
            "purify": description.get("purify", False),
            "footprints": {channel: mask(_name("footprint", channel)) for channel in partial},
            "predictors": {channel: arrays[_name("predictor", channel)] for channel in partial},
            "patches": patches,
            "bandpasses": tuple(arrays.get(_name("bandpass", channel)) for channel in recorded),
        }
    except (KeyError, ValueError) as error:
        raise S2dwError(f"{path} is damaged: {error}") from error


def _name(kind: str, *numbers: int) -> str:
    return "_".join([kind, *map(str, numbers)])


def _wavelets(arrays: Mapping[str, np.ndarray]) -> FilterBank:
    depths = arrays["depths"].tolist()
    band_limits = tuple(arrays["band_limits"].tolist())
    tables = {name: arrays[name] for name in WAVELET_TABLES}
    return FilterBank(range(depths[0], depths[-1] + 1), band_limits, attributes={}, **tables)


def _local_weights(
    arrays: Mapping[str, np.ndarray], comm: Comm
) -> tuple[dict[Key, list[DistributedAlm]], dict[Key, dict[Patch, list[DistributedAlm]]]]:
    local = {}
    patches: dict[Key, dict[Patch, list[DistributedAlm]]] = {}
    for name in sorted(arrays):
        if name.startswith(("local_", "patch_")):
            part, depth, orientation, *patch = map(int, name.split("_")[1:])
            key = (part, depth, orientation)
            alms = [DistributedAlm.from_array(values, comm) for values in arrays[name]]
            if patch:
                patches.setdefault(key, {})[tuple(patch)] = alms
            else:
                local[key] = alms
    return local, patches
