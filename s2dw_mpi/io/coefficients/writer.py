"""Writes coefficient files, a depth at a time, in the format that their name asks for."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.storage.checksums import array_checksum, depth_checksum
from s2dw_mpi.io.storage.fingerprints import fingerprint
from s2dw_mpi.io.storage.journal import Journal, require_same_job
from s2dw_mpi.io.storage.output import Output, PathLike
from s2dw_mpi.io.storage.rows import Extent, transfer_rows
from s2dw_mpi.parallel.resources import format_bytes
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.coefficient_masks import CoefficientMasks
from s2dw_mpi.sphere.description import Description

from . import hdf5_format, matlab_format, s2dw_format
from .files import read_depth
from .precision import check_single_range, file_bytes, precision_of, require_precision, stored_type
from .stored_masks import MaskLayout, sky_grid_of


def names_s2dw(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".s2dw", ".m")


class Writer:
    """Made by `writing`. Call `write` for each depth and then `finish`, or call `write_all`."""

    description: Description

    def keep_journal(self, alm: DistributedAlm, resume: bool) -> list[int]:
        """Makes the analysis of these a_lm resumable. Returns the depths that are still to do."""
        if resume:
            raise S2dwError(
                "a run that writes a .m file cannot be resumed; write .h5, and convert it"
            )
        return list(self.description.wavelets.depths)

    def write(self, depth: int, local: np.ndarray) -> None:
        raise NotImplementedError

    def finish(self, scaling: np.ndarray, masks: CoefficientMasks) -> None:
        raise NotImplementedError

    def write_all(
        self, depths: Iterable[tuple[int, np.ndarray]], scaling: np.ndarray, masks: CoefficientMasks
    ) -> None:
        for depth, local in depths:
            self.write(depth, local)
            del local  # before the next is made
        self.finish(scaling, masks)


class MatlabWriter(matlab_format.MatlabFiles, Writer):
    """Text, which keeps no journal."""


class CoefficientWriter(Writer):
    """One binary file, with a journal of the depths that are finished."""

    def __init__(self, output: Output, description: Description, precision: str) -> None:
        self.team = output.team
        self.description = description
        self._precision = precision
        self._stored_type = stored_type(description, precision)
        self._output = output
        self._journal = Journal(output.partial)
        self._job: dict[str, Any] = {}
        self._format = s2dw_format if names_s2dw(output.name) else hdf5_format
        self._extents: dict[int, Extent] = {}
        self._finished: dict[int, str] = {}  # the checksum of each depth that is written

    def keep_journal(self, alm: DistributedAlm, resume: bool) -> list[int]:
        self._job = _job(self.description, fingerprint(alm))
        depths = self.description.wavelets.depths
        if resume:
            self._resume()
        if self._finished:
            self.team.note(f"resuming with {len(self._finished)} of {len(depths)} depths finished")
        return [depth for depth in depths if depth not in self._finished]

    def write(self, depth: int, local: np.ndarray) -> None:
        team = self.team
        rounded_to = None
        if self._precision == "single":
            check_single_range(team, self._output.name, depth, local)
            rounded_to = self._stored_type
        if not self._extents:
            self._extents = self._output.on_root(self._create)
        grid = self.description.grid(depth)
        rows = grid.rows(team.rank, team.size)
        extent = self._extents[depth]
        transfer_rows(team, self._output.partial, extent, grid.shape[0], rows, local, writing=True)
        checksum = depth_checksum(team, grid, local, rounded_to)
        self._finished[depth] = checksum
        if self._job:
            self._output.on_root(lambda _: self._journal.record(depth, checksum))
            self._output.keep()

    def finish(self, scaling: np.ndarray, masks: CoefficientMasks) -> None:
        def make_room(partial: Path) -> MaskLayout:
            has_kept = masks.samples is not None
            return self._format.reserve_masks(
                partial, self.description, sky_grid_of(masks), has_kept=has_kept
            )

        checksums = self._output.on_root(make_room).write(self.team, masks)
        for depth, checksum in self._finished.items():
            checksums[self._extents[depth]] = checksum
        self._output.on_root(
            lambda partial: self._format.finish(partial, self.description, scaling, checksums)
        )

    def _create(self, partial: Path) -> dict[int, Extent]:
        self._journal.remove()
        if self._format is s2dw_format:
            extents = s2dw_format.create(partial, self.description)
        else:
            extents = hdf5_format.create(partial, self.description, self._stored_type)
        if self._job:
            self._journal.start(self._job, extents)
        return extents

    def _resume(self) -> None:
        """Takes over the finished depths that still pass their checksums."""
        self._extents, claimed = self.team.on_root(lambda: self._journal.recall(self._job))
        if claimed:
            earlier = {"precision": precision_of(self._extents.values())}
            require_same_job(self._output.partial, earlier, {"precision": self._precision})
        for depth, checksum in claimed.items():
            extent = self._extents[depth]
            local = read_depth(self.team, self._output.partial, self.description, depth, extent)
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
def _binary(
    team: Team, path: PathLike, description: Description, precision: str, *, overwrite: bool
) -> Iterator[Writer]:
    team.on_root(lambda: hdf5_format.require_storable(description.metadata))
    size = file_bytes(description, precision)
    with Output(team, path, overwrite=overwrite, size=size) as output:
        writer = CoefficientWriter(output, description, precision)
        if team.on_root(lambda: writer._journal.path.exists() and output.partial.stat().st_size):
            output.keep()  # an earlier run's work stays until this one has something to write
        try:
            yield writer
        except BaseException:
            if team.is_root and output.is_disposable:
                writer._journal.remove()
            raise
    team.on_root(writer._journal.remove)


@contextmanager
def writing(
    team: Team, path: PathLike, description: Description, *, overwrite: bool, precision: str
) -> Iterator[Writer]:
    """Claims the output at once, and gives it its name only if the context ends well."""
    team.require_same("the precisions", precision)
    require_precision(precision)
    if names_s2dw(path):
        s2dw_format.require_writable(description, precision)
    if Path(path).suffix.lower() == ".m":
        with ExitStack() as stack:
            yield MatlabWriter(team, Path(path), description, stack, overwrite=overwrite)
    else:
        with _binary(team, path, description, precision, overwrite=overwrite) as writer:
            yield writer
    bank = description.wavelets
    team.note(
        f"wrote {path}: B = {bank.band_limit}, N = {bank.azimuthal_band_limit}, "
        f"{len(bank.depths)} depths, {format_bytes(file_bytes(description, precision))}"
    )
