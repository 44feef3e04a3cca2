"""s2dw-mpi denoise."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

from s2dw_mpi.apps import Denoised, denoise
from s2dw_mpi.cli import inputs, outputs, restoring
from s2dw_mpi.cli.console import Console, ShowProgress
from s2dw_mpi.cli.stack_restoring import restore_steps
from s2dw_mpi.observed import Field
from s2dw_mpi.transform import Transform


def run(arguments: Namespace, console: Console) -> None:
    """Removes Gaussian noise by shrinking wavelet coefficients. Masked pixels stay masked."""
    file = inputs.open_input(arguments, console)
    if file.steps:
        has_gaps = restore_steps(arguments, console, file, "denoise", partial(_denoise, arguments))
        outputs.explain_gaps(arguments, console, has_gaps=has_gaps, writes_map=True)
        return
    job = restoring.prepare(arguments, console, file)
    writes_map = job.output_grid is not None
    outputs.explain_gaps(arguments, console, has_gaps=job.has_gaps, writes_map=writes_map)
    with console.task("denoise"):
        result = _denoise(arguments, job.field, job.transform, console.progress)
    restoring.finish(arguments, console, job, result)


def _denoise(
    arguments: Namespace, field: Field, transform: Transform, progress: ShowProgress | None = None
) -> Denoised:
    result = denoise(
        field, transform, method=arguments.method, threshold=arguments.threshold, progress=progress
    )
    return replace(result, kept=None) if arguments.fill_gaps else result
