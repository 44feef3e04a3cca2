"""s2dw-mpi analysis."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.cli import analysing, inputs, options
from s2dw_mpi.cli.console import Console


def register(commands: Any) -> None:
    parser = options.add_command(
        commands, "analysis", run, options.SIGNAL_IN, options.COEFFICIENTS_OUT
    )
    options.add_wavelets(parser)
    analysing.add_flags(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Computes the wavelet coefficients of a map or of a_lm."""
    file = inputs.open_input(arguments, console)
    transform = inputs.transform_for_output(arguments, console, file.band_limit)
    analysing.analyse(arguments, console, file, transform)
