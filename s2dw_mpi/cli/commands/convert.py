"""s2dw-mpi convert."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.cli import inputs, options, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.keywords import renamed
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import (
    holds_coefficients,
)
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import MapTransform, as_alm, convert_coefficients, project


def register(commands: Any) -> None:
    files = ("input", "coefficients, a map or a_lm"), ("output", "the same in another form")
    parser = options.add_command(commands, "convert", run, *files)
    parser.add_argument(
        "--grid", choices=options.COEFFICIENT_GRIDS, help="for coefficients (default: the input's)"
    )
    parser.add_argument(
        "--full-resolution", action="store_const", const=True, help="every depth on the finest grid"
    )
    options.add_edits(parser)
    options.add_size(parser)
    options.add_reading(parser)
    options.add_projection(parser)
    outputs.add_writing(parser)
    outputs.add_gaps(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Converts coefficients between formats and grids, or a map or a_lm between their forms."""
    if holds_coefficients(arguments.input, console.comm):
        _coefficients(arguments, console)
    elif arguments.grid or arguments.full_resolution:
        raise S2dwError(f"{arguments.input} holds no coefficients; for a map, use --output-grid")
    else:
        _signal(arguments, console)


def _coefficients(arguments: Namespace, console: Console) -> None:
    outputs.check_outputs(arguments, console, [arguments.output])
    how = convert_coefficients(
        arguments.input,
        arguments.output,
        console.comm,
        grid=arguments.grid,
        full_resolution=arguments.full_resolution,
        overwrite=arguments.overwrite,
        verify=not arguments.accept_edits,
        threads=arguments.threads,
    )
    console.note(f"coefficients {how}")


def _signal(arguments: Namespace, console: Console) -> None:
    file = inputs.open_input(arguments, console)
    size = inputs.band_limit(arguments, file.band_limit)
    grid = outputs.plan_output(arguments, console, file.metadata, size, file.parts)
    keeps_samples = grid is not None and grid == file.grid and arguments.band_limit is None
    if file.grid and not keeps_samples:
        plan = MapTransform(file.grid, size, console.comm)
        plan.require_memory(parts=file.parts, projecting=True)
    signal = file.load(size)
    has_gaps = isinstance(signal, SkyMap) and signal.missing > 0
    if arguments.fill_gaps and not has_gaps:
        console.ranks.warn("--fill-gaps is unused: the input has no gaps")

    if keeps_samples:
        signal.metadata = file.metadata
        if has_gaps and arguments.fill_gaps:
            signal = Field(signal).filled("smooth", threads=arguments.threads)
        outputs.write(arguments, signal)
        return
    if isinstance(signal, SkyMap):
        fills = has_gaps and (grid is not None or arguments.fill_gaps)
        signal = _fitted(arguments, console, signal, size, fills=fills)
    outputs.write_alm(arguments, as_alm(signal, size), grid)


def _fitted(
    arguments: Namespace, console: Console, sky: SkyMap, band_limit: int, *, fills: bool
) -> DistributedAlm:
    """With `fills`, gaps are filled smoothly, since zeros would ring into the data."""
    threads = arguments.threads
    field = Field(sky) if fills else None
    if field:
        sky = field.filled("smooth", band_limit, threads=threads)
    with renamed(masked_alm="fill_gaps"):
        fit = project(sky, band_limit, iterations=arguments.map_iterations, threads=threads)
    console.note(str(fit))
    if field:
        fit.alm.mask = field.mask
    return fit.alm
