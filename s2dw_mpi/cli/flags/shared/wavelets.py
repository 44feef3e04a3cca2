"""The flags that choose wavelets and their grid. `cli/inputs.py` turns them into objects."""

from pathlib import Path

from s2dw_mpi import _defaults
from s2dw_mpi._choices import COEFFICIENT_GRIDS, DILATIONS, KERNELS
from s2dw_mpi.cli.grammar import CommandParser
from s2dw_mpi.cli.help_text import Topic

from . import values

WAVELETS = "wavelets"  # the title of those that a command's short help shows

# Groups of these flags, by their names in `arguments`, for `unused.warn_unused`. Those of the first
# group ask for other wavelets than the paper's.
FAMILY_FLAGS = (
    *("family", "peaks", "kernel", "kernel_table", "split_table"),
    *("convention", "min_scale"),
)
WAVELET_FLAGS = ("band_limit", "azimuthal_band_limit", "alpha", "max_depth", *FAMILY_FLAGS)
CONTINUOUS_FLAGS = ("scales", "per_octave", "dilation", "wavelet", "order", "wavenumber")
GRID_FLAGS = ("grid", "full_resolution")


def add_band_limit(
    parser: CommandParser,
    title: str = WAVELETS,
    *,
    required: bool = False,
    has_default: bool = True,
) -> None:
    text = "use the degrees l < B"
    if has_default and not required:
        text += " (default: 2 nside, or the input's own)"
    parser.section(title).add("-B", "--band-limit", type=int, required=required, help=text)


def add_wavelets(
    parser: CommandParser,
    *,
    required: bool = False,
    has_default: bool = True,
    families: bool = True,
    azimuthal: int = _defaults.WAVELETS_AZIMUTHAL_BAND_LIMIT,
    shape_title: str | Topic = WAVELETS,
) -> None:
    """Adds the flags that `inputs.wavelets` reads.

    Args:
        parser: The command's.
        required: Whether -B must be given, since there is no input to take it from.
        has_default: Whether a -B that is not required has a default, for its help.
        families: Whether there is a choice of wavelets other than the paper's.
        azimuthal: The default of -N, for its help.
        shape_title: The section for -N, --alpha and -J.
    """
    add_band_limit(parser, required=required, has_default=has_default)
    parser.section(shape_title).add(
        "-N",
        "--azimuthal-band-limit",
        type=int,
        help=f"the number of orientations; 1 is axisymmetric (default: {azimuthal})",
    )
    add_depths(parser, shape_title)
    default_to_paper(parser)
    if families:
        _add_families(parser)


def default_to_paper(parser: CommandParser) -> None:
    """Gives `arguments` a value for each of `FAMILY_FLAGS`, even if the command lacks the flag."""
    parser.set_defaults(**dict.fromkeys(FAMILY_FLAGS))
    parser.set_defaults(convention="paper")


def add_depths(parser: CommandParser, title: str | Topic = WAVELETS) -> None:
    add = parser.section(title).add
    add(
        "--alpha",
        type=float,
        default=_defaults.WAVELETS_ALPHA,
        help="the ratio of scales between depths (default: %(default)g)",
    )
    add(
        "-J",
        "--max-depth",
        type=int,
        help="the coarsest depth; 0 is the finest (default: as many as B allows)",
    )


def add_peaks(parser: CommandParser) -> None:
    parser.section(Topic.WAVELETS).add(
        "--peaks",
        type=values.numbers,
        help="use cosine needlets that peak at these l, such as 0,100,200,400",
    )


def _add_families(parser: CommandParser) -> None:
    add = parser.section(Topic.WAVELETS).add
    add(
        "--family",
        choices=("curvelets", "ridgelets"),
        help="use this family in place of the default wavelets",
    )
    add_peaks(parser)
    add("--kernel", choices=KERNELS, help="the shape of each depth in l (default: paper)")
    add(
        "--kernel-table",
        type=Path,
        help="your own kernels, as text: a row for each l, with Phi and then each K_j",
    )
    add(
        "--split-table",
        type=Path,
        help="your own directional part S_ln, as text: rows of (real, imaginary) pairs",
    )
    add(
        "--convention",
        choices=("paper", "s2let"),
        help="s2let gives S2LET's wavelets and normalisation (default: paper)",
    )
    add("--min-scale", type=int, help="J_min, with --convention s2let (default: 0)")


def add_continuous(parser: CommandParser, title: str | Topic = Topic.WAVELETS) -> None:
    """Adds the flags that `inputs.continuous` reads, but for -B, -N and --alpha."""
    add = parser.section(title).add
    add(
        "--wavelet",
        choices=("mexican-hat", "gaussian-derivative", "morlet"),
        help="use this planar wavelet, as a continuous one on the sphere",
    )
    add(
        "--scales",
        type=values.scales,
        help="the scales of continuous wavelets, such as 0.1,0.2 or 5deg,10deg (default: enough "
        "to cover every l)",
    )
    add(
        "--per-octave",
        type=int,
        default=_defaults.CONTINUOUS_PER_OCTAVE,
        help="without --scales, how many there are to each doubling (default: %(default)s)",
    )
    add(
        "--dilation",
        choices=DILATIONS,
        help="how a continuous wavelet is scaled (default: kernel; stereographic with --wavelet)",
    )
    add(
        "--order",
        type=int,
        default=_defaults.GAUSSIAN_DERIVATIVE_ORDER,
        help="the order of --wavelet gaussian-derivative (default: %(default)s)",
    )
    add(
        "--wavenumber",
        type=float,
        default=_defaults.MORLET_WAVENUMBER,
        help="the wavenumber of --wavelet morlet (default: %(default)g)",
    )


def add_grid(parser: CommandParser) -> None:
    add = parser.section(Topic.OUTPUTS).add
    add("--grid", choices=COEFFICIENT_GRIDS, help="the coefficients' grid (default: equiangular)")
    add("--full-resolution", action="store_true", help="put every depth on the finest grid")
