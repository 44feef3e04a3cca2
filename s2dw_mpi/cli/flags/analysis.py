"""The flags of s2dw-mpi analysis."""

from s2dw_mpi.cli.grammar import GroupParser

from .shared import analysing, reading, wavelets, writing


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "analysis",
        "Computes the wavelet coefficients of a map, or of many",
        takes_stacks=True,
        takes_many_inputs=True,
    )
    parser.add_file("input", reading.SIGNAL, nargs="*")
    parser.add_file("output", f"{writing.COEFFICIENTS}; for several inputs or times, a folder")
    wavelets.add_wavelets(parser)
    analysing.add_analysing(parser)
    reading.add_list(parser)
