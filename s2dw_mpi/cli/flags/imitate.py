"""The flags of s2dw-mpi imitate."""

from s2dw_mpi import _defaults
from s2dw_mpi.cli.grammar import GroupParser
from s2dw_mpi.cli.help_text import Topic

from .shared import observation, reading, running, values, wavelets, writing

SEED_IN_NAME = "{seed}"


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "imitate",
        "Makes new maps with the same texture as a given one",
        details="They have its mean, spectrum and scattering covariances.",
    )
    parser.add_file("input", reading.SIGNAL)
    parser.add_file("output", f"a map or a_lm; {SEED_IN_NAME} in its name stands for the seed")
    add = parser.section("options").add
    add(
        "--seed",
        type=values.integers,
        default=[0],
        help="the random seed; a list such as 0-9 makes a map for each (default: 0)",
    )
    add(
        "--iterations",
        type=int,
        default=_defaults.IMITATE_ITERATIONS,
        help="the most steps to take; 0 gives the Gaussian start (default: %(default)s)",
    )
    add(
        "--tolerance",
        type=float,
        default=_defaults.IMITATE_TOLERANCE,
        help="stop when the misfit falls to this share of the start's (default: %(default)s)",
    )
    parser.section(Topic.TUNING).add(
        "--oversample",
        type=int,
        default=_defaults.IMITATE_OVERSAMPLE,
        help="take moduli on a grid that is this many times finer, to lessen aliasing (default: "
        "%(default)s)",
    )
    writing.add_report(parser)
    running.add_resume(parser)
    wavelets.add_wavelets(parser)
    observation.add_mask(parser, reading.INPUT)
    reading.add_reading(parser, "--field", "--select")
    writing.add_writing(parser)
