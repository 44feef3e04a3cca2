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
from s2dw_mpi.sphere.grids import grid_metadata
from s2dw_mpi.sphere.signals import StoredSignal
from s2dw_mpi.sphere.values import describe_kind
from s2dw_mpi.wavelets.bank import MAX_BAND_LIMIT

from . import formats
from .loader import Loader
from .options import ReadOptions
from .polarisation import complex_map_loader
from .reading import Reading
from .unused import refuse_unused_options, unused_option_warnings

# The memory that reading is allowed, over the size of the signal: the rest is for buffers.
_MEMORY_FACTOR = 1.4


def _probe_file(reading: Reading) -> Loader:
    if holds_coefficients(reading.path):
        raise S2dwError(f"{reading.path} holds wavelet coefficients; expected a map or a_lm")
    return formats.probe(reading)


def _probe(path: Path, options: ReadOptions) -> Loader:
    """The loader of the signal in a file and in any second input, with the options applied."""
    reading = Reading(path=path, **vars(options))
    sources = [_probe_file(reading)]
    if options.second_input:
        sources.append(_probe_file(replace(reading, path=Path(options.second_input))))

    loader = sources[0]
    spin = loader.spin if options.spin is None else options.spin
    is_complex_map = loader.grid is not None and loader.parts == 2
    if options.second_input or is_complex_map:
        loader = complex_map_loader(reading, sources, spin)

    refuse_unused_options(reading)
    if loader.band_limit > MAX_BAND_LIMIT:
        raise S2dwError(
            f"{path} has band limit {loader.band_limit}, and the limit is {MAX_BAND_LIMIT}"
        )
    if spin and loader.parts == 1:
        raise S2dwError(
            f"spin {spin} needs two fields, and {path} gives one; pass `field='Q,U'` or "
            "`second_input`"
        )

    metadata = dict(loader.metadata)
    if options.units is not None:
        metadata["units"] = options.units
    if options.frame is not None:
        metadata["frame"] = options.frame
    metadata["source"] = path.name
    return replace(
        loader,
        spin=spin,
        metadata=metadata,
        assumptions=tuple(dict.fromkeys(reading.assumptions)),
        unused_options=tuple(unused_option_warnings(reading, sources)),
    )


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
        self.path = Path(path)
        self.comm = comm
        self._team = Team(comm)
        self._files = [Path(file) for file in (path, options.second_input) if file]
        self._loader = self._probe_on_root(options)
        if self._loader.reads_on_every_rank:
            for file in self._files:
                require_same_file(self._team, file)
        for message in self._loader.unused_options:
            self._team.warn(message)

        self.grid = self._loader.grid
        self.band_limit = self._loader.band_limit
        self.parts = self._loader.parts
        self.spin = self._loader.spin
        self.assumptions = list(self._loader.assumptions)
        self.metadata = dict(self._loader.metadata)
        if self.grid:
            self.metadata |= grid_metadata(self.grid)

    def _probe_on_root(self, options: ReadOptions) -> Loader:
        with self._team.agree():
            roots_loader = _probe(self.path, options) if self._team.is_root else None
        copy: Any = self._team.on_root(lambda: roots_loader)
        # The root keeps the original, since a copy leaves out any text that has been parsed.
        return roots_loader or copy

    def load(self, band_limit: int | None = None) -> SkyMap | DistributedAlm:
        """Reads the signal. Each rank reads its own part.

        Args:
            band_limit: If given, a_lm are truncated or padded with zeros to it. A map is
                returned as it is in the file.

        Returns:
            The map or the a_lm, spread over the ranks.

        Raises:
            S2dwError: If the values are damaged, or do not fit in memory.
        """
        team = self._team
        for assumption in self.assumptions:
            team.warn(assumption, AssumptionWarning)
        bytes_needed = _MEMORY_FACTOR * self._loader.bytes
        require_memory(team, f"reading {self.path}", lambda ranks: bytes_needed / ranks)
        with team.guard():
            signal = self._loader.load(team)
        for file in dict.fromkeys(self._files):
            warn_if_damaged(team, file)

        if isinstance(signal, SkyMap) and not signal.grid.is_healpix:
            # The file's patch and order of rows are restored only on the grid that is recorded.
            signal.metadata |= grid_metadata(signal.grid)
        if isinstance(signal, SkyMap) or band_limit is None or band_limit == self.band_limit:
            return signal
        action = "truncated" if band_limit < self.band_limit else "padded with zeros"
        team.note(
            f"{self.path}: a_lm of band limit {self.band_limit}, {action} to B = {band_limit}"
        )
        return signal.resized(band_limit)

    def __repr__(self) -> str:
        contents = repr(self.grid) if self.grid else f"a_lm with B = {self.band_limit}"
        description = describe_kind(self.parts, self.spin, self.metadata)
        return f"<SignalFile {self.path}: {contents}, {description}>"


def open_signal(path: PathLike, comm: Comm = None, **options: Any) -> SignalFile:
    """Finds out what map or a_lm a file holds, without reading its values.

    Args:
        path: A FITS, netCDF, HDF5, MATLAB, .npy or text file. Its content tells its format.
        comm: An mpi4py communicator, or None for one process.
        **options: What the file does not say itself; see `ReadOptions`. An `S2dwWarning` names
            any that has no effect on this file.

    Returns:
        A description of the signal, whose `load` reads it.

    Raises:
        S2dwError: If the file holds no signal that can be read, needs an option that was not
            given, or cannot follow one that was.

    Example:
        >>> import numpy as np
        >>> from s2dw_mpi.io import open_signal
        >>> np.save("pixels.npy", np.ones(12 * 4**2))
        >>> file = open_signal("pixels.npy", ordering="ring")
        >>> file.grid.nside, file.band_limit
        (4, 8)
    """
    return SignalFile(path, comm, ReadOptions(**options))


def read_signal(path: PathLike, comm: Comm = None, **options: Any) -> SkyMap | DistributedAlm:
    """Reads the map or the a_lm in a file. Each rank reads its own part.

    Args:
        path: A FITS, netCDF, HDF5, MATLAB, .npy or text file. Its content tells its format.
        comm: An mpi4py communicator, or None for one process.
        **options: What the file does not say itself; see `ReadOptions`. An `S2dwWarning` names
            any that has no effect on this file.

    Returns:
        The map or the a_lm, spread over the ranks. An `AssumptionWarning` tells of each thing
        that the file and the options left open.

    Raises:
        S2dwError: As `open_signal` does, or if the values are damaged or do not fit in memory.

    Example:
        >>> import numpy as np
        >>> from s2dw_mpi.io import read_signal
        >>> np.save("temperature.npy", np.full((8, 16), 290.0))
        >>> sky = read_signal("temperature.npy", map_grid="gauss-legendre", units="K")
        >>> sky.grid.shape, sky.metadata["units"]
        ((8, 16), 'K')
    """
    return open_signal(path, comm, **options).load()
