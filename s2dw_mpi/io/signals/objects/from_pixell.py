"""pixell's maps, which are read as the HDF5 files that pixell writes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.datasets import held_variable
from s2dw_mpi.io.containers.variables import Dataset
from s2dw_mpi.io.signals.formats import car
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.reading import Reading

from .replacements import Replacement


def probe(reading: Reading, image: Any) -> Loader:
    # pixell changes the sign of the IAU's U as it reads a file, so in memory it is healpy's.
    header = dict(image.wcs.to_header(relax=True)) | {"POLCCONV": "COSMO"}
    variables = [held_variable(reading.path, "data", np.asarray(image))]
    for keyword, value in header.items():
        name = f"wcs/{keyword}"
        variables.append(held_variable(reading.path, name, np.zeros(()), (), {"value": value}))
    loader = car.probe_hdf5(reading, Dataset({each.name: each for each in variables}))
    if loader is None:
        raise S2dwError(
            f"{reading.path} has shape {image.shape} and {image.wcs}; expected an image in the "
            "CAR projection"
        )
    return loader


def map_like(source: Any, piece: Replacement, metadata: Mapping[str, Any]) -> Any:
    return type(source)(piece.values, source.wcs.deepcopy())


def placed_like(source: Any, values: np.ndarray) -> Any:
    """Bare values of the source's shape take its WCS."""
    is_of_its_shape = values.shape[-2:] == source.shape[-2:]
    return type(source)(values, source.wcs) if is_of_its_shape else values
