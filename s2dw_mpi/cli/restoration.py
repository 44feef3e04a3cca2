"""denoise and deconvolve."""

import math
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..apps import deconvolution, deconvolve, denoise, gaussian_beam
from ..apps.mask_files import read_sky_mask
from ..apps.masks import kept_on
from ..apps.observations import pixel_power
from ..apps.shrinkage import METHODS
from ..errors import S2dwError
from ..io import read_beam
from ..io.output import write_on_root
from ..io.tables import write_json
from ..sphere import DistributedAlm, Grid, SkyMap
from ..transform import Transform, map_of
from ..transform.maps import grid_metadata
from ..transform.passes import plan_passes
from . import options, signals
from .console import Console


def add_commands(commands: Any) -> None:
    files = signals.SIGNAL_IN, ("output", "a map or a_lm; a .npy file holds what the input does")
    parser = options.add_command(commands, "denoise", run_denoise, *files)
    parser.add_argument(
        "--method", choices=METHODS, default=METHODS[0], help="(default: %(default)s)"
    )
    parser.add_argument(
        "--threshold", type=float, help="in sigmas (default: 3 for hard, 1.5 for soft)"
    )
    _add_shared(parser)

    parser = options.add_command(commands, "deconvolve", run_deconvolve, *files)
    beam = parser.add_mutually_exclusive_group()
    beam.add_argument("--fwhm", type=float, help="of a Gaussian beam, in arcminutes")
    beam.add_argument("--beam", type=Path, help="a table of b_l")
    parser.add_argument("--beam-column", help="by name or number from 0, not counting l")
    parser.add_argument(
        "--threshold",
        type=float,
        default=deconvolution.THRESHOLD,
        help="in sigmas (default: %(default)s)",
    )
    parser.add_argument(
        "--iterations",
        type=int,
        default=deconvolution.ITERATIONS,
        help="at most (default: %(default)s)",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=deconvolution.TOLERANCE,
        help="relative step at which to stop (default: %(default)s)",
    )
    _add_shared(parser)


def _add_shared(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--noise-sigma", type=float, help="of white noise in each pixel (default: estimated)"
    )
    options.add_spectrum(parser, "--noise-spectrum", "or a table of the noise's C_l")
    parser.add_argument("--mask", type=Path, help="a map that is 0 where there are no data")
    parser.add_argument("--report", type=Path, help="write the details to this JSON file")
    options.add_wavelets(parser)
    options.add_reading(parser)
    signals.add_writing(parser)


@dataclass
class _Job:
    transform: Transform
    signal: SkyMap | DistributedAlm
    grid: Grid | None  # of the output
    known: dict[str, Any]  # of the noise and the mask


def _prepare(arguments: Namespace, console: Console) -> _Job:
    team, source = console.team, signals.open_input(arguments, console)
    with team.agree():
        bank = options.wavelets(arguments, source.band_limit)
    transform = options.transform(arguments, console, bank)
    plan_passes(transform._engine, replace(transform._base, parts=source.parts), bank.depths, False)
    metadata = source.metadata | (grid_metadata(source.grid) if source.grid else {})
    grid = signals.plan_output(
        arguments, console, metadata, bank.band_limit, source.parts, bool(source.grid)
    )
    signals.check_outputs(arguments, console, filter(None, [arguments.output, arguments.report]))
    known = {
        "noise_sigma": arguments.noise_sigma,
        "noise_spectrum": options.spectrum(arguments, console, bank.band_limit),
        "mask": read_sky_mask(team, arguments.mask) if arguments.mask else None,
    }
    return _Job(transform, signals.load_input(console, source, bank.band_limit), grid, known)


def _noise_report(console: Console, job: _Job, spectrum: np.ndarray) -> dict[str, float]:
    if job.known["noise_spectrum"] is not None:
        return {}
    report = {"noise_power": float(spectrum[0])}
    if isinstance(job.signal, SkyMap):
        report["noise_sigma"] = math.sqrt(spectrum[0] / pixel_power(job.signal.grid))
    if job.known["noise_sigma"] is None:
        level = (
            f"sigma = {report['noise_sigma']:.4g} a pixel"
            if "noise_sigma" in report
            else f"C_l = {spectrum[0]:.4g}"
        )
        console.note(f"white noise estimated from the finest depth: {level}")
    return report


def _write_report(arguments: Namespace, console: Console, report: dict[str, Any]) -> None:
    if arguments.report:
        write_on_root(
            console.team,
            arguments.report,
            lambda path: write_json(path, report),
            overwrite=arguments.overwrite,
        )


def run_denoise(arguments: Namespace, console: Console) -> None:
    """Removes Gaussian noise by shrinking wavelet coefficients. Masked pixels stay masked."""
    job = _prepare(arguments, console)
    with console.task("denoise"):
        result = denoise(
            job.transform,
            job.signal,
            method=arguments.method,
            threshold=arguments.threshold,
            **job.known,
        )
    depths = [
        {"depth": j, "noise_sigma": sigma} | ({"u": prior.scale, "h": prior.shape} if prior else {})
        for j, sigma in result.sigmas.items()
        for prior in [result.priors.get(j)]
    ]
    report = {
        "method": arguments.method,
        **_noise_report(console, job, result.noise_spectrum),
        "depths": depths,
    }

    output: SkyMap | DistributedAlm = result.alm
    if job.grid:
        output = map_of(result.alm, job.grid, threads=arguments.threads)
        masks = [job.known["mask"]] if job.known["mask"] else []
        if isinstance(job.signal, SkyMap) and job.signal.observed is not None:
            masks.append(job.signal._with(job.signal.observed))
        if masks:
            output.observed = np.all([kept_on(mask, job.grid) for mask in masks], axis=0)
    signals.write(arguments, console, output, arguments.output)
    _write_report(arguments, console, report)


def run_deconvolve(arguments: Namespace, console: Console) -> None:
    """Removes a beam, and fills masked regions, by iterative thresholding."""
    job = _prepare(arguments, console)
    size, beam = job.transform.wavelets.band_limit, None
    if arguments.beam:
        beam = console.team.on_root(
            lambda: read_beam(arguments.beam, size, column=arguments.beam_column)
        )
    elif arguments.fwhm is not None:
        beam = gaussian_beam(arguments.fwhm, size)
    elif not arguments.mask and getattr(job.signal, "observed", None) is None:
        raise S2dwError("there is nothing to remove or fill; pass --fwhm, --beam or --mask")
    limits = {name: getattr(arguments, name) for name in ("threshold", "iterations", "tolerance")}
    transform = Transform._for(job.transform._base, console.team, arguments.threads)
    with console.task("deconvolve"):
        result = deconvolve(
            transform, job.signal, beam, progress=console.progress, **limits, **job.known
        )

    report = _noise_report(console, job, result.noise_spectrum) | {
        "converged": result.converged,
        "iterations": len(result.changes),
        "changes": result.changes,
        "misfits": result.misfits,
    }
    state = (
        f"after {len(result.changes)} iterations: last step {result.changes[-1]:.1e} of "
        "the estimate, "
        f"misfit {result.misfits[-1]:.3g}" + " of the noise" * bool(result.noise_spectrum.any())
    )
    if result.converged:
        console.result(f"converged {state}")
    else:
        console.warn(f"not converged {state}; raise --iterations")
    signals.write_alm(arguments, console, result.alm, job.grid)
    _write_report(arguments, console, report)
