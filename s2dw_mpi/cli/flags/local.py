"""The flags of s2dw-mpi local."""

from pathlib import Path

from s2dw_mpi import _defaults
from s2dw_mpi._choices import (
    READING_CHOICES,
)
from s2dw_mpi.cli.grammar import CommandParser, GroupParser
from s2dw_mpi.cli.help_text import Topic

from .shared import observation, reading, wavelets, writing


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "local",
        "Maps a field's local power at each depth",
        details="With a second field, it also maps their correlation and admittance.",
        takes_stacks=True,
    )
    parser.add_file("input", reading.SIGNAL)
    parser.add_file("output", ".nc or .h5, with a map of each quantity at each depth")
    _add_other_field(parser)
    parser.section("options").add(
        "--width",
        type=float,
        default=_defaults.LOCAL_SPECTRA_WIDTH,
        help="the FWHM of the Gaussian window over which power is averaged, in wavelengths of "
        "each depth (default: %(default)g)",
    )
    reading.add_radius(parser, "options")
    _add_bands(parser)
    observation.add_mask(parser, reading.INPUT)
    reading.add_reading(parser, "--field", "--select", "--vector")
    writing.add_writing(parser)


def _add_other_field(parser: CommandParser) -> None:
    parser.section("options").add(
        "--against",
        type=Path,
        help="a second field, such as gravity, as any map or as a_lm; the admittance is this over "
        "the input",
    )
    reading.add_companion(parser, "--against")
    add = parser.section(Topic.INPUTS).add
    add(
        "--against-normalisation",
        "--against-normalization",
        type=str.lower,
        choices=READING_CHOICES["normalisation"],
        help="--against holds real harmonics C and S, with this normalisation",
    )
    add("--against-units", help="the units of --against, if its file does not say")


def _add_bands(parser: CommandParser) -> None:
    """The flags of `add_wavelets` that choose the kernels. Orientations play no part."""
    wavelets.add_band_limit(parser)
    wavelets.add_depths(parser)
    wavelets.add_peaks(parser)
    wavelets.default_to_paper(parser)
    parser.set_defaults(azimuthal_band_limit=None)
