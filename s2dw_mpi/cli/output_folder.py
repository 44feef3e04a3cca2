"""The folder into which many inputs are analysed: its files' names, and which are finished."""

import shutil
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import describe_file
from s2dw_mpi.io.storage.claims import partial_of, working_files
from s2dw_mpi.io.storage.journal import Journal
from s2dw_mpi.io.storage.output import STAT_BLOCK_BYTES

from .console import format_bytes
from .outputs import existing_inputs

COEFFICIENT_ENDINGS = (".h5", ".hdf5", ".s2dw", ".m")
JOB_ENTRY = "job_checksum"  # in each file's metadata; see `job_checksums`


def output_of(folder: Path, source: Path) -> Path:
    """The coefficient file of an input: maps/sky.fits.gz gives FOLDER/sky.h5."""
    stem = Path(source.name.removesuffix(".gz")).stem
    return folder / f"{stem}.h5"


def check_names(arguments: Namespace) -> None:
    """Refuses names that would lose a file. Only the root calls it."""
    if names_a_file(arguments.output, arguments.inputs):
        raise S2dwError(
            f"{arguments.output} is no folder; with several inputs or --list, the last name must "
            "be that of the folder for their coefficient files"
        )
    source_of: dict[Path, Path] = {}
    for source in arguments.inputs:
        output = output_of(arguments.output, source)
        if output in source_of:
            raise S2dwError(
                f"{source_of[output]} and {source} would both be written to {output}; "
                "rename one, or analyse them into separate folders"
            )
        source_of[output] = source
    check_files(arguments, list(source_of))


def check_files(arguments: Namespace, outputs: Sequence[Path]) -> None:
    """Refuses files in the folder that may not be replaced. Only the root calls it."""
    folder = arguments.output
    if not folder.is_dir() and not folder.parent.is_dir():
        raise S2dwError(f"{folder} cannot be made: there is no folder {folder.parent}")
    input_files = set(map(_identity, existing_inputs(arguments)))
    for output in outputs:
        for path in (output, *working_files(output.resolve())):
            if path.exists() and _identity(path) in input_files:
                raise S2dwError(f"{path} is also an input; write to another folder")

    existing = [output for output in outputs if output.exists()]
    if existing and not (arguments.resume or arguments.overwrite):
        raise S2dwError(
            f"{existing[0]} exists; pass --resume to keep the finished files, or --overwrite to "
            "replace them"
        )


def names_a_file(folder: Path, sources: Sequence[Path]) -> bool:
    """Whether the name that was given for the folder is that of a file, or ends like one."""
    if folder.is_dir():
        return False
    endings = {*COEFFICIENT_ENDINGS, *(source.suffix.lower() for source in sources)}
    is_named_as_file = bool(folder.suffix) and folder.suffix.lower() in endings
    return folder.exists() or is_named_as_file


def _identity(path: Path) -> tuple[int, int]:
    """The same for all the names and links of one file."""
    status = path.stat()
    return status.st_dev, status.st_ino


def is_finished(arguments: Namespace, output: Path, checksum: str) -> bool:
    """Whether --resume keeps a file, which must record the `checksum` of this job.

    A file gets its name only once it is whole, so only its header is read.

    Raises:
        S2dwError: If the file is not this job's, and may not be replaced.
    """
    if not (arguments.resume and output.exists()):
        return False
    try:
        if describe_file(output).get(JOB_ENTRY) == checksum:
            partial = partial_of(output.resolve())
            if not partial.exists():
                Journal(partial).remove()  # A kill may have come just after the file got its name.
            return True
        problem = f"{output} was made from another input or mask, or with other flags"
    except S2dwError as error:
        problem = str(error)
    if arguments.overwrite:
        return False
    raise S2dwError(f"{problem}; remove it, or pass --overwrite as well")


def require_room(folder: Path, files: Iterable[tuple[Path, int]]) -> None:
    """Refuses outputs, given with their sizes, that would fill the disk. Only the root calls it."""
    free = shutil.disk_usage(folder if folder.exists() else folder.parent).free
    needed = 0
    for output, size in files:
        if size > free:  # It is refused when its turn comes, and the others may still fit.
            continue
        replaced = [path for path in (output, partial_of(output)) if path.exists()]
        freed = sum(STAT_BLOCK_BYTES * path.stat().st_blocks for path in replaced)
        needed += size - freed
    if needed > free:
        raise S2dwError(
            f"the files in {folder} need {format_bytes(needed)} of disk, and {format_bytes(free)} "
            "is free there; make room, write elsewhere, or store less with --precision single"
        )
