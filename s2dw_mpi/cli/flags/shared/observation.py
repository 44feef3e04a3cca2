"""The flags for a mask, a beam, noise and spectra. `cli/observing.py` reads their files."""

from pathlib import Path

from s2dw_mpi import _defaults
from s2dw_mpi.cli.grammar import CommandParser
from s2dw_mpi.cli.help_text import Topic

from .reading import add_companion

MASKING = "masking"
OBSERVATION = "mask, beam and noise"


def add_observation(
    parser: CommandParser, description: str | None = None, *, shows_mask_field: bool = True
) -> None:
    """Adds the flags for the mask, the beam and the noise."""
    add = parser.section(OBSERVATION, description).add
    add_mask(parser, OBSERVATION, shows_field=shows_mask_field)
    add("--fwhm", type=float, help="the FWHM of a Gaussian beam, in arcminutes")
    add("--beam", type=Path, help="or a table of the beam's b_l")
    add("--pixel-window", action="store_true", help="each HEALPix pixel is a mean over its area")
    add("--noise-sigma", type=float, help="the standard deviation of white noise in each pixel")
    add("--noise-level", type=float, help="or its level, in the map's units times arcminutes")
    add("--noise-map", type=Path, help="or a map of its standard deviation in each pixel")

    add = parser.section(Topic.NOISE).add
    add("--noise-spectrum", type=Path, help="a table of the noise's C_l")
    add(
        "--second-map",
        type=Path,
        help="a second map of the same sky, with as much noise; their difference gives the noise",
    )

    add_companion(parser, "--noise-map")
    add_beam_column(parser)
    add = parser.section(Topic.INPUTS).add
    add(
        "--spectrum-form",
        choices=("cl", "dl"),
        help="whether a table of a spectrum holds C_l or D_l, if it does not say",
    )
    add(
        "--spectrum-column",
        help="the column to read from that table, by name or number from 0, not counting l",
    )


def add_beam_column(parser: CommandParser) -> None:
    parser.section(Topic.INPUTS).add(
        "--beam-column",
        help="the column to read from a table of b_l, by name or number from 0, not counting l",
    )


def add_mask(
    parser: CommandParser,
    title: str = MASKING,
    text: str = "a map that is above 1/2 where there are data",
    *,
    shows_field: bool = True,
) -> None:
    """Adds --mask. A command whose short help is full leaves --mask-field to the long one."""
    parser.section(title).add("--mask", type=Path, help=text)
    add_companion(parser, "--mask")
    if shows_field:
        parser.promote("--mask-field", to=title)


def add_purify(parser: CommandParser) -> None:
    parser.section(Topic.TUNING).add(
        "--purify", action="store_true", help="with spin, keep E from appearing as B near the gaps"
    )


def add_mask_rule(parser: CommandParser, title: str | Topic) -> None:
    """Adds the flags that say how far a sky mask is widened at each depth."""
    add = parser.section(title).add
    add(
        "--leakage",
        type=float,
        help="reject a coefficient if more than this share of its wavelet's energy is on masked "
        f"sky (default: {_defaults.WAVELET_MASK_LEAKAGE})",
    )
    add(
        "--threshold",
        type=float,
        help="or use S2DW's rule: reject it where the gaps' own coefficient is above this share "
        "of its peak",
    )
