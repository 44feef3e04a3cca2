"""The flags of s2dw-mpi stats."""

from s2dw_mpi import _defaults
from s2dw_mpi._choices import COEFFICIENT_GRIDS
from s2dw_mpi.cli.grammar import CommandParser, GroupParser
from s2dw_mpi.cli.help_text import Topic

from .shared import observation, reading, values, wavelets


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "stats",
        "Measures the moments and histograms of each depth",
        details="It gives moments one to six, weighted by area, for each orientation.",
        takes_stacks=True,
    )
    parser.add_file("inputs", "maps, a_lm or coefficient files", nargs="*")
    parser.add_file("output", ".csv or .json")
    reading.add_list(parser)
    add = parser.section("options").add
    add(
        "--bins",
        type=int,
        default=_defaults.STATISTICS_BINS,
        help="the number of bins in each histogram (default: %(default)s)",
    )
    add(
        "--limit",
        type=float,
        metavar="LIMIT",
        help="histograms run from -LIMIT to LIMIT (default: each depth's peak)",
    )
    observation.add_mask(parser, text="a sky mask, or a wavelet mask from mask make")
    parser.section(observation.MASKING).add(
        "--fill",
        choices=("dipole", "smooth"),
        help="how to fill a map's gaps; a steep field needs smooth (default: dipole)",
    )
    observation.add_mask_rule(parser, Topic.TUNING)
    _add_lensing(parser)
    wavelets.add_wavelets(parser)
    parser.section(Topic.TUNING).add(
        "--grid", choices=COEFFICIENT_GRIDS, help="the coefficients' grid (default: equiangular)"
    )
    reading.add_reading(parser, "--field", "--select")
    reading.add_edits(parser)


def _add_lensing(parser: CommandParser) -> None:
    add = parser.section("peak counts, l1-norms and cross terms").add
    add(
        "--snr-edges",
        type=values.numbers,
        help="add peak counts and l1-norms in these bins of signal to noise, as in "
        "--snr-edges=-2,0,2,4",
    )
    add(
        "--noise-sigma",
        type=values.numbers,
        help="the standard deviation of white noise in each pixel, for all inputs or for each "
        "tomographic bin (default: each depth's own rms stands for its noise)",
    )
    add(
        "--noise-level",
        type=values.numbers,
        help="or its level, in the map's units times arcminutes",
    )
    add(
        "--cross",
        type=int,
        default=1,
        metavar="COUNT",
        help="take the inputs COUNT at a time as the fields of one sky, and add the cross terms "
        "of each pair",
    )
