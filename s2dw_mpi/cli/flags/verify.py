"""The flags of s2dw-mpi verify."""

from s2dw_mpi.cli.grammar import GroupParser

from .shared import reading


def register(program: GroupParser) -> None:
    summary = "Checks every checksum of a coefficient file"
    parser = program.add_command("verify", summary, writes=False)
    parser.add_file("input", reading.COEFFICIENTS)
    parser.section("options").add(
        "--restamp", action="store_true", help="renew the checksums, after you edited the file"
    )
