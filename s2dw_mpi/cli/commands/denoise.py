"""s2dw-mpi denoise."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from s2dw_mpi.apps import denoise
from s2dw_mpi.cli import options, outputs, restoring
from s2dw_mpi.cli.console import Console


def register(commands: Any) -> None:
    parser = options.add_command(commands, "denoise", run, *restoring.FILES)
    parser.add_argument(
        "--method",
        choices=restoring.METHODS,
        default=options.default_of(denoise, "method"),
        help="(default: %(default)s)",
    )
    parser.add_argument(
        "--threshold", type=float, help="in sigmas (default: 3 for hard, 1.5 for soft)"
    )
    outputs.add_gaps(parser)
    restoring.add_flags(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Removes Gaussian noise by shrinking wavelet coefficients. Masked pixels stay masked."""
    job = restoring.prepare(arguments, console)
    writes_map = job.output_grid is not None
    outputs.explain_gaps(arguments, console, has_gaps=job.has_gaps, writes_map=writes_map)
    with console.task("denoise"):
        result = denoise(
            job.field,
            job.transform,
            method=arguments.method,
            threshold=arguments.threshold,
            progress=console.progress,
        )
    if arguments.fill_gaps:
        result = replace(result, kept=None)
    restoring.finish(arguments, console, job, result)
