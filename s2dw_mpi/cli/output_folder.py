"""The folder into which many inputs are analysed: its files' names, and which are finished."""

import hashlib
import shutil
import zlib
from argparse import Namespace
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import describe_file
from s2dw_mpi.io.storage.claims import partial_of, working_files
from s2dw_mpi.io.storage.journal import Journal
from s2dw_mpi.io.storage.output import STAT_BLOCK_BYTES

from .console import format_bytes
from .outputs import existing_inputs

COEFFICIENT_ENDINGS = (".h5", ".hdf5", ".s2dw", ".m")
READ_BYTES = 2**22  # at a time, for a checksum
JOB_ENTRY = "job_checksum"  # in each file's metadata
# The flags that change no file's contents, so may differ when a job is resumed.
RUNNING_FLAGS = frozenset(
    [
        *("list", "resume", "overwrite", "quiet", "independent"),
        *("threads", "low_memory", "depth_groups", "l_ranks"),
    ]
)


def output_of(folder: Path, source: Path) -> Path:
    """The coefficient file of an input: maps/sky.fits.gz gives FOLDER/sky.h5."""
    stem = Path(source.name.removesuffix(".gz")).stem
    return folder / f"{stem}.h5"


def check_names(arguments: Namespace) -> None:
    """Refuses names that would lose a file. Only the root calls it."""
    if is_no_folder(arguments.output, arguments.inputs):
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


def is_no_folder(folder: Path, sources: Sequence[Path]) -> bool:
    """Whether a name is that of a file, or looks like one."""
    if folder.is_dir():
        return False
    endings = {*COEFFICIENT_ENDINGS, *(source.suffix.lower() for source in sources)}
    is_named_as_file = bool(folder.suffix) and folder.suffix.lower() in endings
    return folder.exists() or is_named_as_file


def _identity(path: Path) -> tuple[int, int]:
    """The same for all the names and links of one file."""
    status = path.stat()
    return status.st_dev, status.st_ino


def job_checksum(arguments: Namespace, source: Path) -> str:
    """Stands for an input and the flags. A file counts by every one of its bytes."""
    settings: dict[str, object] = {"input": _file_checksum(source)}
    for name in sorted(arguments.typed_flags.keys() - RUNNING_FLAGS):
        value = getattr(arguments, name)
        settings[name] = _file_checksum(value) if isinstance(value, Path) else value
    return hashlib.sha256(repr(settings).encode()).hexdigest()


def _file_checksum(path: Path) -> int:
    status = path.stat()
    return _checksum_of_version(path, status.st_ino, status.st_ctime_ns)


@lru_cache(maxsize=8)
def _checksum_of_version(path: Path, inode: int, changed_at: int) -> int:
    """It is remembered, so that a mask is not read again for every input."""
    checksum = 0
    with path.open("rb") as file:
        while piece := file.read(READ_BYTES):
            checksum = zlib.crc32(piece, checksum)
    return checksum


def is_finished(arguments: Namespace, output: Path, checksum: str) -> bool:
    """Whether --resume keeps a file. It is whole if it has its name, so only its header is read.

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
        needed += size - sum(STAT_BLOCK_BYTES * path.stat().st_blocks for path in replaced)
    if needed > free:
        raise S2dwError(
            f"the files in {folder} need {format_bytes(needed)} of disk, and {format_bytes(free)} "
            "is free there; make room, write elsewhere, or store less with --precision single"
        )
