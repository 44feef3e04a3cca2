"""The flags of s2dw-mpi denoise."""

from s2dw_mpi import _defaults
from s2dw_mpi._choices import DENOISING_METHODS
from s2dw_mpi.cli.grammar import GroupParser

from .shared import restoring, writing


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "denoise",
        "Removes Gaussian noise from a map",
        details="It shrinks the wavelet coefficients. Masked pixels stay masked.",
        takes_stacks=True,
    )
    restoring.add_files(parser)
    add = parser.section("options").add
    add(
        "--method",
        choices=DENOISING_METHODS,
        default=_defaults.DENOISE_METHOD,
        help="mean and map are the posterior's mean and maximum, refined follows the mean with a "
        "Wiener filter, and hard and soft are thresholds (default: %(default)s)",
    )
    add(
        "--threshold",
        type=float,
        help="in standard deviations of the noise (default: {hard:g} for hard, {soft:g} for "
        "soft)".format(**_defaults.DENOISE_THRESHOLDS),
    )
    restoring.add_restoring(parser)
    writing.add_gaps(parser)
