"""The flags of s2dw-mpi scattering."""

from pathlib import Path

from s2dw_mpi import _defaults
from s2dw_mpi._choices import FILLS
from s2dw_mpi.cli.grammar import CommandParser, GroupParser
from s2dw_mpi.cli.help_text import Topic

from .shared import observation, reading, running, wavelets


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "scattering",
        "Measures the scattering covariances of a map, or of many",
        details="For many maps it also gives their mean and covariance.",
        takes_stacks=True,
        takes_many_inputs=True,
    )
    parser.add_file("input", "maps, a_lm or stacks of maps; each map is one sky", nargs="*")
    parser.add_file("output", "a netCDF file, ending in .nc")
    reading.add_list(parser)
    running.add_resume(parser)
    _add_forms(parser)
    _add_fields(parser)
    observation.add_mask(parser)
    parser.section(observation.MASKING).add(
        "--fill", choices=FILLS, help=f"how to fill gaps (default: {_defaults.SCATTERING_FILL})"
    )
    observation.add_purify(parser)
    wavelets.add_wavelets(parser)
    wavelets.add_continuous(parser)
    reading.add_reading(parser, "--field", "--select")


def _add_forms(parser: CommandParser) -> None:
    add = parser.section("form of the statistics").add
    add(
        "--normalise",
        "--normalize",
        action="store_true",
        help="normalise by each map's own power at each depth, P00",
    )
    add("--reference", type=Path, help="or by the mean P00 of this earlier output")
    add(
        "--isotropic",
        action="store_true",
        help="average over orientations, keeping only the angles between them",
    )
    add(
        "--oversample",
        type=int,
        default=_defaults.SCATTERING_OVERSAMPLE,
        help="take moduli on a grid that is this many times finer; at 1, aliasing biases C01 and "
        "C11, and 2 removes nearly all of it (default: %(default)s)",
    )
    parser.section(Topic.OUTPUTS).add(
        "--no-covariance", action="store_true", help="for many maps, leave out their covariance"
    )
    reading.add_radius(parser, Topic.OUTPUTS)


def _add_fields(parser: CommandParser) -> None:
    add = parser.section("statistics between several fields").add
    add(
        "--fields",
        metavar="LIST",
        help="the columns or datasets of each input, such as BIN1,BIN2, or I,Q+U for T, E and B",
    )
    add(
        "--cross",
        type=int,
        metavar="COUNT",
        help="take the inputs COUNT at a time as the fields of one sky",
    )
