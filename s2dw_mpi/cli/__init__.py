"""The command line. It parses, calls the library, and prints."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from . import launch, parser
from .grammar import UsageError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Runs `s2dw-mpi`. Under a launcher, every rank calls it.

    Args:
        argv: The words that follow the program's name. By default, the process's own.

    Returns:
        The exit status: 0 for success, 1 if the command failed, and 2 if it was mistyped.

    Raises:
        SystemExit: After --help, --help-all or --version has been printed.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if parser.asks_for_help(words):
        # This prints and exits, before numpy loads. A slip in the words is reported by `run`.
        is_root = "--independent" in words or launch.launcher_rank() == 0
        with suppress(UsageError):
            parser.parse(words, is_root)

    # This comes before numpy loads, since BLAS threads on every rank would oversubscribe the node.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "DUCC0_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    from .program import run

    return run(words)
