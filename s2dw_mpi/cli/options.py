"""The flags that several commands share, and the objects that they stand for."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import S2dwError, require_integer
from ..io import ReadOptions, read_spectrum
from ..io.arrays import MAP_GRIDS
from ..io.options import KINDS
from ..io.text import read_table
from ..sphere.grids import COEFFICIENT_GRIDS
from ..transform import Transform
from ..transform.transform import MAX_THREADS
from ..wavelets import FilterBank, Wavelets, s2let_wavelets
from ..wavelets.bank import require_band_limits
from ..wavelets.kernels import KERNELS
from .console import Console

Command = Callable[[Namespace, Console], None]


def add_command(
    commands: Any, name: str, command: Command, *files: tuple[str, str], writes: bool = True
) -> ArgumentParser:
    """A command, described by its function's docstring, with its (name, help) file arguments."""
    summary = (command.__doc__ or name).strip()
    parser = commands.add_parser(
        name, help=summary.splitlines()[0].rstrip("."), description=summary
    )
    for argument, text in files:
        parser.add_argument(argument, type=Path, help=text)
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
    parser.set_defaults(command=command)
    return parser


def threads(text: str) -> int:
    return require_integer("threads", int(text), 1, MAX_THREADS)


def integers(text: str) -> list[int]:
    """Such as 0,2,5-7."""
    ends = [[int(end) for end in item.split("-", 1)] for item in text.split(",")]
    return [i for end in ends for i in range(end[0], min(end[-1], end[0] + 10**4) + 1)]


def numbers(text: str) -> list[float]:
    return [float(item) for item in text.split(",")]


def add_size(parser: Any, *, required: bool = False) -> None:
    default = "" if required else " (default: 2 nside, or the input's own)"
    parser.add_argument(
        "-B", "--band-limit", type=int, required=required, help=f"keep l < B{default}"
    )


def add_wavelets(parser: ArgumentParser, *, required: bool = False, families: bool = True) -> None:
    group = parser.add_argument_group("wavelets")
    add_size(group, required=required)
    group.add_argument(
        "-N", "--azimuthal-band-limit", type=int, help="1 is axisymmetric (default: 3)"
    )
    group.add_argument(
        "--alpha", type=float, default=2.0, help="dilation between depths (default: 2)"
    )
    group.add_argument(
        "-J", "--max-depth", type=int, help="the coarsest depth (default: all of them)"
    )
    parser.set_defaults(
        kernel=None, kernel_table=None, split_table=None, convention="paper", min_scale=None
    )
    if families:
        group.add_argument("--kernel", choices=KERNELS, help="(default: paper)")
        group.add_argument(
            "--kernel-table", type=Path, help="text: for each l, Phi and then each K_j"
        )
        group.add_argument(
            "--split-table", type=Path, help="text: S_ln, a row of (real, imaginary) pairs"
        )
        group.add_argument("--convention", choices=("paper", "s2let"), help="(default: paper)")
        group.add_argument("--min-scale", type=int, help="S2LET's J_min (default: 0)")


def add_grid(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("coefficient grid")
    group.add_argument("--grid", choices=COEFFICIENT_GRIDS, help="(default: equiangular)")
    group.add_argument(
        "--full-resolution", action="store_true", help="every depth on the finest grid"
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
    group = parser.add_argument_group("what the input does not say itself")
    group.add_argument(
        "--field", help="a column or dataset, by name or number from 0; two, as Q,U, if complex"
    )
    group.add_argument("--spin", type=int, help="2 for Q + iU or shear")
    group.add_argument("--second-input", type=Path, help="a file with U, or the imaginary part")
    group.add_argument(
        "--ordering", type=str.lower, choices=("ring", "nested", "nest"), help="of a HEALPix map"
    )
    group.add_argument("--map-grid", choices=MAP_GRIDS, help="of a (theta, phi) array")
    group.add_argument("--first-longitude", type=float, help="of such an array, in degrees east")
    group.add_argument(
        "--south-first", action="store_true", help="its first row is the southernmost"
    )
    group.add_argument("--input-kind", choices=KINDS, help="for a length that fits several")
    group.add_argument("--units", help="of the values")
    group.add_argument("--frame", help="of the coordinates, such as G or C")


def add_edits(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--accept-edits", action="store_true", help="do not verify the input's checksums"
    )


def add_spectrum(parser: ArgumentParser, flag: str, text: str) -> None:
    parser.add_argument(flag, dest="spectrum", type=Path, metavar="FILE", help=text)
    parser.add_argument("--spectrum-form", choices=("cl", "dl"), help="if that table does not say")
    parser.add_argument("--spectrum-column", help="by name or number from 0, not counting l")


def spectrum(arguments: Namespace, console: Console, band_limit: int) -> np.ndarray | None:
    if arguments.spectrum is None:
        return None
    options = {"form": arguments.spectrum_form, "column": arguments.spectrum_column}
    return console.team.on_root(lambda: read_spectrum(arguments.spectrum, band_limit, **options))


def read_options(arguments: Namespace) -> ReadOptions:
    return ReadOptions(
        **{
            f.name: getattr(arguments, f.name)
            for f in fields(ReadOptions)
            if hasattr(arguments, f.name)
        }
    )


def read_keywords(arguments: Namespace) -> dict[str, Any]:
    return asdict(read_options(arguments))


def wavelets(
    arguments: Namespace, own_band_limit: int | None = None, kernel: str = "paper"
) -> FilterBank:
    size = own_band_limit if arguments.band_limit is None else arguments.band_limit
    azimuthal, tables = arguments.azimuthal_band_limit, dict[str, Any]()
    if arguments.split_table:
        pairs = read_table(arguments.split_table).values
        if pairs.shape[1] % 4 != 2:
            raise S2dwError(
                f"{arguments.split_table} needs 2 (2N - 1) columns, not {pairs.shape[1]}"
            )
        tables["split"] = pairs.view(complex)[0 if len(pairs) == 1 else slice(None)]
        azimuthal = azimuthal or (pairs.shape[1] + 2) // 4
    if arguments.kernel_table:
        columns = read_table(arguments.kernel_table).values.T
        tables |= {"scaling": columns[0], "kernel": columns[1:]}
    size = require_band_limits(size, 1)[0]
    azimuthal = min(3, size) if azimuthal is None else azimuthal

    if arguments.convention == "s2let":
        if tables or arguments.kernel or arguments.max_depth is not None:
            raise S2dwError(
                "--convention s2let has its own kernel and split, and takes --min-scale for -J"
            )
        return s2let_wavelets(size, azimuthal, arguments.alpha, min_scale=arguments.min_scale or 0)
    if arguments.min_scale is not None:
        raise S2dwError("--min-scale goes with --convention s2let; the paper's depths end at -J")
    tables.setdefault("kernel", arguments.kernel or kernel)
    return Wavelets(size, azimuthal, arguments.alpha, arguments.max_depth, **tables)


def grid_name(arguments: Namespace, default: str = "equiangular") -> str:
    s2let = getattr(arguments, "convention", None) == "s2let"
    return getattr(arguments, "grid", None) or ("mw" if s2let else default)


def transform(
    arguments: Namespace, console: Console, bank: FilterBank, grid: str = "equiangular"
) -> Transform:
    return Transform(
        bank,
        grid_name(arguments, grid),
        console.team.comm,
        arguments.threads,
        full_resolution=getattr(arguments, "full_resolution", False),
        depth_groups=getattr(arguments, "depth_groups", None),
        l_ranks=getattr(arguments, "l_ranks", None),
        progress=console.progress,
    )
