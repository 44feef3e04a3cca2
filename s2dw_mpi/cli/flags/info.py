"""The flags of s2dw-mpi info."""

from s2dw_mpi.cli.grammar import GroupParser

from .shared import reading


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "info",
        "Shows what a file holds",
        details="With no file, it shows the MPI library and the kernels that are in use.",
        writes=False,
    )
    parser.add_file("input", "coefficients, a map, a_lm, or an ILC's weights", nargs="?")
    parser.section("options").add("--json", action="store_true", help="print JSON")
    reading.add_reading(parser, "--field", "--select")
