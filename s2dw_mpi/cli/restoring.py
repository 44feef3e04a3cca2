"""What `denoise` and `deconvolve` have in common."""

import math
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from pathlib import Path

from s2dw_mpi.apps import (
    Denoised,
    Observation,
    Restored,
)
from s2dw_mpi.apps.common.shrinkage import METHODS as METHODS
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import (
    Transform,
)

from . import inputs, observing, options, outputs
from .console import Console

FILES = options.SIGNAL_IN, ("output", "a map or a_lm; a .npy file holds what the input does")


def add_flags(parser: ArgumentParser) -> None:
    observing.add_flags(parser, "If no flag describes the noise, it is estimated.")
    options.add_spectrum(parser, None)
    parser.add_argument("--report", type=Path, help="write the details to this JSON file")
    options.add_wavelets(parser)
    options.add_reading(parser)
    outputs.add_writing(parser)


@dataclass
class Job:
    transform: Transform
    signal: SkyMap | DistributedAlm
    grid: Grid | None  # of the output
    observation: Observation


def prepare(arguments: Namespace, console: Console) -> Job:
    file = inputs.open_input(arguments, console)
    with console.ranks.agree():
        bank = inputs.wavelets(arguments, file.band_limit)
    transform = inputs.transform(arguments, console, bank, reports=False)
    transform.require_memory(parts=file.parts)
    grid = outputs.plan_output(
        arguments, console, file.metadata, bank.band_limit, file.parts, bool(file.grid)
    )
    outputs.check_outputs(arguments, console, filter(None, [arguments.output, arguments.report]))
    seen = observing.observation(arguments, console, bank.band_limit)
    signal = file.load(bank.band_limit)
    if isinstance(signal, SkyMap) and (gaps := signal.missing):
        console.note(f"{file.path}: {gaps} of {math.prod(signal.grid.shape)} pixels are masked")
    return Job(transform, signal, grid, seen)


def noise_report(console: Console, job: Job, result: Denoised | Restored) -> dict[str, float]:
    if len(set(result.noise_spectrum) - {0}) > 1 or job.observation.noise_spectrum is not None:
        return {}
    report = {"noise_power": float(result.noise_spectrum[0])}
    level = f"C_l = {report['noise_power']:.4g}"
    if isinstance(job.signal, SkyMap) and result.noise_sigma is not None:
        report["noise_sigma"] = result.noise_sigma
        level = f"sigma = {result.noise_sigma:.4g} a pixel"
    if not job.observation.has_noise or job.observation.second_map is not None:
        console.note(f"white noise estimated: {level}")
    return report
