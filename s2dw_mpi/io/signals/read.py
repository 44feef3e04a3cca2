"""Reads a signal from a file of any accepted form."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from s2dw_mpi.errors import AssumptionWarning, S2dwError
from s2dw_mpi.io.coefficients.files import holds_coefficients
from s2dw_mpi.io.containers.fits_checksums import warn_if_damaged
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.io.storage.sharing import require_same_file
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.sphere.alm import describe_kind
from s2dw_mpi.sphere.grids import grid_metadata
from s2dw_mpi.sphere.signals import StoredSignal
from s2dw_mpi.wavelets.bank import MAX_BAND_LIMIT

from . import formats
from .loader import Loader
from .options import Reading, ReadOptions
from .polarisation import paired
from .stacks import require_selections_used


def _probe_file(reading: Reading) -> Loader:
    if holds_coefficients(reading.path):
        raise S2dwError(f"{reading.path} holds wavelet coefficients; expected a map or a_lm")
    return formats.probe(reading)


def _probe(path: Path, options: ReadOptions) -> Loader:
    reading = Reading(path=path, **vars(options))
    sources = [_probe_file(reading)]
    if options.second_input:
        sources.append(_probe_file(replace(reading, path=Path(options.second_input))))
    source = sources[0]
    spin = source.spin if options.spin is None else options.spin
    if len(sources) == 2 or (source.grid and source.parts == 2):
        source = paired(reading, sources, spin)
    reading.require_used()
    require_selections_used(reading)
    if source.band_limit > MAX_BAND_LIMIT:
        raise S2dwError(
            f"{path} has band limit {source.band_limit}, and the limit is {MAX_BAND_LIMIT}"
        )
    if spin and source.parts == 1:
        raise S2dwError(
            f"spin {spin} needs two fields, and {path} gives one; pass `field='Q,U'` or "
            "`second_input`"
        )
    given = {"units": options.units, "frame": options.frame, "source": path.name}
    metadata = source.metadata | {name: text for name, text in given.items() if text is not None}
    assumptions = tuple(dict.fromkeys(reading.assumptions))
    return replace(source, spin=spin, metadata=metadata, assumptions=assumptions)


class SignalFile(StoredSignal):
    """A map or a_lm whose header has been read, and whose values have not. See `open_signal`.

    Any function that takes a signal takes one, and reads it when it needs to.

    Attributes:
        path: The file.
        comm: The communicator that it will be spread over, or None.
        grid: The map's grid, or None if the file holds a_lm.
        band_limit: B of the a_lm, or the default one for the map's grid.
        parts: 1 if the signal is real, and 2 if it is complex.
        spin: The signal's spin.
        metadata: What its a_lm will carry, such as "units", "frame" and the map's grid.
        assumptions: What the file leaves open and how it was settled, in sentences. `load` issues
            each as an `AssumptionWarning`.
    """

    def __init__(self, path: PathLike, comm: Comm, options: ReadOptions) -> None:
        self.path, self.comm, self._team = Path(path), comm, Team(comm)
        self._files = [Path(file) for file in (path, options.second_input) if file]
        with self._team.agree():
            own = _probe(self.path, options) if self._team.is_root else None
        # The root keeps its own loader, which holds what it has parsed already.
        sent: Any = self._team.on_root(lambda: own)
        self._loader = loader = own or sent
        for file in self._files if loader.reads_on_every_rank else ():
            require_same_file(self._team, file)
        self.grid, self.band_limit = loader.grid, loader.band_limit
        self.parts, self.spin = loader.parts, loader.spin
        self.assumptions = list(loader.assumptions)
        self.metadata = loader.metadata | (grid_metadata(loader.grid) if loader.grid else {})

    def load(self, band_limit: int | None = None) -> SkyMap | DistributedAlm:
        """Reads the signal, each rank its own part. a_lm are cut or padded to any `band_limit`."""
        team, size = self._team, self._loader.bytes
        for assumption in self.assumptions:
            team.warn(assumption, AssumptionWarning)
        require_memory(team, f"reading {self.path}", lambda ranks: 1.4 * size / ranks)
        with team.guard():
            signal = self._loader.load(team)
        for file in dict.fromkeys(self._files):
            warn_if_damaged(team, file)
        if isinstance(signal, SkyMap) or band_limit is None or band_limit == self.band_limit:
            return signal
        action = "truncated" if band_limit < self.band_limit else "padded with zeros"
        team.note(
            f"{self.path}: a_lm of band limit {self.band_limit}, {action} to B = {band_limit}"
        )
        return signal.resized(band_limit)

    def __repr__(self) -> str:
        held = repr(self.grid) if self.grid else f"a_lm with B = {self.band_limit}"
        kind = describe_kind(self.parts, self.spin, self.metadata)
        return f"<SignalFile {self.path}: {held}, {kind}>"


def open_signal(path: PathLike, comm: Comm = None, **options: Any) -> SignalFile:
    """Finds out what map or a_lm a file holds, without reading its values.

    Args:
        path: A FITS, netCDF, HDF5, MATLAB, .npy or text file. Its content tells its format.
        comm: An mpi4py communicator, or None for one process.
        **options: What the file does not say itself; see `ReadOptions`.
    """
    return SignalFile(path, comm, ReadOptions(**options))


def read_signal(path: PathLike, comm: Comm = None, **options: Any) -> SkyMap | DistributedAlm:
    """Reads the map or the a_lm in a file. Each rank reads its own part.

    Args:
        path: A FITS, netCDF, HDF5, MATLAB, .npy or text file. Its content tells its format.
        comm: An mpi4py communicator, or None for one process.
        **options: What the file does not say itself; see `ReadOptions`.
    """
    return open_signal(path, comm, **options).load()
