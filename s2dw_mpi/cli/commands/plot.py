"""s2dw-mpi plot."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from s2dw_mpi import plot
from s2dw_mpi.cli import inputs, options, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import (
    holds_coefficients,
)
from s2dw_mpi.transform import (
    CoefficientStream,
)

_FILTERS = {"kernels": plot.kernels, "wavelets": plot.wavelets}


def register(commands: Any) -> None:
    what = ("input", "coefficients, a map or a_lm; or the word kernels, or wavelets, with -B")
    parser = options.add_command(
        commands, "plot", run, what, ("output", ".png, .pdf, .svg or .jpg")
    )
    parser.add_argument("--show", choices=("coefficients", *_FILTERS), help="of a coefficient file")
    parser.add_argument("--depths", type=options.integers, help="such as 0,2,5-7")
    parser.add_argument("--orientations", type=options.integers, help="by number from 0")
    parser.add_argument("--east", choices=("left", "right"), help="(default: left for a sky frame)")
    options.add_wavelets(parser)
    options.add_reading(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Draws a sheet of coefficients, a map, the kernels, or the wavelets."""
    path = arguments.input
    outputs.check_picture(arguments, console)
    of_filters = str(path) in _FILTERS
    if of_filters or holds_coefficients(path, console.comm):
        with console.ranks.agree():
            figure = _on_root(arguments, of_filters) if console.ranks.is_root else None
    else:
        figure = plot.maps({path.name: inputs.open_input(arguments, console)}, east=arguments.east)
    plot.save(figure, arguments.output, console.comm, overwrite=arguments.overwrite)
    console.note(f"wrote {arguments.output}")


def _on_root(arguments: Namespace, of_filters: bool) -> Any:
    path: Path = arguments.input
    if of_filters:
        if arguments.band_limit is None:
            raise S2dwError(f"plot {path} needs -B")
        return _FILTERS[str(path)](inputs.wavelets(arguments), arguments.depths)
    if arguments.show in _FILTERS:
        bank = CoefficientStream.open(path, verify=False).wavelets
        return _FILTERS[arguments.show](bank, arguments.depths)
    return plot.coefficients(
        path, arguments.depths, orientations=arguments.orientations, east=arguments.east
    )
