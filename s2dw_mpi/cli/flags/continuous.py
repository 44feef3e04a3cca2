"""The flags of s2dw-mpi continuous."""

from s2dw_mpi import _defaults
from s2dw_mpi.cli.grammar import GroupParser
from s2dw_mpi.cli.help_text import Topic

from .shared import analysing, reading, wavelets, writing


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "continuous",
        "Computes continuous wavelet coefficients, at any scales",
        details="A synthesis from them is only approximate.",
    )
    parser.add_file("input", reading.SIGNAL)
    parser.add_file("output", writing.COEFFICIENTS)
    wavelets.add_band_limit(parser)
    wavelets.add_continuous(parser, wavelets.WAVELETS)
    parser.section(wavelets.WAVELETS).add(
        "-N",
        "--azimuthal-band-limit",
        type=int,
        help="the number of orientations (default: 3, or what --wavelet needs)",
    )
    parser.section(Topic.TUNING).add(
        "--alpha",
        type=float,
        default=_defaults.WAVELETS_ALPHA,
        help="the kernel reaches this factor in l to each side of its peak (default: %(default)g)",
    )
    analysing.add_analysing(parser)
