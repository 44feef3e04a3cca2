"""The flags that choose the form of an output. `cli/outputs.py` follows them."""

from pathlib import Path

from s2dw_mpi._choices import PRECISIONS, READING_CHOICES
from s2dw_mpi.cli.grammar import CommandParser
from s2dw_mpi.cli.help_text import Topic

OUTPUT = "the output"  # the title of those that a command's short help shows

# The help of each usual kind of output.
SIGNAL = ".fits, .nc or .h5 for a map; .npy or .txt for a_lm"
COEFFICIENTS = "a coefficient file: HDF5, or S2DW if its name ends in .s2dw or .m"


def add_writing(parser: CommandParser, *main_flags: str, alias: bool = False) -> None:
    """Adds the flags for the form of a signal.

    Args:
        parser: The command's.
        *main_flags: Those that its short help shows.
        alias: Whether --grid means --output-grid.
    """
    add = parser.section(Topic.OUTPUTS).add
    add("--nside", type=int, help="the nside of a HEALPix output (default: the input's, or B / 2)")
    names = ("--output-grid", "--grid") if alias else ("--output-grid",)
    add(
        *names,
        choices=READING_CHOICES["map_grid"],
        help="the output's grid (default: the input's; a FITS file has HEALPix unless the input "
        "was CAR)",
    )
    add(
        "--output-kind",
        choices=("map", "alm"),
        help="what to write (default: told by the ending of the output's name)",
    )
    add("--nested", action="store_true", help="write a HEALPix map in NESTED order")
    add(
        "--output-normalisation",
        "--output-normalization",
        type=str.lower,
        choices=READING_CHOICES["normalisation"],
        help="write a text file of real harmonics C and S, with this normalisation",
    )
    parser.promote(*main_flags, to=OUTPUT)


def add_gaps(parser: CommandParser) -> None:
    parser.section(OUTPUT).add(
        "--fill-gaps", action="store_true", help="write values in the input's gaps, too"
    )


def add_precision(parser: CommandParser, title: str | Topic = Topic.OUTPUTS) -> None:
    parser.section(title).add(
        "--precision",
        choices=PRECISIONS,
        default="double",
        help="how coefficients are stored; single halves the file (default: double)",
    )


def add_report(parser: CommandParser) -> None:
    parser.section("options").add("--report", type=Path, help="write the details to this JSON file")
