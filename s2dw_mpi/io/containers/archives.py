"""Small HDF5 files of named arrays, in which an application keeps what it has learnt."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.storage.checksums import array_checksum
from s2dw_mpi.io.storage.output import PathLike, write_output
from s2dw_mpi.parallel.ranks import Comm, Ranks

from . import hdf5
from .detect import container


@dataclass(frozen=True)
class ArchiveFormat:
    """A kind of HDF5 file that holds settings, and arrays with checksums. The root does the work.

    Attributes:
        name: Stored as the attribute "format", so that no other file is taken for one of these.
        version: Stored as "format_version". A file with a higher one is refused.
        expected: What a message says that another file is not, such as "a string model".
    """

    name: str
    version: int
    expected: str

    def write(
        self,
        path: PathLike,
        settings: Mapping[str, Any],
        arrays: Mapping[str, np.ndarray],
        comm: Comm = None,
        *,
        overwrite: bool = False,
    ) -> None:
        """Writes a file of this format.

        Args:
            path: The file's name.
            settings: Text and numbers, which become the file's attributes.
            arrays: Each becomes a dataset.
            comm: An mpi4py communicator, or None for one process.
            overwrite: Whether a file of that name may be replaced.

        Raises:
            S2dwError: If the file exists, cannot be written, or is being written by another job.
        """

        def fill(partial: Path) -> None:
            with hdf5.writable(partial, "w") as file:
                stamp = {"format": self.name, "format_version": self.version}
                hdf5.put_attributes(file, {**settings, **stamp})
                for name, array in arrays.items():
                    file[name] = array
                    hdf5.put_attributes(file[name], {"checksum": array_checksum(array)})

        write_output(path, fill, comm, overwrite=overwrite)

    def read(
        self, path: PathLike, comm: Comm = None
    ) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Reads a file of this format.

        Args:
            path: The file's name.
            comm: An mpi4py communicator, or None for one process.

        Returns:
            The settings and the arrays, on every rank.

        Raises:
            S2dwError: If the file is of another kind or a later version, or is damaged.
        """
        return Ranks(comm).on_root(lambda: self._read(Path(path)))

    def matches(self, path: PathLike, comm: Comm = None) -> bool:
        """Tells a file of this format from any other, without reading its arrays.

        Args:
            path: The file's name.
            comm: An mpi4py communicator, or None for one process.

        Returns:
            Whether it says that it has this format, of any version.

        Raises:
            S2dwError: If the file cannot be read.
        """
        return Ranks(comm).on_root(lambda: self._matches(Path(path)))

    def _matches(self, path: Path) -> bool:
        if not path.is_file() or container(path) != "hdf5":
            return False
        with hdf5.readable(path) as file:
            return str(hdf5.get_attributes(file).get("format")) == self.name

    def _read(self, path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        other_kind = S2dwError(f"{path} is not {self.expected}")
        if container(path) != "hdf5":
            raise other_kind
        with hdf5.readable(path) as file:
            settings = hdf5.get_attributes(file)
            if settings.get("format") != self.name:
                raise other_kind
            hdf5.require_version(path, settings, self.version)
            arrays = {name: dataset[()] for name, dataset in file.items()}
            for name, array in arrays.items():
                if hdf5.get_attributes(file[name]).get("checksum") != array_checksum(array):
                    raise S2dwError(f"{path} is damaged: /{name} fails its checksum")
        return settings, arrays
