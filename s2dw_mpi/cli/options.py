"""The flags that several commands share. `inputs.py` turns them into objects."""

import dataclasses
import inspect
import math
from argparse import Action, ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from s2dw_mpi.errors import require_integer
from s2dw_mpi.io import ReadOptions
from s2dw_mpi.io.coefficients.precision import PRECISIONS
from s2dw_mpi.io.signals.options import CHOICES as CHOICES
from s2dw_mpi.parallel.threads import MAX_THREADS
from s2dw_mpi.sphere.grids import COEFFICIENT_GRIDS as COEFFICIENT_GRIDS
from s2dw_mpi.wavelets.continuous import DILATIONS
from s2dw_mpi.wavelets.kernels import KERNELS

from .console import Console
from .keywords import flag_of

Command = Callable[[Namespace, Console], None]
LONGEST_RANGE = 10**4  # It is above any number of depths or orientations, and quick to list.
RADIANS_PER_UNIT = {"deg": math.pi / 180, "arcmin": math.pi / 10800}

# The name and the help of each usual file argument.
SIGNAL_IN = ("input", "a map or a_lm: FITS, netCDF, HDF5, MATLAB, .npy or text")
SIGNAL_OUT = ("output", ".fits, .nc or .h5 for a map; .npy or .txt for a_lm")
COEFFICIENTS_IN = ("input", "a coefficient file: HDF5 or S2DW")
COEFFICIENTS_OUT = ("output", "a coefficient file: HDF5, or S2DW if it ends in .s2dw or .m")

# The names in `arguments` of groups of flags, for `unused.warn_unused`.
FAMILY_FLAGS = (
    *("family", "peaks", "kernel", "kernel_table", "split_table"),
    *("convention", "min_scale"),
)
WAVELET_FLAGS = ("band_limit", "azimuthal_band_limit", "alpha", "max_depth", *FAMILY_FLAGS)
CONTINUOUS_FLAGS = ("scales", "per_octave", "dilation", "wavelet", "order", "wavenumber")
GRID_FLAGS = ("grid", "full_resolution")
READING_FLAGS = tuple(field.name for field in dataclasses.fields(ReadOptions))


def add_command(
    commands: Any, name: str, command: Command, *files: tuple[str, str], writes: bool = True
) -> ArgumentParser:
    """Adds a command, and returns the parser to which its flags are to be added.

    Args:
        commands: The group that it joins: the program's, or one from `add_actions`.
        name: The word that is typed.
        command: The function that runs it, whose docstring is its help.
        *files: The name and the help of each of its file arguments.
        writes: Whether it has outputs, and so --overwrite.
    """
    description = (command.__doc__ or name).strip()
    summary = description.splitlines()[0].rstrip(".")
    parser = commands.add_parser(name, help=summary, description=description)
    for argument, text in files:
        parser.add_argument(argument, type=Path, help=text)
    parser.set_defaults(command=command, writes=writes)
    return parser


def add_actions(commands: Any, name: str, text: str) -> Any:
    """Adds a word that commands follow, as `make` follows `mask`, and returns their group."""
    parser = commands.add_parser(name, help=text, description=text)
    return parser.add_subparsers(metavar="ACTION", required=True)


def add_running(parser: ArgumentParser, *, writes: bool) -> None:
    """Adds the flags that every command has."""
    group = parser.add_argument_group("running")
    if writes:
        group.add_argument("--overwrite", action="store_true", help="replace an existing output")
    group.add_argument("--threads", type=threads, default=1, help="on each rank (default: 1)")
    group.add_argument("-q", "--quiet", action="store_true", help="print only results and errors")
    group.add_argument(
        "--independent",
        action="store_true",
        help="run alone even under a launcher, as in a task farm",
    )


def threads(text: str) -> int:
    return require_integer("threads", int(text), 1, MAX_THREADS)


def integers(text: str) -> list[int]:
    """Parses a list such as 0,2,5-7, and leaves out any repeats."""
    values: list[int] = []
    for item in text.split(","):
        ends = item.split("-", maxsplit=1)
        first = int(ends[0])
        last = int(ends[-1])
        if not 0 <= last - first <= LONGEST_RANGE:
            raise ArgumentTypeError(f"{item} is no range; it must rise, by at most {LONGEST_RANGE}")
        values.extend(range(first, last + 1))
    return list(dict.fromkeys(values))


def numbers(text: str) -> list[float]:
    """Parses a list such as 44,70.4,100."""
    return [float(item) for item in text.split(",")]


def scales(text: str) -> list[float]:
    """Parses a list such as 0.1,5deg,300arcmin. An angle is turned into radians."""
    return [_scale(item.strip()) for item in text.split(",")]


def _scale(text: str) -> float:
    for unit, radians in RADIANS_PER_UNIT.items():
        if text.endswith(unit):
            return float(text.removesuffix(unit)) * radians
    return float(text)


def add_size(parser: Any, *, required: bool = False) -> None:
    """Adds -B."""
    text = "keep l < B"
    if not required:
        text += " (default: 2 nside, or the input's own)"
    parser.add_argument("-B", "--band-limit", type=int, required=required, help=text)


def add_wavelets(
    parser: ArgumentParser, *, required: bool = False, families: bool = True, azimuthal: int = 3
) -> None:
    """Adds the flags that `inputs.wavelets` reads.

    Args:
        parser: The command's.
        required: Whether -B must be given, since there is no input to take it from.
        families: Whether there is a choice of wavelets other than the paper's.
        azimuthal: The default of -N, for its help.
    """
    group = parser.add_argument_group("wavelets")
    add_size(group, required=required)
    group.add_argument(
        "-N", "--azimuthal-band-limit", type=int, help=f"1 is axisymmetric (default: {azimuthal})"
    )
    add_depths(group)
    parser.set_defaults(**dict.fromkeys(FAMILY_FLAGS))
    parser.set_defaults(convention="paper")
    if families:
        _add_families(group)


def add_depths(group: Any) -> None:
    group.add_argument(
        "--alpha", type=float, default=2.0, help="dilation between depths (default: 2)"
    )
    group.add_argument(
        "-J", "--max-depth", type=int, help="the coarsest depth (default: all of them)"
    )


def add_peaks(group: Any) -> None:
    group.add_argument(
        "--peaks", type=numbers, help="cosine needlets that peak at these l, as 0,100,200,400"
    )


def _add_families(group: Any) -> None:
    add = group.add_argument
    add("--family", choices=("curvelets", "ridgelets"), help="in place of the paper's wavelets")
    add_peaks(group)
    add("--kernel", choices=KERNELS, help="(default: paper)")
    add("--kernel-table", type=Path, help="text: for each l, Phi and then each K_j")
    add("--split-table", type=Path, help="text: S_ln, a row of (real, imaginary) pairs")
    add("--convention", choices=("paper", "s2let"), help="(default: paper)")
    add("--min-scale", type=int, help="S2LET's J_min (default: 0)")


def add_grid(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("coefficient grid")
    group.add_argument("--grid", choices=COEFFICIENT_GRIDS, help="(default: equiangular)")
    group.add_argument(
        "--full-resolution", action="store_true", help="every depth on the finest grid"
    )


def add_precision(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--precision",
        choices=PRECISIONS,
        default="double",
        help="of the stored coefficients; single takes half the bytes (default: double)",
    )


def add_layout(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("parallel layout (default: planned)")
    group.add_argument("--depth-groups", type=int, help="groups of ranks that take separate depths")
    group.add_argument(
        "--l-ranks", type=int, help="ranks that split each l-range; the rest split m"
    )
    group.add_argument(
        "--low-memory", action="store_true", help="hold one fine depth at a time, not two"
    )


def add_reading(parser: ArgumentParser) -> None:
    """Adds a flag for each field of `ReadOptions`."""
    group = parser.add_argument_group("what the input does not say itself")

    def add(name: str, text: str, *aliases: str, **more: Any) -> None:
        if name in CHOICES:
            more |= {"choices": CHOICES[name], "type": str.lower}
        group.add_argument(flag_of(name), *aliases, help=text, **more)

    add("field", "a column or dataset, by name or number from 0; two, as Q,U, if complex")
    add(
        "select",
        "by value, as time=2001-02,level=500; or time=FIRST:LAST, time=all or all",
        action=_Joined,
    )
    add(
        "select_index",
        "the same by number from 0, as time=1, or time=0:12 for twelve",
        action=_Joined,
    )
    add("spin", "2 for Q + iU or shear", type=int)
    add("vector", "the eastward and northward components of a wind or current", metavar="U,V")
    add("second_input", "a file with U, the imaginary part, or a vector's v", type=Path)
    add("polarisation_convention", "iau changes the sign of U", "--polarization-convention")
    add("ordering", "of a HEALPix map", type=str.lower, choices=("ring", "nested", "nest"))
    add("coarse_pixels", "what those of a multi-order map hold")
    add("map_grid", "of a (theta, phi) array")
    add("first_longitude", "of such an array, in degrees east", type=float)
    add("south_first", "its first row is the southernmost", action="store_true")
    add("repeated_longitude", "its last column repeats the first", action=BooleanOptionalAction)
    add("axis_order", "of its axes, or of the columns of text")
    add("input_kind", "what an array or table holds")
    add("mmax", "the largest m of an array of a_lm", type=int)
    add("normalisation", "it holds real harmonics C and S, normalised so", "--normalization")
    add("condon_shortley", "those include the phase (-1)^m", action="store_true")
    add("units", "of the values")
    add("frame", "of the coordinates, such as G or C")


class _Joined(Action):
    """A flag that is given twice adds to itself."""

    def __call__(self, parser: Any, namespace: Namespace, values: Any, *_: Any, **__: Any) -> None:
        earlier = getattr(namespace, self.dest)
        parts = [part for part in (earlier, values) if part]
        setattr(namespace, self.dest, ",".join(parts))


def add_radius(parser: Any) -> None:
    parser.add_argument(
        "--radius", help="of the planet, such as 3389.5km (default: a model's own, or 6371km)"
    )


def add_edits(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--accept-edits", action="store_true", help="do not verify the input's checksums"
    )


def add_spectrum(parser: ArgumentParser, text: str | None) -> None:
    """Adds --spectrum with the help `text`, and the flags that describe its table.

    Without a `text` there is no --spectrum, and those flags describe --noise-spectrum.
    """
    if text:
        parser.add_argument("--spectrum", type=Path, metavar="FILE", help=text)
    parser.add_argument("--spectrum-form", choices=("cl", "dl"), help="if that table does not say")
    parser.add_argument("--spectrum-column", help="by name or number from 0, not counting l")


def add_projection(parser: ArgumentParser) -> None:
    parser.add_argument_group("fitting a HEALPix map").add_argument(
        "--map-iterations",
        type=int,
        help="most for a HEALPix map's fit (default: 50; 0 is quadrature)",
    )


def default_of(function: Callable[..., Any], argument: str) -> Any:
    """The library's own default, so that a flag's cannot differ from it."""
    return inspect.signature(function).parameters[argument].default


def add_mask_rule(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("how far a sky mask is widened")
    group.add_argument(
        "--leakage",
        type=float,
        help="reject where more than this share of a wavelet's energy is masked (default: 0.1)",
    )
    group.add_argument(
        "--threshold",
        type=float,
        help="or S2DW's rule: where the mask's own coefficient is above this share of its peak",
    )


def add_mask(parser: Any, text: str = "a map that is above 1/2 where there are data") -> None:
    parser.add_argument("--mask", type=Path, help=text)
    add_companion(parser, "--mask")


def add_companion(parser: Any, flag: str) -> None:
    """Adds the flags that describe the map of another `flag`. See `observing.companion`."""
    parser.add_argument(f"{flag}-field", metavar="FIELD", help="that map's column or dataset")
    parser.add_argument(
        f"{flag}-ordering", type=str.lower, choices=("ring", "nested"), help="if it does not say"
    )


def add_continuous(group: Any) -> None:
    """Adds the flags that `inputs.continuous` reads, but for -B, -N and --alpha."""
    group.add_argument(
        "--scales", type=scales, help="such as 0.1,0.2 or 5deg,10deg (default: all that matter)"
    )
    group.add_argument(
        "--per-octave", type=int, default=4, help="default scales to a doubling (default: 4)"
    )
    group.add_argument(
        "--dilation", choices=DILATIONS, help="(default: kernel; stereographic for --wavelet)"
    )
    group.add_argument(
        "--wavelet",
        choices=("mexican-hat", "gaussian-derivative", "morlet"),
        help="a planar wavelet",
    )
    group.add_argument(
        "--order", type=int, default=1, help="of the Gaussian's derivative (default: 1)"
    )
    group.add_argument(
        "--wavenumber", type=float, default=5.0, help="of the Morlet wavelet (default: 5)"
    )
