"""s2dw-mpi synthesis."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.cli import analysing, inputs, options, outputs
from s2dw_mpi.cli.console import Console


def register(commands: Any) -> None:
    parser = options.add_command(
        commands, "synthesis", run, options.COEFFICIENTS_IN, options.SIGNAL_OUT
    )
    options.add_edits(parser)
    outputs.add_writing(parser, alias=True)
    outputs.add_gaps(parser)
    options.add_layout(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Reconstructs the map or the a_lm that wavelet coefficients stand for."""
    stream = inputs.open_coefficients(arguments, console)
    bank = stream.wavelets
    grid = outputs.plan_output(arguments, console, stream.metadata, bank.band_limit, stream.parts)
    analysing.explain_gaps(arguments, console, stream, writes_map=grid is not None)
    with console.task("synthesis"):
        transform = inputs.transform(arguments, console, bank)
        alm = transform.synthesis(stream, distributed=True, low_memory=arguments.low_memory)
    del transform  # This frees its working memory before the map is made.
    if bank.attributes.get("family") == "continuous":
        console.note(analysing.approximation(bank))
    outputs.write_alm(arguments, alm, grid)
