"""The compiled kernels of pyx/, in the best instruction set that this CPU runs.

The same source is built into one module for each instruction set. `baseline` runs anywhere, so it
is asked which of the others can. `wide` has AVX-512's eight lanes but runs on any CPU, so that
their logic can be tested anywhere. The environment variable S2DW_MPI_SIMD overrides the choice.

Attributes:
    kernels: The chosen module.
    reference: The module that counts operations for the planner. It is the same on every CPU, so
        that ranks on different ones agree on a layout.
"""

import os
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from s2dw_mpi.errors import S2dwError


class KernelsMissingError(S2dwError, ModuleNotFoundError):
    """The command line prints it as one message, and `except ImportError` catches it too."""


def _why_missing() -> str:
    """Says why this copy of the package has no kernels for this Python, and what to do."""
    folder = Path(__file__).resolve().parent
    package = folder.parent
    clone = package.parent
    other_builds = sorted(path.name for path in folder.glob("baseline.*.so"))
    if other_builds:
        version = f"{sys.version_info.major}.{sys.version_info.minor}"
        cause = f"has no kernels for Python {version} on this machine, only {other_builds[0]}"
    else:
        cause = "has no compiled kernels"
    if not (clone / "pyx").is_dir():
        return f"the copy of s2dw_mpi in {package} {cause}; install it again with pip"
    return (
        f"Python imported s2dw_mpi from the source tree {clone}, which {cause}. When Python is run "
        "in that folder, the source hides any copy that 'pip install .' has installed. Run from "
        "another folder, or compile the kernels in place with 'pip install -e .'"
    )


def _choose_instruction_set() -> str:
    if find_spec(".baseline", __name__) is None:
        raise KernelsMissingError(_why_missing())
    from .baseline import supported

    runnable = [*supported(), "wide"]
    wanted = os.environ.get("S2DW_MPI_SIMD") or runnable[0]
    if wanted not in runnable:
        raise S2dwError(
            f"S2DW_MPI_SIMD is {wanted!r}, but this CPU runs {', '.join(runnable)}; "
            "choose one of those or unset it"
        )
    return wanted


INSTRUCTION_SET = _choose_instruction_set()

if TYPE_CHECKING:
    from . import baseline as kernels
    from . import baseline as reference
else:
    reference = import_module(".wide", __name__)
    kernels = import_module(f".{INSTRUCTION_SET}", __name__)

__all__ = ["INSTRUCTION_SET", "kernels", "reference"]
