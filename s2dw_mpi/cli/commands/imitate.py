"""s2dw-mpi imitate."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from s2dw_mpi.apps import imitate
from s2dw_mpi.cli import inputs, observing, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.flags.imitate import SEED_IN_NAME
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field


def run(arguments: Namespace, console: Console) -> None:
    """Makes new maps with the mean, spectrum and scattering statistics of a given one."""
    paths = _paths_by_seed(arguments)
    file = inputs.open_input(arguments, console)
    wavelets = inputs.wavelets_for_signal(arguments, console, file.band_limit)
    band_limit = wavelets.band_limit
    grid = outputs.target_grid(
        arguments, arguments.output, file.metadata, band_limit, prefer_map=file.grid is not None
    )
    outputs.check_outputs(arguments, console, filter(None, [*paths.values(), arguments.report]))
    outputs.warn_of_lost_labels(arguments)
    mask = observing.companion(arguments, console, "mask", file)
    target = Field(file.load(band_limit), mask=mask, units=arguments.units)

    reports = []
    removers = []
    for seed, path in paths.items():
        with console.task(f"seed {seed}"):
            result = imitate(
                target,
                wavelets,
                seed=seed,
                iterations=arguments.iterations,
                tolerance=arguments.tolerance,
                oversample=arguments.oversample,
                notes=f"{path}.steps",
                resume=arguments.resume,
                threads=arguments.threads,
                progress=console.progress,
            )
        outputs.write_alm(arguments, result.alm, grid, path)
        console.note(_summary(path, result.report))
        reports.append({"output": str(path)} | result.report)
        removers.append(result.remove_notes)
    outputs.write_details(arguments, console, {"input": str(arguments.input), "maps": reports})
    # The outputs all get their names at the end, so until then a finished map needs its notes.
    for remove_notes in removers:
        remove_notes()


def _paths_by_seed(arguments: Namespace) -> dict[int, Path]:
    name = str(arguments.output)
    if len(arguments.seed) > 1 and SEED_IN_NAME not in name:
        raise S2dwError(
            f"{len(arguments.seed)} seeds need as many outputs; put {SEED_IN_NAME} in the name, as "
            f"in new{SEED_IN_NAME}.fits"
        )
    return {seed: Path(name.replace(SEED_IN_NAME, str(seed))) for seed in arguments.seed}


def _summary(path: Path, report: dict[str, Any]) -> str:
    return (
        f"{path}: misfit {report['misfit']:.2g} after {report['iterations']} steps; correlation "
        f"with the target {report['correlation']:.2f}, and {report['chance_correlation']:.2f} at "
        "the start"
    )
