"""plot."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from .. import plot
from ..errors import S2dwError
from ..io.coefficients import CoefficientReader, holds_coefficients
from ..io.read import load
from ..parallel.team import Team
from ..sphere import Grid, SkyMap
from ..transform import map_of
from . import options, signals
from .console import Console

_FILTERS = {"kernels": plot.kernels, "wavelets": plot.wavelets}


def add_commands(commands: Any) -> None:
    what = ("input", "coefficients, a map or a_lm; or the word kernels, or wavelets, with -B")
    parser = options.add_command(
        commands, "plot", draw, what, ("output", ".png, .pdf, .svg or .jpg")
    )
    parser.add_argument("--show", choices=("coefficients", *_FILTERS), help="of a coefficient file")
    parser.add_argument("--depths", type=options.integers, help="such as 0,2,5-7")
    parser.add_argument("--orientations", type=options.integers, help="by number from 0")
    parser.add_argument("--east", choices=("left", "right"), help="(default: left for a sky frame)")
    options.add_wavelets(parser)
    options.add_reading(parser)


def draw(arguments: Namespace, console: Console) -> None:
    """A sheet of coefficients, a map, the kernels, or the wavelets."""
    team, path = console.team, arguments.input
    plot.require_picture(arguments.output)
    signals.check_outputs(arguments, console, [arguments.output])
    of_filters = str(path) in _FILTERS
    if of_filters or team.on_root(lambda: holds_coefficients(path)):
        with team.agree():
            figure = _from_filters(arguments, of_filters) if team.is_root else None
    else:
        signal = load(team, signals.open_input(arguments, console))
        if not isinstance(signal, SkyMap):
            grid = Grid.for_band_limit("equiangular", max(signal.band_limit, 360))
            signal = map_of(signal, grid, threads=arguments.threads)
        figure = plot.maps({path.name: signal}, east=arguments.east)
    plot.save(figure, arguments.output, team.comm, overwrite=arguments.overwrite)
    console.note(f"wrote {arguments.output}")


def _from_filters(arguments: Namespace, of_filters: bool) -> Any:
    path: Path = arguments.input
    if of_filters:
        if arguments.band_limit is None:
            raise S2dwError(f"plot {path} needs -B")
        return _FILTERS[str(path)](options.wavelets(arguments), arguments.depths)
    if arguments.show in _FILTERS:
        bank = CoefficientReader(Team(), path, verify=False).description.wavelets
        return _FILTERS[arguments.show](bank, arguments.depths)
    return plot.coefficients(
        path, arguments.depths, orientations=arguments.orientations, east=arguments.east
    )
