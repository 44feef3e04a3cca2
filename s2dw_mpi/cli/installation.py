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
    import h5py

    try:
        library = launch.import_mpi().Get_library_version().replace("\0", "").splitlines()[0]
    except S2dwError as error:
        library = f"none ({error})"
    return {
        "s2dw_mpi": __version__,
        "MPI library": " ".join(library.split()),
        "ranks": console.ranks.size,
        "I/O path": io_path(),
        "instruction set": ", ".join(sorted(set(console.ranks.allgather(INSTRUCTION_SET)))),
        "HDF5": h5py.version.hdf5_version,
        **{name: version(name) for name in ("mpi4py", "h5py", "numpy", "ducc0")},
    }
