"""The flags of s2dw-mpi sample."""

from s2dw_mpi.cli.grammar import CommandParser, GroupParser

from .shared import reading, values, writing


def register(program: GroupParser) -> None:
    summary = "Writes the coefficients at the positions of a catalogue"
    parser = program.add_command("sample", summary, details="They are exact, not interpolated.")
    parser.add_file("input", reading.COEFFICIENTS)
    parser.add_file("catalogue", "CSV, text or FITS, with latitude and longitude in degrees")
    parser.add_file("output", ".csv: the catalogue, with a column for each depth and orientation")
    _add_choice_of_coefficients(parser)
    add = parser.section("the catalogue").add
    add("--latitude-column", help="the column of latitudes (default: lat, dec, glat or the like)")
    add(
        "--longitude-column",
        help="the column of longitudes, eastwards (default: lon, ra, glon or the like)",
    )
    writing.add_gaps(parser)
    reading.add_edits(parser)


def _add_choice_of_coefficients(parser: CommandParser) -> None:
    section = parser.section("which coefficients")
    section.add(
        "-j", "--depth", type=values.integers, help="the depths, such as 2 or 0-3 (default: all)"
    )
    section.add_alternative(
        "--chi",
        type=values.numbers,
        help="the orientations, in degrees from south towards east, such as 0,45 (default: those "
        "in the file)",
    )
    section.add_alternative(
        "--chi-column", help="or a column with each row's own angle, from south towards east"
    )
    section.add_alternative(
        "--azimuth-column",
        help="or a column with each row's strike, bearing or position angle, from north towards "
        "east",
    )
