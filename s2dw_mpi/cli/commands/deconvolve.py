"""s2dw-mpi deconvolve."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.apps import (
    deconvolve,
)
from s2dw_mpi.cli import options, outputs, restoring
from s2dw_mpi.cli.console import Console
from s2dw_mpi.errors import S2dwError


def register(commands: Any) -> None:
    parser = options.add_command(commands, "deconvolve", run, *restoring.FILES)
    parser.add_argument(
        "--threshold",
        type=float,
        default=options.default_of(deconvolve, "threshold"),
        help="in sigmas (default: %(default)s)",
    )
    parser.add_argument(
        "--iterations",
        type=int,
        default=options.default_of(deconvolve, "iterations"),
        help="at most (default: %(default)s)",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=options.default_of(deconvolve, "tolerance"),
        help="relative step at which to stop (default: %(default)s)",
    )
    restoring.add_flags(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Removes a beam, and fills masked regions, by iterative thresholding."""
    job = restoring.prepare(arguments, console)
    blurred = arguments.beam or arguments.fwhm is not None or arguments.pixel_window
    if (
        not (blurred or arguments.mask or arguments.noise_map)
        and getattr(job.signal, "observed", None) is None
    ):
        raise S2dwError("there is nothing to remove or fill; pass --fwhm, --beam or --mask")
    limits = {name: getattr(arguments, name) for name in ("threshold", "iterations", "tolerance")}
    with console.task("deconvolve"):
        result = deconvolve(
            job.transform,
            job.signal,
            observation=job.observation,
            progress=console.progress,
            **limits,
        )

    report = restoring.noise_report(console, job, result) | {
        "converged": result.converged,
        "iterations": len(result.changes),
        "changes": result.changes,
        "misfits": result.misfits,
    }
    if result.converged:
        console.result(
            f"converged after {len(result.changes)} iterations: last step "
            f"{result.changes[-1]:.1e} of the estimate, misfit {result.misfits[-1]:.3g}"
            + " of the noise"
            * bool(result.noise_spectrum.any())
        )
    outputs.write_alm(arguments, result.alm, job.grid)
    outputs.write_details(arguments, console, report)
