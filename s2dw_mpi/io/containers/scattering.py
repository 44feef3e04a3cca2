"""Files of scattering covariances. They are plain netCDF, and are known by their variables."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.ranks import Comm, Ranks

from . import hdf5
from .detect import container

if TYPE_CHECKING:
    import xarray

VARIABLES = ("S1", "P00", "C01", "C11", "vector")


def holds_scattering(path: PathLike, comm: Comm = None) -> bool:
    """Tells whether a file holds scattering covariances.

    Args:
        path: The file. Only its header is read.
        comm: If given, the root reads it and tells the other ranks.

    Returns:
        True for what `Scattering.save` writes.
    """

    def look() -> bool:
        if container(Path(path)) != "hdf5":
            return False
        with hdf5.readable(Path(path)) as file:
            return all(name in file for name in VARIABLES)

    return Ranks(comm).on_root(look)


def open_scattering(path: PathLike) -> "xarray.Dataset":
    """Opens a file of scattering covariances, on this rank alone.

    Args:
        path: The file.

    Returns:
        Its dataset, whose values are read when they are needed. Close it, or use it in a `with`.

    Raises:
        S2dwError: If the file holds something else.
    """
    import xarray

    if not holds_scattering(path):
        raise S2dwError(f"{path} holds no scattering covariances; expected a result of scattering")
    return xarray.open_dataset(path, engine="h5netcdf")


def describe_scattering(path: PathLike) -> dict[str, Any]:
    with open_scattering(path) as dataset:
        facts = {name: np.asarray(value).tolist() for name, value in dataset.attrs.items()}
        for name, variable in dataset.data_vars.items():
            axes = [f"{axis}: {size}" for axis, size in variable.sizes.items()]
            facts[str(name)] = ", ".join(axes)
    return facts
