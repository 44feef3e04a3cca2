"""The flags of s2dw-mpi significance."""

from pathlib import Path

from s2dw_mpi import _defaults
from s2dw_mpi.cli.grammar import CommandParser, GroupParser
from s2dw_mpi.cli.help_text import Topic

from .shared import observation, reading, running, wavelets


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "significance",
        "Tests whether a map could be Gaussian",
        details="It compares the map with simulations that have the same mask, beam and noise, "
        "and lists its most significant spots.",
    )
    parser.add_file("input", reading.SIGNAL)
    parser.section("options").add(
        "--report", type=Path, required=True, help="the JSON file to write; a figure goes beside it"
    )
    parser.section(Topic.OUTPUTS).add("--report-only", action="store_true", help="draw no figure")
    running.add_resume(parser)
    _add_simulations(parser)
    observation.add_observation(parser, shows_mask_field=False)
    observation.add_purify(parser)
    parser.section(Topic.TUNING).add(
        "--leakage",
        type=float,
        default=_defaults.SIGNIFICANCE_LEAKAGE,
        help="leave out a coefficient if more than this share of its wavelet's energy is on masked "
        "sky (default: %(default)s)",
    )
    wavelets.add_wavelets(parser)
    wavelets.add_continuous(parser)
    reading.add_reading(parser, "--field", "--spin")


def _add_simulations(parser: CommandParser) -> None:
    add = parser.section("simulations").add
    add(
        "--simulations",
        type=int,
        default=_defaults.SIGNIFICANCE_SIMULATIONS,
        help="how many Gaussian skies to make (default: %(default)s)",
    )
    add("--seed", type=int, default=0, help="their random seed (default: 0)")
    add(
        "--spectrum",
        type=Path,
        help="a table of their C_l or D_l before the beam, in the square of the map's units "
        "(default: the map's own); with spin, its columns EE and BB, or the two that "
        "--spectrum-column names",
    )
    add(
        "--simulation-maps",
        type=Path,
        nargs="+",
        default=[],
        help="or use your own simulations, with their beam and noise",
    )
    add("--list", type=Path, help="a text file that names more of those, one on each line")
