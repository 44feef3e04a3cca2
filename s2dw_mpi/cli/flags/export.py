"""The flags of s2dw-mpi export."""

from s2dw_mpi.cli.grammar import GroupParser

from .shared import reading, values, writing


def register(program: GroupParser) -> None:
    parser = program.add_command("export", "Writes depths of a coefficient file as maps")
    parser.add_file("input", reading.COEFFICIENTS_OR_FOLDER)
    parser.add_file("output", "a map; for several, each name gains its depth and orientation")
    section = parser.section("which maps")
    section.add(
        "-j",
        "--depth",
        type=values.integers,
        help="the depths, such as 2 or 0-3 (default: the first)",
    )
    section.add_alternative(
        "--orientation", type=values.integers, help="the orientations, by number (default: 0)"
    )
    section.add_alternative(
        "--chi", type=float, help="or any angle, in degrees from south towards east"
    )
    section.add_alternative(
        "--dominant",
        choices=("orientation", "amplitude"),
        help="or, at each place, the angle at which |W| is largest, or its value there",
    )
    section.add(
        "--all",
        action="store_true",
        help="every depth unless --depth is given, and every orientation unless one is chosen",
    )
    writing.add_writing(parser, "--nside", "--output-grid")
    writing.add_gaps(parser)
    parser.section(writing.OUTPUT).add(
        "--nearest",
        action="store_true",
        help="give each pixel its nearest sample, and do not interpolate",
    )
    reading.add_edits(parser)
