"""s2dw-mpi deconvolve."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from s2dw_mpi.apps import (
    deconvolve,
    gaussian_beam,
)
from s2dw_mpi.cli import options, outputs, restoring
from s2dw_mpi.cli.console import Console
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import (
    read_beam,
)


def register(commands: Any) -> None:
    parser = options.add_command(commands, "deconvolve", run, *restoring.FILES)
    beam = parser.add_mutually_exclusive_group()
    beam.add_argument("--fwhm", type=float, help="of a Gaussian beam, in arcminutes")
    beam.add_argument("--beam", type=Path, help="a table of b_l")
    parser.add_argument("--beam-column", help="by name or number from 0, not counting l")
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
    size, beam = job.transform.wavelets.band_limit, None
    if arguments.beam:
        beam = console.ranks.on_root(
            lambda: read_beam(arguments.beam, size, column=arguments.beam_column)
        )
    elif arguments.fwhm is not None:
        beam = gaussian_beam(arguments.fwhm, size)
    elif not arguments.mask and getattr(job.signal, "observed", None) is None:
        raise S2dwError("there is nothing to remove or fill; pass --fwhm, --beam or --mask")
    limits = {name: getattr(arguments, name) for name in ("threshold", "iterations", "tolerance")}
    with console.task("deconvolve"):
        result = deconvolve(
            job.transform, job.signal, beam, progress=console.progress, **limits, **job.known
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
