"""Lets an ILC be resumed at any moment, even after it has written its outputs."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .console import Console
from .ilc_outputs import Output

# This empty file is among the notes from when a run begins to write its outputs until it ends.
WRITING_MARK = "s2dw-writing-outputs"


def keywords(arguments: Namespace, console: Console) -> dict[str, Any]:
    """The notes take much disk, so only --resume begins them. Any other run replaces old ones."""
    folder = _folder(arguments)
    has_notes = arguments.resume or console.ranks.on_root(folder.is_dir)
    return {"notes": folder if has_notes else None, "resume": arguments.resume}


def left_its_outputs(arguments: Namespace, console: Console, wanted: list[Output]) -> bool:
    """Whether the run to be resumed wrote those outputs that exist, so they may be replaced."""
    mark = _folder(arguments) / WRITING_MARK
    paths = [path for output in wanted for path in output.paths]

    def are_newer_than_mark() -> bool:
        times = [path.stat().st_mtime_ns for path in paths if path.exists()]
        return bool(times) and mark.exists() and min(times) >= mark.stat().st_mtime_ns

    return bool(arguments.resume and console.ranks.on_root(are_newer_than_mark))


@contextmanager
def writing_marked(arguments: Namespace, console: Console) -> Iterator[None]:
    """A context in which to write the outputs, and then to remove the notes."""
    folder = _folder(arguments)
    mark = folder / WRITING_MARK

    def add_mark() -> None:
        folder.mkdir(exist_ok=True)  # With --apply, the notes are gone by now.
        if not mark.exists():
            mark.touch()

    def remove_mark() -> None:
        with suppress(OSError):  # There may be no mark, or other files in the folder.
            mark.unlink()
            folder.rmdir()

    if arguments.resume:
        console.ranks.on_root(add_mark)
    yield
    console.ranks.on_root(remove_mark)


def _folder(arguments: Namespace) -> Path:
    return Path(f"{arguments.output}.steps")
