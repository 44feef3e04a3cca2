"""The compiled kernels of pyx/, in the best instruction set that this CPU runs."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from s2dw_mpi.errors import S2dwError

from .baseline import supported


def _choose() -> str:
    runnable = [*supported(), "wide"]
    wanted = os.environ.get("S2DW_MPI_SIMD") or runnable[0]
    if wanted not in runnable:
        raise S2dwError(
            f"S2DW_MPI_SIMD is {wanted!r}, but this CPU runs {', '.join(runnable)}; "
            "choose one of those or unset it"
        )
    return wanted


INSTRUCTION_SET = _choose()

if TYPE_CHECKING:
    from . import baseline as kernels
    from . import baseline as reference
else:
    # Costs are counted with one variant, so that ranks on different CPUs agree on a layout.
    reference = import_module(".wide", __name__)
    kernels = import_module(f".{INSTRUCTION_SET}", __name__)

__all__ = ["INSTRUCTION_SET", "kernels", "reference"]
