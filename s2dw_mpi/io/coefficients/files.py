"""Reads coefficient files of any format, a depth at a time, on every rank."""

import shutil
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits, hdf5
from s2dw_mpi.io.containers.detect import container
from s2dw_mpi.io.containers.fits_checksums import warn_if_damaged
from s2dw_mpi.io.storage.checksums import depth_checksum
from s2dw_mpi.io.storage.output import Output, PathLike
from s2dw_mpi.io.storage.rows import Extent, transfer_rows
from s2dw_mpi.io.storage.sharing import require_same_file
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.masks import Mask

from . import hdf5_format, matlab_format, s2dw_format
from .header import Header
from .lines import Lines
from .stored_masks import StoredMask


def holds_coefficients(path: PathLike, comm: Comm = None) -> bool:
    """Tells whether a file holds wavelet coefficients, and not a map or a_lm.

    Args:
        path: The file. Only its header is read.
        comm: If given, the root reads it and tells the other ranks.

    Returns:
        True for this package's HDF5 files, and for S2DW's files.
    """

    def look(file: Path) -> bool:
        match container(file):
            case "hdf5":
                with hdf5.readable(file) as opened:
                    return hdf5.get_attributes(opened).get("format") == hdf5_format.FORMAT
            case "fits":
                return s2dw_format.is_s2dw(fits.read_units(file))
        return matlab_format.is_matlab(file)

    return Team(comm).on_root(lambda: look(Path(path)))


def _read_header(path: Path, *, verify: bool) -> Header:
    kind = container(path)
    if kind == "hdf5":
        return hdf5_format.read(path, verify=verify)
    units = fits.read_units(path) if kind == "fits" else []
    if s2dw_format.is_s2dw(units):
        return s2dw_format.read(path, units)
    if matlab_format.is_matlab(path):
        return matlab_format.read(path)
    raise S2dwError(f"{path} is not a coefficient file, or is damaged; s2dw-mpi analysis makes one")


def _read_rows(
    team: Team, path: Path, extent: Extent | Lines, height: int, rows: slice, local: np.ndarray
) -> None:
    if isinstance(extent, Lines):
        extent.read(team, rows, local)
    else:
        transfer_rows(team, path, extent, height, rows, local, writing=False)


def read_depth(
    team: Team, path: Path, description: Description, depth: int, extent: Extent | Lines
) -> np.ndarray:
    with team.agree():
        local = np.empty(description.local_shape(depth, team.rank, team.size), description.dtype)
    grid = description.grid(depth)
    rows = grid.rows(team.rank, team.size)
    _read_rows(team, path, extent, grid.shape[0], rows, local)
    return local


class CoefficientReader:
    """A file's values and masks, exactly as they are stored."""

    def __init__(self, team: Team, path: PathLike, *, verify: bool = True) -> None:
        self.team = team
        self.path = Path(path)
        self.verify = verify
        self.header = team.on_root(lambda: _read_header(self.path, verify=verify))
        require_same_file(team, self.path)
        self.description = self.header.description
        if verify and self.header.checksums is None:
            warn_if_damaged(team, self.path)

    def read(self, depth: int) -> np.ndarray:
        """This rank's rings of a depth."""
        size = self.description.depth_bytes(depth)
        require_memory(self.team, f"reading {self.path}", lambda ranks: size / ranks)
        extent = self.header.extents[depth]
        local = read_depth(self.team, self.path, self.description, depth, extent)
        if self.header.checksums:
            grid = self.description.grid(depth)
            self._check(f"depth {depth}", grid, local, self.header.checksums[depth])
        return local

    def read_rows(self, depth: int, rows: slice) -> np.ndarray:
        """Some rows of a depth at every orientation, unverified."""
        grid = self.description.grid(depth)
        local = np.empty((len(grid.chi), *grid._local_shape(rows)), self.description.dtype)
        _read_rows(self.team, self.path, self.header.extents[depth], grid.shape[0], rows, local)
        return local

    def read_sky_mask(self) -> Mask | None:
        stored = self.header.masks.sky
        if stored is None:
            return None
        return Mask(stored.grid, self.team, self._read_mask("its mask", stored)[0])

    def read_kept(self, depth: int) -> np.ndarray:
        """Which of this rank's samples of a depth were kept, in a file that says so."""
        return self._read_mask(f"the mask of depth {depth}", self.header.masks.kept[depth]) != 0

    def read_everything(self) -> None:
        for depth in self.description.wavelets.depths:
            self.read(depth)
        for depth in self.header.masks.kept:
            self.read_kept(depth)
        self.read_sky_mask()

    def restamp(self) -> None:
        """Renews the checksums, in a copy that then replaces the file."""
        if self.header.checksums is None:
            raise S2dwError(f"{self.path} is an S2DW file, which has no checksums")
        checksums = {}
        for depth, extent in self.header.extents.items():
            assert isinstance(extent, Extent)
            grid = self.description.grid(depth)
            checksums[extent] = depth_checksum(self.team, grid, self.read(depth))
        for mask in self.header.masks.each():
            checksums[mask.extent] = depth_checksum(self.team, mask.grid, mask.read(self.team))
        size = self.team.on_root(lambda: self.path.stat().st_size)
        with Output(self.team, self.path, overwrite=True, size=size) as output:
            output.on_root(lambda partial: shutil.copy(self.path, partial))
            output.on_root(lambda partial: hdf5_format.stamp(partial, checksums))

    def _read_mask(self, name: str, stored: StoredMask) -> np.ndarray:
        planes = stored.read(self.team)
        if stored.checksum is not None:
            self._check(name, stored.grid, planes, stored.checksum)
        return planes

    def _check(self, name: str, grid: Grid, local: np.ndarray, checksum: str) -> None:
        if self.verify and depth_checksum(self.team, grid, local) != checksum:
            raise hdf5_format.mismatch(self.path, name)


def verify_coefficients(path: PathLike, comm: Comm = None, *, restamp: bool = False) -> bool:
    """Reads a whole coefficient file, a depth at a time, and checks it.

    Args:
        path: The file.
        comm: An mpi4py communicator, or None for one process.
        restamp: Accepts the file as it is, after you have edited it, and renews its checksums.
            That is done in a copy, which then replaces the file.

    Returns:
        Whether the file has checksums. S2DW's have none, so only their size can be checked.

    Raises:
        S2dwError: If the file is damaged, or was edited and `restamp` is not set.
    """
    reader = CoefficientReader(Team(comm), path, verify=not restamp)
    if restamp:
        reader.restamp()
    else:
        reader.read_everything()
    return reader.header.checksums is not None
