"""A plain array, which is read as its .npy file is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from s2dw_mpi.io.containers.datasets import held_variable
from s2dw_mpi.io.containers.variables import Dataset
from s2dw_mpi.io.signals import formats
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.reading import Reading

from .replacements import Replacement


def probe(reading: Reading, array: np.ndarray) -> Loader:
    if np.ma.is_masked(array):
        array = np.ma.filled(array.astype(np.result_type(array, float)), np.nan)
    dataset = Dataset({"": held_variable(reading.path, "", np.asarray(array))})
    return formats.probe_arrays(reading, dataset)


def map_like(source: np.ndarray, piece: Replacement, metadata: Mapping[str, Any]) -> np.ndarray:
    return np.ma.masked_invalid(piece.values) if np.ma.isMaskedArray(source) else piece.values


def placed_like(source: np.ndarray, values: np.ndarray) -> np.ndarray:
    """An array has no coordinates to lend. The options that place it place these values too."""
    return values
