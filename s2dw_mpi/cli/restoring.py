"""What `denoise` and `deconvolve` have in common."""

import math
from argparse import Namespace
from dataclasses import dataclass

from s2dw_mpi.apps import Denoised, Restored
from s2dw_mpi.io import SignalFile
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import Transform

from . import inputs, observing, outputs
from .console import Console


@dataclass(frozen=True)
class Job:
    field: Field
    transform: Transform
    output_grid: Grid | None  # None for a_lm
    has_gaps: bool


def prepare(arguments: Namespace, console: Console, file: SignalFile) -> Job:
    """Checks the memory and claims the outputs, and only then reads the data."""
    wavelets = inputs.wavelets_for_signal(arguments, console, file.band_limit)
    transform = inputs.transform(arguments, console, wavelets, reports=False)
    transform.require_memory(parts=file.parts)
    band_limit = wavelets.band_limit
    output_grid = outputs.plan_output(
        arguments, console, file.metadata, band_limit, file.parts, prefer_map=file.grid is not None
    )
    outputs.check_outputs(arguments, console, filter(None, [arguments.output, arguments.report]))

    field = observing.field(arguments, console, file, band_limit)
    gaps = field.sky.missing if field.grid else 0
    if gaps:
        console.note(f"{file.path}: {gaps} of {math.prod(field.sky.grid.shape)} pixels are masked")
    return Job(field, transform, output_grid, has_gaps=gaps > 0)


def finish(arguments: Namespace, console: Console, job: Job, result: Denoised | Restored) -> None:
    """Says what noise was estimated, and writes the result and its report."""
    report = result.report
    observation = job.field.observation
    was_estimated = not observation.has_noise or observation.second_map is not None
    if was_estimated and "noise_sigma" in report:
        console.note(f"white noise estimated: sigma = {report['noise_sigma']:.4g} a pixel")
    elif was_estimated and "noise_power" in report:
        console.note(f"white noise estimated: C_l = {report['noise_power']:.4g}")

    if job.field.grid and job.output_grid != job.field.grid:
        band_limit = result.alm.band_limit
        console.note(f"the output is not on the input's grid, so it holds only l < {band_limit}")
    if job.output_grid:
        outputs.write(arguments, result.map(job.output_grid, threads=arguments.threads))
    else:
        outputs.write(arguments, result.alm)
    outputs.write_details(arguments, console, report)
