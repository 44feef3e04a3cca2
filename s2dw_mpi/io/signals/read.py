"""Reads a signal from a file of any accepted form."""

import copy
from collections import defaultdict
from dataclasses import replace
from typing import Any

from s2dw_mpi.errors import AssumptionWarning, S2dwError
from s2dw_mpi.io.coefficients.files import holds_coefficients
from s2dw_mpi.io.containers.fits_checksums import warn_if_damaged
from s2dw_mpi.io.containers.scattering import holds_scattering
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.io.storage.sharing import require_same_file
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.sphere.grids import grid_metadata
from s2dw_mpi.sphere.objects import library_of, root_has_object
from s2dw_mpi.sphere.signals import StoredSignal
from s2dw_mpi.sphere.values import describe_kind
from s2dw_mpi.wavelets.bank import MAX_BAND_LIMIT

from . import formats, objects
from .labels import ENTRY, Labels
from .loader import Loader
from .objects.held import ObjectPath
from .options import ReadOptions
from .polarisation import complex_map_loader
from .reading import Reading
from .selection import SELECTING_OPTIONS, several_steps_error, with_advice_to_index
from .stacks import final_choices, labels_of_stack
from .step_choice import Position, StepChoice
from .unused import refuse_unused_options, unused_option_warnings
from .vectors import readings_of_inputs, vector_loader

# The memory that reading is allowed, over the size of the signal: the rest is for buffers.
_MEMORY_FACTOR = 1.4


def _probe_file(reading: Reading) -> Loader:
    if isinstance(reading.path, ObjectPath):
        return objects.probe(reading)
    if holds_coefficients(reading.path):
        raise S2dwError(f"{reading.path} holds wavelet coefficients; expected a map or a_lm")
    if holds_scattering(reading.path):
        raise S2dwError(f"{reading.path} holds scattering covariances; expected a map or a_lm")
    return formats.probe(reading)


def _probe_second_input(reading: Reading, first: Loader) -> Loader:
    """It is read with the same options as the first, and at the same steps."""
    assert reading.second_input
    second_reading = replace(
        reading,
        path=objects.path_of(reading.second_input),
        leader=tuple(reading.choices.values()),
        leader_labels=first.labels,
        shares_selection=True,
        choices={},
    )
    loader = _probe_file(second_reading)
    _require_followed(second_reading)
    return loader


def _require_followed(reading: Reading) -> None:
    """A file that goes with another can have no stack of its own."""
    for choice in reading.choices.values():
        if choice.is_stacked and not choice.follows:
            raise several_steps_error(reading.path, choice)


def _probe(reading: Reading) -> Loader:
    """The loader of the signal in a file and in any second input, with the options applied."""
    path = reading.path
    first_reading, second_reading = readings_of_inputs(reading)
    sources = [_probe_file(first_reading)]
    if reading.second_input:
        sources.append(_probe_second_input(second_reading, sources[0]))
    for choice in reading.choices.values():
        if choice.is_stacked and sources[0].grid is None:
            raise several_steps_error(path, choice)

    loader = sources[0]
    spin = loader.spin if reading.spin is None else reading.spin
    is_complex_map = loader.grid is not None and loader.parts == 2
    vector = vector_loader(reading, sources)
    if vector:
        loader = vector
        spin = vector.spin
    elif reading.second_input or is_complex_map:
        loader = complex_map_loader(reading, sources, spin)

    refuse_unused_options(reading)
    if loader.band_limit > MAX_BAND_LIMIT:
        raise S2dwError(
            f"{path} has band limit {loader.band_limit}, and the limit is {MAX_BAND_LIMIT}"
        )
    if spin and loader.parts == 1:
        raise S2dwError(
            f"spin {spin} needs two fields, and {path} gives one; give `field` two names or "
            "numbers, or pass `second_input`"
        )

    metadata = dict(loader.metadata)
    if reading.units is not None:
        metadata["units"] = reading.units
    if reading.frame is not None:
        metadata["frame"] = reading.frame
    metadata["source"] = path.name
    choices = final_choices(reading)
    return replace(
        loader,
        spin=spin,
        metadata=metadata,
        assumptions=tuple(dict.fromkeys(reading.assumptions)),
        choices=choices,
        stack_labels=labels_of_stack(reading, loader, choices),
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
        steps: If `select` asks for a stack, the coordinates of its steps as text, by the name of
            each axis. See `map_steps`. It is empty for a single signal.
    """

    def __init__(self, path: PathLike, comm: Comm, options: ReadOptions) -> None:
        self.path = objects.path_of(path)
        self.comm = comm
        self._team = Team(comm)
        inputs = [objects.path_of(each) for each in (path, options.second_input) if each]
        self._files = [each for each in inputs if not isinstance(each, ObjectPath)]
        self._options = options
        self._probe_on_root()
        if self._loader.reads_on_every_rank:
            for file in self._files:
                require_same_file(self._team, file)
        for message in self._loader.unused_options:
            self._team.warn(message)

    def _probe_on_root(self, **step_options: Any) -> None:
        """Reads the header. `step_options` are those of `Reading` that say which steps to read."""
        with self._team.agree():
            roots_loader = None
            if self._team.is_root:
                reading = Reading(path=self.path, **vars(self._options), **step_options)
                roots_loader = _probe(reading)
                if "leader" in step_options:
                    _require_followed(reading)
        copied_loader: Any = self._team.on_root(lambda: roots_loader)
        # The root keeps the original, since a copy leaves out any text that has been parsed.
        self._loader: Loader = roots_loader or copied_loader
        self._leader: object = None  # what `following` last matched this file to

        self.grid = self._loader.grid
        self.band_limit = self._loader.band_limit
        self.parts = self._loader.parts
        self.spin = self._loader.spin
        self.assumptions = list(self._loader.assumptions)
        self.metadata = dict(self._loader.metadata)
        if self.grid:
            self.metadata |= grid_metadata(self.grid)
        self.steps = {
            choice.axis.name: [choice.label(place) for place in choice.places]
            for choice in self._stacked
        }

    @property
    def _stacked(self) -> list[StepChoice]:
        return [choice for choice in self._loader.choices if choice.is_stacked]

    @property
    def _stack_labels(self) -> Labels | None:
        return self._loader.stack_labels

    def all_steps(self) -> "SignalFile":
        """Takes every step of the axes that no selection names, as `select="all"` does.

        Returns:
            The same file, as a stack for `map_steps`. One without such axes, or of a_lm, is as
            it was.

        Raises:
            S2dwError: If a second input lacks some of those steps.
        """
        if self.grid is None:
            return self
        file = copy.copy(self)
        file._probe_on_root(all_steps=True)
        return file

    def following(self, leader: Any) -> "SignalFile":
        """Takes the steps that are selected from another file, as a mask or noise map must.

        Steps are matched by their coordinates, or by their order where a file has none. An axis
        that this file lacks, or on which it has or selects one step, serves for all the leader's.

        Args:
            leader: The input that this file goes with: a `SignalFile`, or a map, a_lm or
                coefficients that came from one. A scalar coordinate of it counts as a step.

        Returns:
            The same file, at those steps and on the leader's ranks.

        Raises:
            S2dwError: If it has the leader's axis, but lacks a selected step or has it twice.
        """
        choices: tuple[StepChoice, ...] = ()
        metadata = leader.metadata
        same_selection = False
        if isinstance(leader, SignalFile):
            choices = leader._loader.choices
            if leader._stack_labels:
                metadata = leader._stack_labels.metadata
            same_selection = all(
                getattr(self._options, option) == getattr(leader._options, option)
                for option in SELECTING_OPTIONS
            )
        steps_of_leader = (choices, metadata.get(ENTRY))
        if self._leader == steps_of_leader and self.comm is leader.comm:
            return self
        file = copy.copy(self)
        file.comm = leader.comm
        file._team = Team(leader.comm)
        file._probe_on_root(
            leader=choices, leader_labels=Labels.of(metadata), shares_selection=same_selection
        )
        file._leader = steps_of_leader
        # A caller who has given some warnings itself has taken them out of `assumptions`.
        already_given = set(self._loader.assumptions) - set(self.assumptions)
        file.assumptions = [text for text in file.assumptions if text not in already_given]
        return file

    def _load_step(self, position: Position, team: Team) -> SkyMap | DistributedAlm:
        """Reads one step of the stack, on any ranks. It does not read the header again."""
        bytes_needed = _MEMORY_FACTOR * self._loader.bytes
        require_memory(team, f"reading {self.path}", lambda ranks: bytes_needed / ranks)
        with team.guard():
            signal = self._loader.at(position).load(team)
        if isinstance(signal, SkyMap) and not signal.grid.is_healpix:
            # The file's patch and order of rows are restored only on the grid that is recorded.
            signal.metadata |= grid_metadata(signal.grid)
        if self._stack_labels:
            # A range of one step stays an axis.
            longer = [choice for choice in self._stacked if len(choice.places) > 1]
            places = {c.axis.name: position[c.follows or c.axis.name] for c in longer}
            signal.metadata |= self._stack_labels.at(places).metadata
        return signal

    def load(self, band_limit: int | None = None) -> SkyMap | DistributedAlm:
        """Reads the signal. Each rank reads its own part.

        Args:
            band_limit: If given, a_lm are truncated or padded with zeros to it. A map is
                returned as it is in the file.

        Returns:
            The map or the a_lm, spread over the ranks.

        Raises:
            S2dwError: If the values are damaged, or do not fit in memory, or are of several steps.
        """
        team = self._team
        for choice in self._stacked:
            if len(choice.places) > 1:
                raise several_steps_error(self.path, choice)
        for assumption in self.assumptions:
            team.warn(assumption, AssumptionWarning)
        signal = self._load_step(defaultdict(int), team)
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
        contents = repr(self.grid) if self.grid else f"a_lm with B = {self.band_limit}"
        description = describe_kind(self.parts, self.spin, self.metadata)
        return f"<SignalFile {self.path}: {contents}, {description}>"


def open_signal(path: PathLike | Any, comm: Comm = None, **options: Any) -> SignalFile:
    """Finds out what map or a_lm a file holds, without reading its values.

    Args:
        path: A FITS, netCDF, HDF5, MATLAB, .npy or text file. Its content tells its format.
            Or an array, an object of xarray, pyshtools or pixell, or a pair of them, which is read
            as its file would be. The root's is sent to the other ranks, which may pass None.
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
    with Team(comm).agree():
        path, options = objects.inputs_of(path, options)
    return SignalFile(path, comm, ReadOptions(**options))


def at_step_of(leader: SkyMap | DistributedAlm, signal: Any) -> Any:
    """A mask or noise map in a file or an object, opened at the time and level of its leader.

    Any other signal has no steps to choose from, and is returned as it is.
    """
    if ENTRY not in leader.metadata:
        return signal
    if isinstance(signal, SignalFile):
        return signal if signal._leader else signal.following(leader)
    if root_has_object(Team(leader.comm), signal):
        return open_for_caller(signal, leader.comm, leader=leader)
    return signal


def open_for_caller(item: Any, comm: Comm, *, leader: Any = None, **options: Any) -> SignalFile:
    """Opens an object that was passed as a signal, to a function that has no options to read it."""
    first = item[0] if isinstance(item, list | tuple) and item else item
    is_of_xarray = Team(comm).on_root(lambda: library_of(first) == "xarray")

    def with_advice(message: str) -> str:
        if is_of_xarray:
            message = with_advice_to_index(message)
        if "`" not in message:
            return message
        return f"{message}. The keywords are those of s2dw_mpi.io.read_signal, which takes it too"

    try:
        file = open_signal(item, comm, **options)
        if leader is not None:
            file = file.following(leader)
    except S2dwError as error:
        raise S2dwError(with_advice(str(error))) from None
    file.assumptions = [with_advice(assumption) for assumption in file.assumptions]
    return file


def read_signal(path: PathLike | Any, comm: Comm = None, **options: Any) -> SkyMap | DistributedAlm:
    """Reads the map or the a_lm in a file. Each rank reads its own part.

    Args:
        path: A FITS, netCDF, HDF5, MATLAB, .npy or text file. Its content tells its format.
            Or an array, an object of xarray, pyshtools or pixell, or a pair of them, which is read
            as its file would be. The root's is sent to the other ranks, which may pass None.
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
