"""What the commands that make and use coefficient files have in common."""

from argparse import ArgumentParser, Namespace

import numpy as np

from s2dw_mpi.io import SignalFile
from s2dw_mpi.observed import masked_alm
from s2dw_mpi.sphere import Signal
from s2dw_mpi.transform import CoefficientStream, Transform
from s2dw_mpi.wavelets import FilterBank, design

from . import observing, options, outputs
from .console import Console
from .keywords import renamed


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--resume", action="store_true", help="continue a killed run from its finished depths"
    )
    group = parser.add_argument_group("masking")
    options.add_mask(group, "keep only the sky where this map is 1, and fill the rest")
    group.add_argument(
        "--mask-gaps", action="store_true", help="fill the input's own gaps, which are otherwise 0"
    )
    group.add_argument(
        "--fill",
        choices=("dipole", "smooth"),
        help="with the kept sky's monopole and dipole (the default), or smoothly, so that the "
        "edges do not ring; it implies --mask-gaps",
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
    if arguments.mask or arguments.mask_gaps or arguments.fill or arguments.purify:
        transform.require_memory(parts=file.parts, low_memory=arguments.low_memory)
        signal = masked_alm(
            file,
            observing.companion(arguments, console, "mask"),
            transform.wavelets.band_limit,
            console.comm,
            fill=arguments.fill or "dipole",
            purify=arguments.purify,
            iterations=arguments.map_iterations,
            threads=arguments.threads,
        )
        if not signal.metadata["masked_pixels"]:
            _warn_of_no_gaps(arguments, console)
    with console.task("analysis"), renamed(masked_alm="mask_gaps"):
        transform.analysis_to_file(
            signal,
            arguments.output,
            overwrite=arguments.overwrite,
            resume=arguments.resume,
            low_memory=arguments.low_memory,
            iterations=arguments.map_iterations,
        )


def _warn_of_no_gaps(arguments: Namespace, console: Console) -> None:
    for name in ("mask", "mask_gaps", "fill"):
        if getattr(arguments, name):
            console.ranks.warn(f"`{name}` is unused: no pixel is masked")


def explain_gaps(
    arguments: Namespace,
    console: Console,
    stream: CoefficientStream,
    *,
    writes_map: bool,
    has_other_gaps: bool = False,
) -> None:
    """Says what becomes of a coefficient file's gaps, where that is not what one would expect."""
    has_mask = stream.mask is not None
    if has_mask or not stream.metadata.get("masked_pixels"):
        has_gaps = has_mask or has_other_gaps
        outputs.explain_gaps(arguments, console, has_gaps=has_gaps, writes_map=writes_map)
    elif not arguments.fill_gaps:
        console.ranks.warn(
            f"{arguments.input} is of a masked map, but does not record where the gaps were, so "
            "the output has values there; analyse the map again to keep them, or pass --fill-gaps"
        )


def approximation(bank: FilterBank) -> str:
    error = np.abs(design.response(bank) - 1)
    worst = f"{error.max():.2g} (at l = {error.argmax()})"
    return f"synthesis from these scales is approximate: off by up to {worst}"
