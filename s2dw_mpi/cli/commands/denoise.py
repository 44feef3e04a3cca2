"""s2dw-mpi denoise."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.apps import (
    denoise,
)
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
    restoring.add_flags(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Removes Gaussian noise by shrinking wavelet coefficients. Masked pixels stay masked."""
    job = restoring.prepare(arguments, console)
    with console.task("denoise"):
        result = denoise(
            job.transform,
            job.signal,
            method=arguments.method,
            threshold=arguments.threshold,
            progress=console.progress,
            observation=job.observation,
        )
    depths = [
        {"depth": j, "noise_sigma": sigma} | ({"u": prior.scale, "h": prior.shape} if prior else {})
        for j, sigma in result.sigmas.items()
        for prior in [result.priors.get(j)]
    ]
    noise = restoring.noise_report(console, job, result)
    outputs.write(
        arguments, result.map(job.grid, threads=arguments.threads) if job.grid else result.alm
    )
    outputs.write_details(
        arguments, console, {"method": arguments.method, **noise, "depths": depths}
    )
