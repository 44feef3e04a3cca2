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
from importlib import import_module
from typing import TYPE_CHECKING

from s2dw_mpi.errors import S2dwError

from .baseline import supported


def _choose_instruction_set() -> str:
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
