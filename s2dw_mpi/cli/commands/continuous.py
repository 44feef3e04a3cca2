"""s2dw-mpi continuous."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.cli import analysing, inputs, options
from s2dw_mpi.cli.console import Console


def register(commands: Any) -> None:
    parser = options.add_command(
        commands, "continuous", run, options.SIGNAL_IN, options.COEFFICIENTS_OUT
    )
    group = parser.add_argument_group("wavelets")
    options.add_size(group)
    options.add_continuous(group)
    group.add_argument(
        "-N", "--azimuthal-band-limit", type=int, help="(default: 3, or the wavelet's own)"
    )
    group.add_argument(
        "--alpha", type=float, default=2.0, help="width of the dilated kernel (default: 2)"
    )
    analysing.add_flags(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Computes continuous wavelet coefficients, whose synthesis is approximate."""
    file = inputs.open_input(arguments, console)
    inputs.require_room_for_signal(arguments, console, file.band_limit)
    bank = console.ranks.on_root(lambda: inputs.continuous(arguments, file.band_limit))
    transform = inputs.transform(arguments, console, bank)
    analysing.analyse(arguments, console, file, transform)
    console.note(analysing.approximation(bank))
