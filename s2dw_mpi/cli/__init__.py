"""The command line. It parses, calls the library, and prints."""

import os
from collections.abc import Sequence

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Runs `s2dw-mpi` on the words of `argv`, or the process's own, and returns its status."""
    # Before numpy loads: a pool of BLAS threads on every rank would oversubscribe the node.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "DUCC0_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    from .program import run

    return run(argv)
