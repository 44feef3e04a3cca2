"""What the user sees. Only the root speaks."""

import logging
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from s2dw_mpi.errors import MaskedPixelsWarning, S2dwError, S2dwWarning
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.parallel.resources import format_bytes as format_bytes

from .keywords import with_flags
from .unused import UnusedFlagWarning

LOG_INTERVAL = 10.0  # seconds between lines of progress in a batch log
BAR_STEPS = 1000
WIDEST_BAR = 100  # columns

# It is called with the fraction of a task that is done.
ShowProgress = Callable[[float], None]


def printable(text: str) -> str:
    """One line, in which a file's own text cannot act on the terminal."""
    return "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    if character.isprintable():
        return character
    return ascii(character).strip("'")


class Console:
    """Results go to standard output. Progress and warnings go to standard error.

    Args:
        ranks: Those that run the command.
        quiet: Whether to leave out notes and progress.
        flags: All that the command has. The library's messages are rewritten to name them.
    """

    def __init__(self, ranks: Ranks, quiet: bool = False, flags: Collection[str] = ()) -> None:
        self.ranks = ranks
        self.comm = ranks.comm
        self.quiet = quiet
        self._flags = flags
        self._job_ranks = ranks
        self._show_progress: ShowProgress | None = None
        self._warned_of: set[str] = set()

    def result(self, *lines: str) -> None:
        """Prints lines that --quiet does not leave out."""
        if self.ranks.is_root:
            self._print("\n".join(map(printable, lines)), sys.stdout)

    def note(self, line: str) -> None:
        """Prints a line, which may be the library's, unless the command is quiet."""
        if not self.quiet:
            self.result(self.in_flags(line))

    def json(self, value: Any) -> None:
        """Prints a result as JSON."""
        # Imported late, so that an error in loading the kernels can still be reported.
        from s2dw_mpi.io.containers.reports import json_text

        self.result(*json_text(value).splitlines())

    def in_flags(self, message: str) -> str:
        """A message of the library's, with the command's flags in place of its keywords."""
        return with_flags(message, self._flags)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Makes the library's notes, warnings and errors the command's own."""
        try:
            with self._printing_notes(), self._printing_warnings():
                yield
        except S2dwError as error:
            error.args = (self.in_flags(str(error)),)
            raise

    @contextmanager
    def for_group(self, group: Ranks) -> Iterator[None]:
        """Serves a group of the job's ranks that works by itself. The group's root then speaks."""
        self.ranks = group
        self.comm = group.comm
        try:
            yield
        finally:
            self.ranks = self._job_ranks
            self.comm = self._job_ranks.comm

    def alert(self, line: str) -> None:
        """Prints a failure that does not end the command."""
        if self.ranks.is_root:
            self._print(f"s2dw-mpi: {printable(self.in_flags(line))}", sys.stderr)

    @contextmanager
    def task(self, name: str) -> Iterator[None]:
        """Shows `progress` as a bar on a terminal, and as plain lines anywhere else."""
        is_group = self.ranks is not self._job_ranks  # The groups' progress would be jumbled.
        if self.quiet or is_group or not self.ranks.is_root:
            yield
            return
        display = _progress_bar if sys.stderr.isatty() else _progress_lines
        with display(name) as show_progress:
            self._show_progress = show_progress
            try:
                yield
            finally:
                self._show_progress = None

    def progress(self, fraction: float) -> None:
        """Says how much of the current `task` is done."""
        if self._show_progress:
            self._show_progress(fraction)

    @contextmanager
    def _printing_notes(self) -> Iterator[None]:
        log = logging.getLogger("s2dw_mpi")
        usual_level = log.level
        handler = _NoteHandler(self)
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            yield
        finally:
            log.removeHandler(handler)
            log.setLevel(usual_level)

    @contextmanager
    def _printing_warnings(self) -> Iterator[None]:
        show_as_usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            if issubclass(category, S2dwWarning):
                self._warn_once(str(message), category)
            else:
                show_as_usual(message, category, *where, **more)

        with warnings.catch_warnings(action="always", category=S2dwWarning):
            warnings.showwarning = show
            yield

    def _warn_once(self, message: str, category: type[Warning]) -> None:
        if issubclass(category, UnusedFlagWarning) and not self._job_ranks.is_root:
            return
        line = printable(self.in_flags(message))
        # A flag may be unused for several reasons, of which the first is enough.
        subject, _, _ = line.partition(" is unused")
        if subject in self._warned_of:
            return
        self._warned_of.add(subject)
        # Masked pixels are usual, so they are told among the notes. If there are to be no notes,
        # they still must not pass without a word.
        if issubclass(category, MaskedPixelsWarning) and not self.quiet:
            self._print(line, sys.stdout)
        else:
            self._print(f"s2dw-mpi: warning: {line}", sys.stderr)

    def _print(self, text: str, file: TextIO) -> None:
        if self._show_progress and sys.stderr.isatty():
            from tqdm import tqdm

            tqdm.write(text, file)  # It goes above the bar, and not through it.
        else:
            print(text, file=file, flush=True)


class _NoteHandler(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        self._console.note(record.getMessage())


@contextmanager
def _progress_bar(name: str) -> Iterator[ShowProgress]:
    from tqdm import tqdm

    columns, rows = shutil.get_terminal_size()  # It has defaults for a terminal of no size.
    bar = tqdm(
        desc=name,
        total=BAR_STEPS,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
        leave=False,
        ncols=min(columns, WIDEST_BAR),
        nrows=rows,
    )

    def show(fraction: float) -> None:
        bar.update(round(BAR_STEPS * fraction) - bar.n)

    with bar:
        yield show
        bar.leave = True  # Only the bar of a task that succeeded stays on the screen.
        show(1)


@contextmanager
def _progress_lines(name: str) -> Iterator[ShowProgress]:
    start_time = time.monotonic()
    time_of_last_line = start_time

    def print_line(fraction: float) -> None:
        seconds = time.monotonic() - start_time
        print(f"{name}: {fraction:4.0%} after {seconds:.1f} s", file=sys.stderr, flush=True)

    def show(fraction: float) -> None:
        nonlocal time_of_last_line
        if time.monotonic() - time_of_last_line > LOG_INTERVAL:
            time_of_last_line = time.monotonic()
            print_line(fraction)

    yield show
    print_line(1)
