"""What the user sees. Only the root speaks."""

import logging
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from s2dw_mpi.errors import MaskedPixelsWarning, S2dwWarning
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.parallel.resources import format_bytes as format_bytes

from .keywords import with_flags
from .unused import UnusedFlagWarning

LOG_INTERVAL = 10.0  # seconds between lines of progress in a batch log


def in_flags(message: str) -> str:
    """A message of the library's, with flags in place of its keywords."""
    if "`" not in message:
        return message
    from .parser import all_flags  # here, because the commands import this module

    return with_flags(message, all_flags())


def printable(text: str) -> str:
    """One line, in which a file's own text cannot act on the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _Notes(logging.Handler):
    def __init__(self, note: Callable[[str], None]) -> None:
        super().__init__()
        self._note = note

    def emit(self, record: logging.LogRecord) -> None:
        self._note(in_flags(record.getMessage()))


class Console:
    """Results go to standard output; progress and warnings to standard error."""

    def __init__(self, ranks: Ranks, quiet: bool = False) -> None:
        self.ranks, self.comm, self.quiet = ranks, ranks.comm, quiet
        self._report: Callable[[float], None] | None = None

    def result(self, *lines: str) -> None:
        if self.ranks.is_root:
            self._print("\n".join(map(printable, lines)), sys.stdout)

    def note(self, line: str) -> None:
        if not self.quiet:
            self.result(line)

    def json(self, value: Any) -> None:
        # Imported late, so that an error in loading the kernels can still be reported.
        from s2dw_mpi.io.containers.reports import json_text

        self.result(*json_text(value).splitlines())

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Prints the library's notes and warnings as the command's own, each of them once."""
        log, said, usual = logging.getLogger("s2dw_mpi"), set(), warnings.showwarning

        def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            if not issubclass(category, S2dwWarning):
                usual(message, category, *where, **more)
            elif issubclass(category, UnusedFlagWarning) and not self.ranks.is_root:
                return
            elif (line := printable(in_flags(str(message)))) not in said:
                said.add(line)
                if not issubclass(category, MaskedPixelsWarning):
                    self._print(f"s2dw-mpi: warning: {line}", sys.stderr)
                elif not self.quiet:
                    self._print(line, sys.stdout)

        handler, level = _Notes(self.note), log.level
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            with warnings.catch_warnings(action="always", category=S2dwWarning):
                warnings.showwarning = show
                yield
        finally:
            log.removeHandler(handler)
            log.setLevel(level)

    def progress(self, fraction: float) -> None:
        if self._report:
            self._report(fraction)

    def _print(self, text: str, file: TextIO) -> None:
        if self._report and sys.stderr.isatty():
            from tqdm import tqdm

            tqdm.write(text, file)  # above the bar, and not through it
        else:
            print(text, file=file, flush=True)

    @contextmanager
    def task(self, name: str) -> Iterator[None]:
        """Shows `progress` as a bar on a terminal, and as plain lines anywhere else."""
        if self.quiet or not self.ranks.is_root:
            yield
            return
        with (_bar if sys.stderr.isatty() else _lines)(name) as self._report:
            try:
                yield
            finally:
                self._report = None


@contextmanager
def _bar(name: str) -> Iterator[Callable[[float], None]]:
    from tqdm import tqdm

    columns, rows = shutil.get_terminal_size()  # with defaults for a terminal of no size
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(
        desc=name, total=1000, bar_format=layout, leave=False, ncols=min(columns, 100), nrows=rows
    ) as bar:
        yield lambda fraction: bar.update(round(1000 * fraction) - bar.n)
        bar.leave = True
        bar.update(1000 - bar.n)


@contextmanager
def _lines(name: str) -> Iterator[Callable[[float], None]]:
    start = last = time.monotonic()

    def say(fraction: float) -> None:
        print(
            f"{name}: {fraction:4.0%} after {time.monotonic() - start:.1f} s",
            file=sys.stderr,
            flush=True,
        )

    def report(fraction: float) -> None:
        nonlocal last
        if time.monotonic() - last > LOG_INTERVAL:
            last = time.monotonic()
            say(fraction)

    yield report
    say(1)
