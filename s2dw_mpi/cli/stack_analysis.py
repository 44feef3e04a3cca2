"""Analyses a stack into a folder, with a coefficient file for each step, and reads that back."""

import copy
import json
import math
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile, measure_steps
from s2dw_mpi.io.signals.step_batches import Compute
from s2dw_mpi.io.signals.step_folder import INDEX_NAME, StepFolder, write_index
from s2dw_mpi.io.storage.claims import partial_of
from s2dw_mpi.io.storage.locks import resumable
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.transform import CoefficientStream, Transform
from s2dw_mpi.transform.many_maps import bytes_of_one, needs_of
from s2dw_mpi.wavelets import FilterBank

from . import analysing, inputs, job_checksums, observing, output_folder, stacks
from .console import Console


def analyse_steps(arguments: Namespace, console: Console, file: SignalFile) -> None:
    """Writes each step's coefficients into the folder `arguments.output`, and then its index."""
    ranks = console.ranks
    folder = arguments.output
    paths = _paths_of_steps(folder, file)
    ranks.on_root(lambda: _check_names(arguments, paths))
    mask = observing.open_companion(arguments, console, "mask", file)
    wavelets = inputs.wavelets_for_signal(arguments, console, file.band_limit)
    transform = inputs.transform(arguments, console, wavelets, reports=False)
    transform.require_memory(parts=file.parts, low_memory=arguments.low_memory)
    has_gaps = analysing.fills_gaps(arguments)
    needs = needs_of(
        transform,
        file.grid,
        file.parts,
        math.inf,
        other_bytes=0,
        low_memory=arguments.low_memory,
        has_gaps=has_gaps,
        precision=arguments.precision,
    )
    ranks.on_root(lambda: _prepare_folder(folder, paths, needs.file_bytes))
    checksum = job_checksums.settings_checksum(arguments, wavelets)
    coordinates = stacks.coordinates_of_steps(file)

    def start(group: Comm) -> Compute:
        analyser = _StepAnalyser(arguments, group, wavelets, paths, coordinates, checksum)
        return stacks.passing_over_masked(analyser.analyse)

    step_bytes = bytes_of_one(transform, file.grid, file.parts, has_gaps=has_gaps)
    resumable.add(folder)
    with console.task("analysis"):
        steps = measure_steps([file, mask], start, step_bytes=step_bytes, progress=console.progress)
    resumable.discard(folder)
    names = [name for _, name in steps]
    if not any(names):
        raise S2dwError(f"{file.path} has no step with any data")
    write_index(folder, file, names)
    console.note(
        f"{folder} has the coefficients of {len(names) - names.count(None)} steps; synthesis and "
        "export take the folder as their input"
    )


def _paths_of_steps(folder: Path, file: SignalFile) -> list[Path]:
    """sst.nc gives FOLDER/sst_00.h5 and so on, which sort in the order of the steps."""
    count = math.prod(len(labels) for labels in file.steps.values())
    digits = len(str(count - 1))
    stem = output_folder.output_of(folder, file.path).stem
    return [folder / f"{stem}_{step:0{digits}}.h5" for step in range(count)]


def _check_names(arguments: Namespace, paths: Sequence[Path]) -> None:
    folder = arguments.output
    if output_folder.names_a_file(folder, [arguments.input]):
        raise S2dwError(
            f"{folder} is no folder, and each step gets a coefficient file; name a folder for "
            "them, without an ending"
        )
    output_folder.check_files(arguments, [*paths, folder / INDEX_NAME])


def _prepare_folder(folder: Path, paths: Sequence[Path], file_bytes: int) -> None:
    output_folder.require_room(folder, [(path, file_bytes) for path in paths])
    folder.mkdir(exist_ok=True)
    # An earlier job's index would let its files and this one's be read as one stack.
    (folder / INDEX_NAME).unlink(missing_ok=True)


class _StepAnalyser:
    """Analyses the steps of one group of ranks, with one plan."""

    def __init__(
        self,
        arguments: Namespace,
        group: Comm,
        wavelets: FilterBank,
        paths: Sequence[Path],
        coordinates: Sequence[dict[str, str]],
        checksum: str,
    ) -> None:
        self._arguments = arguments
        self._console = stacks.console_of(group)
        self._transform = inputs.transform(arguments, self._console, wavelets, reports=False)
        self._paths = paths
        self._coordinates = coordinates
        self._settings_checksum = checksum

    def analyse(self, skies: list[SkyMap], masks: list[SkyMap | None]) -> list[str]:
        """Returns the name of each step's file."""
        return [self._analyse_one(sky, mask) for sky, mask in zip(skies, masks, strict=True)]

    def _analyse_one(self, sky: SkyMap, mask: SkyMap | None) -> str:
        ranks = self._console.ranks
        arguments = copy.copy(self._arguments)
        step = sky.metadata["step"]
        path = self._paths[step]
        checksum = job_checksums.step_checksum(self._settings_checksum, sky, mask)
        if not ranks.on_root(lambda: output_folder.is_finished(arguments, path, checksum)):
            arguments.output = path
            arguments.resume &= ranks.on_root(partial_of(path.resolve()).exists)
            metadata = {
                output_folder.JOB_ENTRY: checksum,
                "step_coordinates": json.dumps(self._coordinates[step]),
            }
            analysing.write_coefficients(
                arguments, self._console, sky, self._transform, lambda: mask, metadata
            )
        return path.name


def open_input(
    arguments: Namespace, console: Console
) -> tuple[StepFolder | None, CoefficientStream]:
    """The input's folder if it is one, and its coefficients or those of its first step."""
    if not console.ranks.on_root(arguments.input.is_dir):
        return None, inputs.open_coefficients(arguments, console)
    folder = StepFolder(arguments.input, console.comm)
    arguments.inputs = folder.files  # so that no output can replace one of them
    return folder, open_step(arguments, folder.files[0], console.comm)


def bytes_of_step(stream: CoefficientStream, grid: Grid) -> float:
    """The memory for making a map from such coefficients, which is about that of their analysis."""
    return bytes_of_one(Transform.matching(stream), grid, stream.parts, has_gaps=False)


def open_step(arguments: Namespace, path: Path, comm: Comm) -> CoefficientStream:
    return CoefficientStream.open(path, comm, verify=not arguments.accept_edits)
