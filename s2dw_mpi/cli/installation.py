"""What `info` says of this installation."""

from importlib.metadata import version
from typing import Any

from s2dw_mpi._kernels import INSTRUCTION_SET
from s2dw_mpi._version import __version__
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.storage.rows import io_path

from . import launch
from .console import Console


def describe_installation(console: Console) -> dict[str, Any]:
    """The versions and the builds that are in use. Every rank calls it."""
    import h5py

    instruction_sets = sorted(set(console.ranks.allgather(INSTRUCTION_SET)))
    facts = {
        "s2dw_mpi": __version__,
        "MPI library": " ".join(_mpi_library().split()),
        "ranks": console.ranks.size,
        "I/O path": io_path(),
        "instruction set": ", ".join(instruction_sets),
        "HDF5": h5py.version.hdf5_version,
    }
    for package in ("mpi4py", "h5py", "numpy", "ducc0"):
        facts[package] = version(package)
    return facts


def _mpi_library() -> str:
    try:
        description = launch.import_mpi().Get_library_version()
    except S2dwError as error:
        return f"none ({error})"
    return description.replace("\0", "").splitlines()[0]
