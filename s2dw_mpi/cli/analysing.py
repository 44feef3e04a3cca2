"""What `analysis` and `continuous` have in common."""

from argparse import ArgumentParser, Namespace

import numpy as np

from s2dw_mpi.io import (
    SignalFile,
)
from s2dw_mpi.transform import (
    Transform,
)
from s2dw_mpi.wavelets import (
    FilterBank,
    design,
)

from . import options, outputs
from .console import Console


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--resume", action="store_true", help="continue a killed run from its finished depths"
    )
    options.add_grid(parser)
    options.add_reading(parser)
    options.add_projection(parser)
    options.add_layout(parser)


def analyse(arguments: Namespace, console: Console, file: SignalFile, transform: Transform) -> None:
    outputs.check_outputs(arguments, console, [arguments.output])
    with console.task("analysis"):
        transform.analysis_to_file(
            file,
            arguments.output,
            overwrite=arguments.overwrite,
            resume=arguments.resume,
            low_memory=arguments.low_memory,
            iterations=arguments.map_iterations,
        )


def approximation(bank: FilterBank) -> str:
    error = np.abs(design.response(bank) - 1)
    worst = f"{error.max():.2g} (at l = {error.argmax()})"
    return f"synthesis from these scales is approximate: off by up to {worst}"
