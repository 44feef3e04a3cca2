"""s2dw-mpi deconvolve."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.apps import Restored, deconvolve
from s2dw_mpi.cli import options, restoring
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
    has_beam = arguments.beam or arguments.fwhm is not None or arguments.pixel_window
    if not (has_beam or job.has_gaps or arguments.mask or arguments.noise_map):
        raise S2dwError("there is nothing to remove or fill; pass --fwhm, --beam or --mask")
    with console.task("deconvolve"):
        result = deconvolve(
            job.field,
            job.transform,
            threshold=arguments.threshold,
            iterations=arguments.iterations,
            tolerance=arguments.tolerance,
            progress=console.progress,
        )
    if job.has_gaps:
        console.note("the gaps are filled: the output has estimates there, which are not data")
    restoring.finish(arguments, console, job, result)
    if result.converged:
        console.result(_summary(result))


def _summary(result: Restored) -> str:
    misfit = f"{result.misfits[-1]:.3g}"
    if result.noise_spectrum.any():
        misfit += " of the noise"
    return (
        f"converged after {len(result.changes)} iterations: last step "
        f"{result.changes[-1]:.1e} of the estimate, misfit {misfit}"
    )
