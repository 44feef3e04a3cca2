"""The flags of s2dw-mpi convert."""

from s2dw_mpi._choices import COEFFICIENT_GRIDS
from s2dw_mpi.cli.grammar import GroupParser

from .shared import reading, wavelets, writing


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "convert",
        "Changes the format or grid of a map, a_lm or coefficients",
        details="It also turns a map into a_lm, and a_lm into a map.",
        takes_stacks=True,
    )
    parser.add_file("input", "a map, a_lm or coefficients")
    parser.add_file("output", "the same in another form; the name's ending gives the format")
    reading.add_reading(parser, "--field", "--select", "--spin", "--ordering", "--normalisation")
    wavelets.add_band_limit(parser, writing.OUTPUT)
    writing.add_writing(
        parser, "--nside", "--output-grid", "--output-kind", "--nested", "--output-normalisation"
    )
    writing.add_gaps(parser)
    title = "for a coefficient file"
    add = parser.section(title).add
    add("--grid", choices=COEFFICIENT_GRIDS, help="the new grid (default: the input's)")
    add(
        "--full-resolution",
        action="store_const",
        const=True,
        help="put every depth on the finest grid",
    )
    writing.add_precision(parser, title)
    reading.add_edits(parser)
    reading.add_projection(parser)
