"""The flags of s2dw-mpi deconvolve."""

from s2dw_mpi import _defaults
from s2dw_mpi.cli.grammar import GroupParser
from s2dw_mpi.cli.help_text import Topic

from .shared import restoring


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "deconvolve",
        "Removes a beam from a map, and fills its gaps",
        details="It thresholds the wavelet coefficients, step by step.",
        takes_stacks=True,
    )
    restoring.add_files(parser)
    parser.section("options").add(
        "--threshold",
        type=float,
        default=_defaults.DECONVOLVE_THRESHOLD,
        help="in standard deviations of the noise; a higher one gives a smoother map (default: "
        "%(default)s)",
    )
    add = parser.section(Topic.TUNING).add
    add(
        "--iterations",
        type=int,
        default=_defaults.DECONVOLVE_ITERATIONS,
        help="the most steps to take (default: %(default)s)",
    )
    add(
        "--tolerance",
        type=float,
        default=_defaults.DECONVOLVE_TOLERANCE,
        help="stop when a step is below this share of the estimate (default: %(default)s)",
    )
    restoring.add_restoring(parser)
