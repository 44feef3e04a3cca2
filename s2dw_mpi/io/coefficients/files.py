"""Coefficient files in either format, read and written a depth at a time by every rank."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits, hdf5
from s2dw_mpi.io.containers.detect import container
from s2dw_mpi.io.containers.fits_checksums import warn_if_damaged
from s2dw_mpi.io.storage.checksums import array_checksum, depth_checksum, fingerprint
from s2dw_mpi.io.storage.journal import Journal
from s2dw_mpi.io.storage.output import Output, PathLike
from s2dw_mpi.io.storage.rows import Extent, transfer_rows
from s2dw_mpi.io.storage.sharing import require_same_file
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import format_bytes, require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.description import Description

from . import hdf5_format, s2dw_format
from .header import Header


def names_s2dw(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".s2dw"


def holds_coefficients(path: PathLike, comm: Comm = None) -> bool:
    """Tells whether a file holds wavelet coefficients, and not a map or a_lm.

    Args:
        path: The file. Only its header is read.
        comm: If given, the root reads it and tells the other ranks.
    """

    def look(file: Path) -> bool:
        match container(file):
            case "hdf5":
                with hdf5.readable(file) as opened:
                    return hdf5.get_attributes(opened).get("format") == hdf5_format.FORMAT
            case "fits":
                return s2dw_format.is_s2dw(fits.read_units(file))
        return False

    return Team(comm).on_root(lambda: look(Path(path)))


def _read_header(path: Path, verify: bool) -> Header:
    kind = container(path)
    if kind == "hdf5":
        return hdf5_format.read(path, verify)
    if kind == "fits" and s2dw_format.is_s2dw(units := fits.read_units(path)):
        return s2dw_format.read(path, units)
    raise S2dwError(f"{path} is not a coefficient file, or is damaged; s2dw-mpi analysis makes one")


def _read_depth(
    team: Team, path: Path, description: Description, depth: int, extent: Extent
) -> np.ndarray:
    with team.agree():
        local = np.empty(description.local_shape(depth, team.rank, team.size), description.dtype)
    grid = description.grid(depth)
    rows = grid.rows(team.rank, team.size)
    transfer_rows(team, path, extent, grid.shape[0], rows, local, writing=False)
    return local


class CoefficientReader:
    def __init__(self, team: Team, path: PathLike, *, verify: bool = True) -> None:
        self.team, self.path, self.verify = team, Path(path), verify
        self.header = team.on_root(lambda: _read_header(self.path, verify))
        require_same_file(team, self.path)
        self.description, self.scaling = self.header.description, self.header.scaling
        if verify and self.header.checksums is None:
            warn_if_damaged(team, self.path)

    def read(self, depth: int) -> np.ndarray:
        """This rank's rings of a depth."""
        grid, stored = self.description.grid(depth), self.header.checksums
        size = self.description.depth_bytes(depth)
        require_memory(self.team, f"reading {self.path}", lambda ranks: size / ranks)
        extent = self.header.extents[depth]
        local = _read_depth(self.team, self.path, self.description, depth, extent)
        if self.verify and stored and depth_checksum(self.team, grid, local) != stored[depth]:
            raise hdf5_format.mismatch(self.path, f"depth {depth}")
        return local

    def read_ring(self, depth: int, ring: int) -> np.ndarray:
        """One ring at every orientation, unverified."""
        grid, extent = self.description.grid(depth), self.header.extents[depth]
        rows = slice(grid._first_row(ring), grid._first_row(ring + 1))
        local = np.empty((len(grid.chi), *grid._local_shape(rows)), self.description.dtype)
        transfer_rows(self.team, self.path, extent, grid.shape[0], rows, local, writing=False)
        return local.reshape(len(local), -1)

    def restamp(self) -> None:
        """Renews the checksums, in a copy that then replaces the file."""
        if self.header.checksums is None:
            raise S2dwError(f"{self.path} is an S2DW file, which has no checksums")
        checksums = {
            depth: depth_checksum(self.team, self.description.grid(depth), self.read(depth))
            for depth in self.description.wavelets.depths
        }
        with Output(self.team, self.path, overwrite=True, size=self.description.bytes) as output:
            output.on_root(lambda partial: shutil.copy(self.path, partial))
            output.on_root(lambda partial: hdf5_format.stamp(partial, checksums))


class CoefficientWriter:
    """Made by `writing`. Call `write` for each depth and then `finish`, or call `write_all`."""

    def __init__(self, output: Output, description: Description) -> None:
        self.team, self.description = output.team, description
        self._output, self._journal = output, Journal(output.partial)
        self._job: dict[str, Any] = {}
        self._format = s2dw_format if names_s2dw(output.name) else hdf5_format
        self._extents: dict[int, Extent] = {}
        self._finished: dict[int, str] = {}

    def keep_journal(self, alm: DistributedAlm, resume: bool) -> list[int]:
        """Makes the analysis of these a_lm resumable. Returns the depths that are still to do."""
        self._job, depths = (
            _job(self.description, fingerprint(alm)),
            self.description.wavelets.depths,
        )
        if resume:
            self._resume()
            self.team.note(f"resuming with {len(self._finished)} of {len(depths)} depths finished")
        return [depth for depth in depths if depth not in self._finished]

    def write_all(self, depths: Iterable[tuple[int, np.ndarray]], scaling: np.ndarray) -> None:
        for depth, local in depths:
            self.write(depth, local)
            del local  # before the next is made
        self.finish(scaling)

    def write(self, depth: int, local: np.ndarray) -> None:
        if not self._extents:
            self._extents = self._output.on_root(self._create)
        grid, partial = self.description.grid(depth), self._output.partial
        extent, rows = self._extents[depth], grid.rows(self.team.rank, self.team.size)
        transfer_rows(self.team, partial, extent, grid.shape[0], rows, local, writing=True)
        self._finished[depth] = checksum = depth_checksum(self.team, grid, local)
        if self._job:
            self._output.on_root(lambda _: self._journal.record(depth, checksum))
            self._output.keep()

    def finish(self, scaling: np.ndarray) -> None:
        finish, description = self._format.finish, self.description
        self._output.on_root(lambda partial: finish(partial, description, scaling, self._finished))

    def _create(self, partial: Path) -> dict[int, Extent]:
        self._journal.remove()
        extents = self._format.create(partial, self.description)
        if self._job:
            self._journal.start(self._job, extents)
        return extents

    def _resume(self) -> None:
        """Takes over the finished depths that still pass their checksums."""
        self._extents, claimed = self.team.on_root(lambda: self._journal.recall(self._job))
        for depth, checksum in claimed.items():
            partial, extent = self._output.partial, self._extents[depth]
            local = _read_depth(self.team, partial, self.description, depth, extent)
            if depth_checksum(self.team, self.description.grid(depth), local) == checksum:
                self._finished[depth] = checksum


def _job(description: Description, source: list[float]) -> dict[str, Any]:
    """All that must be the same for a run to be resumed."""
    bank = description.wavelets
    # Rounded, since tables built on another kind of node may differ in the last bit.
    tables = [np.round(table, 6) + 0.0 for table in (bank.kernels, bank.split, bank.chi)]
    return {
        "band limit": bank.band_limit,
        "azimuthal band limit": bank.azimuthal_band_limit,
        **bank.attributes,
        "depth J": bank.max_depth,
        "grid": description.grid_name,
        "resolution": "full" if description.full_resolution else "multi",
        "spin": description.spin,
        "set of filters": "".join(map(array_checksum, tables)),
        "input": source,
    }


@contextmanager
def writing(
    team: Team,
    path: PathLike,
    description: Description,
    *,
    overwrite: bool,
) -> Iterator[CoefficientWriter]:
    """Claims the output at once, and gives it its name only if the context ends well."""
    if names_s2dw(path):
        s2dw_format.require_writable(description)
    team.on_root(lambda: hdf5_format.require_storable(description.metadata))
    with Output(team, path, overwrite=overwrite, size=description.bytes) as output:
        writer = CoefficientWriter(output, description)
        if team.on_root(lambda: writer._journal.path.exists() and output.partial.stat().st_size):
            output.keep()  # an earlier run's work stays until this one has something to write
        try:
            yield writer
        except BaseException:
            if team.is_root and output.is_disposable:
                writer._journal.remove()
            raise
    team.on_root(writer._journal.remove)
    bank = description.wavelets
    team.note(
        f"wrote {path}: B = {bank.band_limit}, N = {bank.azimuthal_band_limit}, "
        f"{len(bank.depths)} depths, {format_bytes(description.bytes)}"
    )


def verify_coefficients(path: PathLike, comm: Comm = None, *, restamp: bool = False) -> bool:
    """Reads a whole coefficient file, a depth at a time, and raises `S2dwError` if it is damaged.

    Args:
        path: The file.
        comm: An mpi4py communicator, or None for one process.
        restamp: Accepts the file as it is, after you have edited it, and renews its checksums.
            That is done in a copy, which then replaces the file.

    Returns:
        Whether the file has checksums. S2DW's have none, so only their size can be checked.
    """
    reader = CoefficientReader(Team(comm), path, verify=not restamp)
    if restamp:
        reader.restamp()
    for depth in () if restamp else reader.description.wavelets.depths:
        reader.read(depth)
    return reader.header.checksums is not None
