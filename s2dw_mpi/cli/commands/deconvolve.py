"""s2dw-mpi deconvolve."""

from argparse import Namespace
from functools import partial

from s2dw_mpi.apps import Restored, deconvolve
from s2dw_mpi.cli import header_beam, inputs, restoring
from s2dw_mpi.cli.console import Console, ShowProgress
from s2dw_mpi.cli.stack_restoring import restore_steps
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field
from s2dw_mpi.transform import Transform

GAPS_ARE_FILLED = "the gaps are filled: the output has estimates there, which are not data"
NOTHING_TO_DO = "there is nothing to remove or fill; pass --fwhm, --beam or --mask"


def run(arguments: Namespace, console: Console) -> None:
    """Removes a beam, and fills masked regions, by iterative thresholding."""
    file = inputs.open_input(arguments, console)
    header_beam.take_for_deconvolution(arguments, console, file)
    if file.steps:
        restore = partial(_deconvolve, arguments)
        has_gaps = restore_steps(arguments, console, file, "deconvolve", restore)
        if has_gaps:
            console.note(GAPS_ARE_FILLED)
        elif not _names_a_task(arguments):  # Only now is it known that no step has gaps.
            console.ranks.warn(NOTHING_TO_DO)
        return
    job = restoring.prepare(arguments, console, file)
    if not (job.has_gaps or _names_a_task(arguments)):
        raise S2dwError(NOTHING_TO_DO)
    with console.task("deconvolve"):
        result = _deconvolve(arguments, job.field, job.transform, console.progress)
    if job.has_gaps:
        console.note(GAPS_ARE_FILLED)
    restoring.finish(arguments, console, job, result)
    if result.converged:
        console.result(_summary(result))


def _names_a_task(arguments: Namespace) -> bool:
    """Whether a flag gives a beam to remove, or a map that may have gaps to fill."""
    has_beam = arguments.beam or arguments.fwhm is not None or arguments.pixel_window
    return bool(has_beam or arguments.mask or arguments.noise_map)


def _deconvolve(
    arguments: Namespace, field: Field, transform: Transform, progress: ShowProgress | None = None
) -> Restored:
    return deconvolve(
        field,
        transform,
        threshold=arguments.threshold,
        iterations=arguments.iterations,
        tolerance=arguments.tolerance,
        progress=progress,
    )


def _summary(result: Restored) -> str:
    misfit = f"{result.misfits[-1]:.3g}"
    if result.noise_spectrum.any():
        misfit += " of the noise"
    return (
        f"converged after {len(result.changes)} iterations: last step "
        f"{result.changes[-1]:.1e} of the estimate, misfit {misfit}"
    )
