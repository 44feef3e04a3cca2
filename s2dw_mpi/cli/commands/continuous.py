"""s2dw-mpi continuous."""

from argparse import Namespace

from s2dw_mpi.cli import analysing, inputs
from s2dw_mpi.cli.console import Console


def run(arguments: Namespace, console: Console) -> None:
    """Computes continuous wavelet coefficients, whose synthesis is approximate."""
    file = inputs.open_input(arguments, console)
    inputs.require_room_for_signal(arguments, console, file.band_limit)
    bank = console.ranks.on_root(lambda: inputs.continuous(arguments, file.band_limit))
    transform = inputs.transform(arguments, console, bank)
    analysing.analyse(arguments, console, file, transform)
    console.note(f"the coefficients are ready to use; only a {analysing.approximation(bank)}")
