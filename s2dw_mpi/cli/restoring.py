"""What `denoise` and `deconvolve` have in common."""

import math
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from s2dw_mpi.apps import (
    Denoised,
    Restored,
)
from s2dw_mpi.apps.common.shrinkage import METHODS as METHODS
from s2dw_mpi.io import (
    read_signal,
)
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import (
    Transform,
)

from . import inputs, options, outputs
from .console import Console

FILES = options.SIGNAL_IN, ("output", "a map or a_lm; a .npy file holds what the input does")


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--noise-sigma", type=float, help="of white noise in each pixel (default: estimated)"
    )
    options.add_spectrum(parser, "--noise-spectrum", "or a table of the noise's C_l")
    parser.add_argument("--mask", type=Path, help="a map that is 0 where there are no data")
    parser.add_argument("--report", type=Path, help="write the details to this JSON file")
    options.add_wavelets(parser)
    options.add_reading(parser)
    outputs.add_writing(parser)


@dataclass
class Job:
    transform: Transform
    signal: SkyMap | DistributedAlm
    grid: Grid | None  # of the output
    known: dict[str, Any]  # of the noise and the mask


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
    known = {
        "noise_sigma": arguments.noise_sigma,
        "noise_spectrum": inputs.spectrum(arguments, console, bank.band_limit),
        "mask": read_signal(arguments.mask, console.comm) if arguments.mask else None,
    }
    signal = file.load(bank.band_limit)
    if isinstance(signal, SkyMap) and (gaps := signal.missing):
        console.note(f"{file.path}: {gaps} of {math.prod(signal.grid.shape)} pixels are masked")
    return Job(transform, signal, grid, known)


def noise_report(console: Console, job: Job, result: Denoised | Restored) -> dict[str, float]:
    if job.known["noise_spectrum"] is not None:
        return {}
    report = {"noise_power": float(result.noise_spectrum[0])}
    level = f"C_l = {report['noise_power']:.4g}"
    if isinstance(job.signal, SkyMap) and result.noise_sigma is not None:
        report["noise_sigma"] = result.noise_sigma
        level = f"sigma = {result.noise_sigma:.4g} a pixel"
    if job.known["noise_sigma"] is None:
        console.note(f"white noise estimated from the finest depth: {level}")
    return report
