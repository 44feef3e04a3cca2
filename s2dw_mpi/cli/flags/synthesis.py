"""The flags of s2dw-mpi synthesis."""

from s2dw_mpi.cli.grammar import GroupParser

from .shared import reading, running, writing


def register(program: GroupParser) -> None:
    parser = program.add_command("synthesis", "Rebuilds a map or a_lm from wavelet coefficients")
    parser.add_file("input", reading.COEFFICIENTS_OR_FOLDER)
    parser.add_file("output", writing.SIGNAL)
    writing.add_writing(parser, "--nside", "--output-grid", "--output-kind", "--nested", alias=True)
    writing.add_gaps(parser)
    reading.add_edits(parser)
    parser.promote("--accept-edits", to=reading.INPUT)
    running.add_layout(parser)
