"""The flags that name inputs, and that say how to read them."""

from argparse import Action, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from s2dw_mpi import _defaults
from s2dw_mpi._choices import READING_CHOICES
from s2dw_mpi.cli.grammar import CommandParser
from s2dw_mpi.cli.help_text import Topic
from s2dw_mpi.cli.keywords import flag_of

INPUT = "the input"  # the title of those that a command's short help shows

# The help of each usual kind of input.
SIGNAL = "a map or a_lm: FITS, netCDF, HDF5, .mat, .npy or text"
COEFFICIENTS = "a coefficient file: HDF5 or S2DW"
COEFFICIENTS_OR_FOLDER = "a coefficient file, or the folder that analysis made of a stack of maps"


def add_reading(parser: CommandParser, *main_flags: str) -> None:
    """Adds a flag for each field of `ReadOptions`. The short help shows only `main_flags`."""
    section = parser.section(Topic.INPUTS)

    def add(name: str, text: str, *aliases: str, **settings: Any) -> None:
        if name in READING_CHOICES:
            settings |= {"choices": READING_CHOICES[name], "type": str.lower}
        section.add(flag_of(name), *aliases, help=text, **settings)

    add("field", "the column or dataset to read, by name or number from 0; Q,U reads a pair")
    by_value = "the time or level to read, as in time=2001-02,level=500"
    by_index = "as --select, but by number from 0, as in time=1"
    if parser.takes_stacks:
        by_value += "; for many, time=FIRST:LAST or time=all, or just all for every axis"
        by_index += "; time=0:12 is the first twelve"
    add("select", by_value, action=_Joined, metavar="AXIS=VALUE")
    add("select_index", by_index, action=_Joined, metavar="AXIS=INDEX")
    add("spin", "the signal's spin: 2 for Q + iU or shear", type=int)
    add("vector", "the eastward and northward components of a wind or current", metavar="U,V")
    add("second_input", "a second file, with U, the imaginary part or a vector's v", type=Path)
    add(
        "polarisation_convention",
        "the sign of U: cosmo is healpy's, and iau the opposite",
        "--polarization-convention",
    )
    add("ordering", "a HEALPix map's order", type=str.lower, choices=("ring", "nested", "nest"))
    add("coarse_pixels", "what the coarse pixels of a multi-order map hold")
    add("map_grid", "the grid of a bare (theta, phi) array")
    add("first_longitude", "the longitude of an array's first column, in degrees east", type=float)
    add("south_first", "the array's first row is the southernmost", action="store_true")
    add(
        "repeated_longitude",
        "whether the array's last column repeats its first",
        action=BooleanOptionalAction,
    )
    add("axis_order", "the order of an array's axes, or of the columns of text")
    add("input_kind", "what a bare array or table holds")
    add("mmax", "the largest m in an array of a_lm", type=int)
    add(
        "normalisation",
        "the input holds real harmonics C and S, with this normalisation",
        "--normalization",
    )
    add("condon_shortley", "those real harmonics include the phase (-1)^m", action="store_true")
    add("units", "the units of the input's values, in place of any that it states")
    add("frame", "the frame of the input's coordinates, such as G or C")
    parser.promote(*main_flags, to=INPUT)


class _Joined(Action):
    """A flag that is given twice adds to itself."""

    def __call__(self, parser: Any, namespace: Namespace, values: Any, *_: Any, **__: Any) -> None:
        earlier = getattr(namespace, self.dest)
        parts = [part for part in (earlier, values) if part]
        setattr(namespace, self.dest, ",".join(parts))


def add_companion(parser: CommandParser, flag: str) -> None:
    """Adds the flags that describe the map of another `flag`. See `observing.companion`."""
    add = parser.section(Topic.INPUTS).add
    add(f"{flag}-field", help=f"the column or dataset to read from {flag}")
    add(
        f"{flag}-ordering",
        type=str.lower,
        choices=("ring", "nested"),
        help=f"the HEALPix order of {flag}, if its file does not say",
    )


def add_list(parser: CommandParser) -> None:
    parser.section("options").add(
        "--list", type=Path, help="a text file that names more inputs, one on each line"
    )


def add_edits(parser: CommandParser) -> None:
    parser.section(Topic.INPUTS).add(
        "--accept-edits",
        action="store_true",
        help="read a coefficient file that was edited, without checking its checksums",
    )


def add_projection(parser: CommandParser) -> None:
    parser.section(Topic.TUNING).add(
        "--map-iterations",
        type=int,
        help="the most steps in fitting a_lm to a HEALPix map; 0 is plain quadrature "
        f"(default: {_defaults.PROJECT_ITERATIONS})",
    )


def add_radius(parser: CommandParser, title: str | Topic) -> None:
    parser.section(title).add(
        "--radius",
        metavar="LENGTH",
        help="the planet's radius, such as 3389.5km (default: the input's, or 6371km)",
    )
