"""What the user sees. Only the root speaks."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..parallel.team import Team

LOG_INTERVAL = 10.0  # seconds between lines of progress in a batch log


def printable(text: str) -> str:
    """One line, in which a file's own text cannot act on the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class Console:
    """Results go to standard output; progress and warnings to standard error."""

    def __init__(self, team: Team, quiet: bool = False) -> None:
        self.team, self.quiet = team, quiet or not team.is_root
        self._report: Callable[[float], None] | None = None

    def result(self, *lines: str) -> None:
        if self.team.is_root:
            print("\n".join(map(printable, lines)), flush=True)

    def note(self, line: str) -> None:
        if not self.quiet:
            self.result(line)

    def warn(self, line: str) -> None:
        if self.team.is_root:
            print(f"s2dw-mpi: warning: {printable(line)}", file=sys.stderr, flush=True)

    def progress(self, fraction: float) -> None:
        if self._report:
            self._report(fraction)

    @contextmanager
    def task(self, name: str) -> Iterator[None]:
        """Shows `progress` as a bar on a terminal, and as plain lines anywhere else."""
        if self.quiet:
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
