"""The flags of s2dw-mpi plot."""

from s2dw_mpi.cli.grammar import GroupParser

from .shared import observation, reading, values, wavelets


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "plot",
        "Draws a map, coefficients, or the wavelets themselves",
        details="It also draws scattering covariances, and an ILC's weights.",
    )
    parser.add_file("input", "the file to draw; or the word kernels or wavelets, with -B")
    parser.add_file("output", ".png, .pdf, .svg or .jpg")
    add = parser.section("the picture").add
    add(
        "--show",
        choices=("coefficients", "kernels", "wavelets"),
        help="what to draw from a coefficient file (default: coefficients)",
    )
    add("--depths", type=values.integers, help="the depths to draw, such as 0,2,5-7")
    add("--orientations", type=values.integers, help="the orientations to draw, by number from 0")
    add(
        "--east",
        choices=("left", "right"),
        help="which side is east (default: left for a sky frame, and otherwise right)",
    )
    add("--title", metavar="TEXT", help="as plain text (default: a map's long_name or file name)")
    add("--vmin", type=float, help="the low end of the colour range, in the file's units")
    add("--vmax", type=float, help="its high end; for a signed map, either alone is mirrored")
    add("--cmap", help="a colour map of matplotlib's, such as viridis or RdBu_r")
    observation.add_mask(parser, "the picture")
    reading.add_reading(parser, "--field", "--select")
    parser.section(wavelets.WAVELETS, "These are for plot kernels and plot wavelets.")
    wavelets.add_wavelets(parser, has_default=False)
