"""Coefficient files in either format, read and written a depth at a time by every rank."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import S2dwError
from ..parallel.team import Team
from . import fits, hdf5, native, s2dw
from .checksums import array_checksum, depth_checksum
from .description import Description
from .journal import Journal
from .output import Output, PathLike
from .sniff import container
from .stores import Contents, Extent, transfer_rows


def names_s2dw(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".s2dw"


def holds_coefficients(path: Path) -> bool:
    match container(path):
        case "hdf5":
            with hdf5.readable(path) as file:
                return hdf5.get_attributes(file).get("format") == native.FORMAT
        case "fits":
            return s2dw.is_s2dw(fits.read_units(path))
    return False


def _read_header(path: Path, verify: bool) -> Contents:
    kind = container(path)
    if kind == "hdf5":
        return native.read(path, verify)
    if kind == "fits" and s2dw.is_s2dw(units := fits.read_units(path)):
        return s2dw.read(path, units)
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
        self.contents = team.on_root(lambda: _read_header(self.path, verify))
        self.description, self.scaling = self.contents.description, self.contents.scaling

    def read(self, depth: int) -> np.ndarray:
        """This rank's rings of a depth."""
        grid, stored = self.description.grid(depth), self.contents.checksums
        extent = self.contents.extents[depth]
        local = _read_depth(self.team, self.path, self.description, depth, extent)
        if self.verify and stored and depth_checksum(self.team, grid, local) != stored[depth]:
            raise native.mismatch(self.path, f"depth {depth}")
        return local

    def read_ring(self, depth: int, ring: int) -> np.ndarray:
        """One ring at every orientation, unverified."""
        grid, extent = self.description.grid(depth), self.contents.extents[depth]
        rows = slice(grid._first_row(ring), grid._first_row(ring + 1))
        local = np.empty((len(grid.chi), *grid._local_shape(rows)), self.description.dtype)
        transfer_rows(self.team, self.path, extent, grid.shape[0], rows, local, writing=False)
        return local.reshape(len(local), -1)

    def restamp(self) -> None:
        """Renews the checksums, in a copy that then replaces the file."""
        if self.contents.checksums is None:
            raise S2dwError(f"{self.path} is an S2DW file, which has no checksums")
        checksums = {
            depth: depth_checksum(self.team, self.description.grid(depth), self.read(depth))
            for depth in self.description.wavelets.depths
        }
        with Output(self.team, self.path, overwrite=True, size=self.description.bytes) as output:
            output.on_root(lambda partial: shutil.copy(self.path, partial))
            output.on_root(lambda partial: native.stamp(partial, checksums))


class CoefficientWriter:
    """Made by `writing`. Call `write` for each depth of `pending`, then `finish`."""

    def __init__(
        self, output: Output, description: Description, job: dict[str, Any] | None
    ) -> None:
        self.team, self.description = output.team, description
        self._output, self._job, self._journal = output, job, Journal(output.partial)
        self._format = s2dw if names_s2dw(output.name) else native
        self._extents: dict[int, Extent] = {}
        self._finished: dict[int, str] = {}

    @property
    def pending(self) -> list[int]:
        return [depth for depth in self.description.wavelets.depths if depth not in self._finished]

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
        self._extents, claimed = self.team.on_root(lambda: self._journal.recall(self._job or {}))
        for depth, checksum in claimed.items():
            partial, extent = self._output.partial, self._extents[depth]
            local = _read_depth(self.team, partial, self.description, depth, extent)
            if depth_checksum(self.team, self.description.grid(depth), local) == checksum:
                self._finished[depth] = checksum


def _job(description: Description, source: str) -> dict[str, Any]:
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
    source: Callable[[], str] | None = None,
    resume: bool = False,
) -> Iterator[CoefficientWriter]:
    """`source` gives a checksum of the input; a failure then leaves a state for `resume`."""
    if names_s2dw(path):
        s2dw.require_writable(description)
    team.on_root(lambda: native.require_storable(description.metadata))
    with Output(team, path, overwrite=overwrite, size=description.bytes) as output:
        writer = CoefficientWriter(
            output, description, _job(description, source()) if source else None
        )
        if team.on_root(lambda: writer._journal.path.exists() and output.partial.stat().st_size):
            output.keep()  # an earlier run's work stays until this one has something to write
        if resume:
            writer._resume()
        try:
            yield writer
        except BaseException:
            if team.is_root and output.is_disposable:
                writer._journal.remove()
            raise
    team.on_root(writer._journal.remove)
