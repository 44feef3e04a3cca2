"""s2dw-mpi convert."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.cli import inputs, options, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import (
    holds_coefficients,
)
from s2dw_mpi.transform import (
    as_alm,
    convert_coefficients,
)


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
    if grid and grid == file.grid and arguments.band_limit is None:
        sky = file.load()
        sky.metadata = file.metadata
        outputs.write(arguments, sky)
    else:
        alm = as_alm(file, size, iterations=arguments.map_iterations, threads=arguments.threads)
        outputs.write_alm(arguments, alm, grid)
