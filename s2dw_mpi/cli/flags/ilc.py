"""The flags of s2dw-mpi ilc."""

from pathlib import Path

from s2dw_mpi import _defaults
from s2dw_mpi._choices import (
    ILC_COVERAGES,
    ILC_WHITENINGS,
)
from s2dw_mpi.cli.grammar import CommandParser, GroupParser
from s2dw_mpi.cli.help_text import Topic

from .shared import observation, reading, values, wavelets, writing

# The columns of a table of channels, and the flag that stands for each.
COLUMNS = {
    "file": "inputs",
    "frequency": "frequencies",
    "fwhm": "fwhm",
    "beam": "beams",
    "bandpass": "bandpasses",
    "units": "units",
    "field": "field",
    "first_split": "first_split",
    "second_split": "second_split",
}
COMPONENTS = (
    "cmb, tsz, dust[:INDEX:KELVINS], cib[:INDEX:KELVINS], synchrotron[:INDEX], a moment such as "
    "dust_dbeta or cib_dT, or its response in each channel"
)
CHANNELS = "channels"
SEPARATION = "separation"


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "ilc",
        "Separates the CMB, or another component, from several channels",
        details="It is an internal linear combination (ILC) of their needlet coefficients.",
    )
    parser.add_file("inputs", "a map or a_lm for each frequency channel", nargs="*")
    parser.add_file("output", writing.SIGNAL)
    _add_channels(parser)
    _add_separation(parser)
    _add_tuning(parser)
    wavelets.add_wavelets(parser, azimuthal=1, shape_title=Topic.WAVELETS)
    reading.add_reading(parser)
    parser.promote("--units", "--field", to=CHANNELS)
    writing.add_writing(parser)
    writing.add_gaps(parser)


def _add_channels(parser: CommandParser) -> None:
    description = "Each list, and --units, has a value for every input, or one for all."
    add = parser.section(CHANNELS, description).add
    add("--frequencies", type=values.numbers, help="their frequencies in GHz, such as 44,70,100")
    add("--fwhm", type=values.numbers, help="the FWHM of their Gaussian beams, in arcminutes")
    add("--beams", type=values.paths, help="or tables of their beams' b_l")
    add("--pixel-window", action="store_true", help="each HEALPix pixel is a mean over its area")
    add("--bandpasses", type=values.paths, help="tables of their response to intensity, by GHz")
    add(
        "--channels",
        type=Path,
        help="in place of the inputs and the lists, a table with a row for each channel and any "
        f"of the columns {', '.join(COLUMNS)}",
    )
    observation.add_beam_column(parser)


def _add_separation(parser: CommandParser) -> None:
    add = parser.section(SEPARATION).add
    add(
        "--keep",
        type=values.component,
        default="cmb",
        metavar="COMPONENT",
        help=f"the component to map: {COMPONENTS} (default: cmb)",
    )
    add(
        "--null",
        type=values.component,
        action="append",
        default=[],
        metavar="COMPONENT",
        help="a component to remove exactly; repeat the flag for more; dust@0-2,scaling removes "
        "dust only at those depths",
    )
    add(
        "--output-fwhm",
        type=float,
        help="the FWHM of the output's beam, in arcminutes (default: the sharpest channel's beam)",
    )
    observation.add_mask(parser, SEPARATION)
    add("--weights", type=Path, help="also save the weights, to this HDF5 file")
    add("--apply", type=Path, help="combine the inputs with these saved weights")
    add(
        "--resume",
        action="store_true",
        help="keep finished steps in OUTPUT.steps, and continue a killed run that had this flag",
    )
    parser.section(Topic.OUTPUTS).add(
        "--also",
        nargs="+",
        action="append",
        default=[],
        metavar=("OUTPUT", "SETTING"),
        help="write a further output from the same covariances, with any of the settings "
        "keep=COMPONENT, null=COMPONENT and weights=FILE",
    )


def _add_tuning(parser: CommandParser) -> None:
    add = parser.section(Topic.TUNING).add
    add(
        "--coverage",
        choices=ILC_COVERAGES,
        default=_defaults.ILC_COVERAGE,
        help="use only the sky that all channels observe, or each channel wherever it is observed "
        "(default: %(default)s)",
    )
    add("--covariance-mask", type=Path, help="measure covariances only where this map is above 1/2")
    reading.add_companion(parser, "--covariance-mask")
    add(
        "--first-split",
        type=values.paths,
        help="a map of half the data for each channel, so that the covariances hold no noise",
    )
    add("--second-split", type=values.paths, help="the maps of the other half")
    observation.add_purify(parser)
    add(
        "--whitening",
        choices=ILC_WHITENINGS,
        help="how each l is weighted in the covariances; none suits tsz (default: degree, or "
        "measured for a masked CMB)",
    )
    add(
        "--tolerance",
        type=float,
        default=_defaults.ILC_TOLERANCE,
        help="the share of the signal that chance correlations may cancel; a smaller one takes "
        "covariances over larger areas (default: %(default)s)",
    )
    add(
        "--fixed-areas",
        action="store_true",
        help="never take covariances over larger areas than --tolerance needs",
    )
