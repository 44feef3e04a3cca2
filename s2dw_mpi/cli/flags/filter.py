"""The flags of s2dw-mpi filter."""

from s2dw_mpi.cli.grammar import CommandParser, GroupParser

from .shared import observation, reading, writing


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "filter",
        "Keeps a band of wavelengths, at every time and level",
        details="Gaps are filled for the filter, and are gaps again in the output.",
        takes_stacks=True,
    )
    parser.add_file("input", reading.SIGNAL)
    parser.add_file("output", writing.SIGNAL)
    _add_band(parser)
    observation.add_mask(parser, reading.INPUT)
    reading.add_reading(parser, "--field", "--select", "--vector")
    writing.add_gaps(parser)
    writing.add_writing(parser)


def _add_band(parser: CommandParser) -> None:
    title = "the band"
    description = (
        "The response is 1/2 at each end of the band. It reaches 1 a factor of sqrt(2) inside, and "
        "0 as far outside. Degree l has the wavelength 2 pi R / sqrt(l (l + 1))."
    )
    add = parser.section(title, description).add
    add(
        "--wavelengths",
        metavar="SHORTEST,LONGEST",
        help="such as 1900km,7600km or 10deg,40deg; leave out one end for a low-pass (1900km,) or "
        "a high-pass (,7600km)",
    )
    add(
        "--l-range",
        metavar="LOWEST,HIGHEST",
        help="or the band in l, such as 5,20; leave out one end for a low-pass (,20) or a "
        "high-pass (5,)",
    )
    reading.add_radius(parser, title)
    add(
        "--orientation",
        type=float,
        help="keep only features that run this way, in degrees clockwise from north: 0 is "
        "north-south, 45 northeast-southwest, and 90 east-west",
    )
