"""s2dw-mpi analysis."""

from argparse import Namespace

from s2dw_mpi.cli import (
    analysing,
    forgotten_output,
    inputs,
    many_inputs,
    stack_analysis,
)
from s2dw_mpi.cli.console import Console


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
