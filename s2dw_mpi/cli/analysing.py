"""What `analysis` and `continuous` have in common."""

from argparse import ArgumentParser, Namespace

import numpy as np

from s2dw_mpi.apps import masked_alm
from s2dw_mpi.io import (
    SignalFile,
)
from s2dw_mpi.sphere import Signal
from s2dw_mpi.transform import (
    Transform,
)
from s2dw_mpi.wavelets import (
    FilterBank,
    design,
)

from . import observing, options, outputs
from .console import Console


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--resume", action="store_true", help="continue a killed run from its finished depths"
    )
    group = parser.add_argument_group("masking")
    options.add_mask(group, "analyse only where this map is 1, without its monopole and dipole")
    group.add_argument(
        "--mask-gaps", action="store_true", help="do the same with the input's own gaps alone"
    )
    group.add_argument(
        "--purify", action="store_true", help="with spin, keep E from appearing as B near the gaps"
    )
    options.add_grid(parser)
    options.add_reading(parser)
    options.add_projection(parser)
    options.add_layout(parser)


def analyse(arguments: Namespace, console: Console, file: SignalFile, transform: Transform) -> None:
    outputs.check_outputs(arguments, console, [arguments.output])
    signal: Signal = file
    if arguments.mask or arguments.mask_gaps or arguments.purify:
        transform.require_memory(parts=file.parts, low_memory=arguments.low_memory)
        signal = masked_alm(
            file,
            observing.companion(arguments, console, "mask"),
            transform.wavelets.band_limit,
            console.comm,
            purify=arguments.purify,
            iterations=arguments.map_iterations,
            threads=arguments.threads,
        )
    with console.task("analysis"):
        transform.analysis_to_file(
            signal,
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
