"""s2dw-mpi analysis."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from s2dw_mpi.cli import (
    analysing,
    forgotten_output,
    inputs,
    many_inputs,
    options,
    stack_analysis,
    stacks,
)
from s2dw_mpi.cli.console import Console


def register(commands: Any) -> None:
    parser = options.add_command(commands, "analysis", run)
    _, signal = options.SIGNAL_IN
    _, coefficients = options.COEFFICIENTS_OUT
    parser.add_argument("input", type=Path, nargs="*", help=signal)
    parser.add_argument(
        "output", type=Path, help=f"{coefficients}; with several inputs or steps, a folder"
    )
    parser.add_argument(
        "--list", type=Path, help="a text file that names more inputs, one on each line"
    )
    parser.set_defaults(takes_many_inputs=True)
    stacks.allow(parser)
    options.add_wavelets(parser)
    analysing.add_flags(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Computes the wavelet coefficients of a map or of a_lm, or of each of many."""
    if len(arguments.inputs) > 1 or arguments.list:
        arguments.inputs += inputs.files_in_list(arguments, console)
        many_inputs.analyse_all(arguments, console)
        return
    file = inputs.open_input(arguments, console)
    if file.steps:
        stack_analysis.analyse_steps(arguments, console, file)
        return
    transform = inputs.transform_for_output(arguments, console, file.band_limit)
    with forgotten_output.input_kept(arguments, console):
        analysing.analyse(arguments, console, file, transform)
