"""What a command writes: the flags that choose its form, and the checks before any work."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import check_output, write_report, write_signal
from s2dw_mpi.io.signals.formats import car, format_of_name
from s2dw_mpi.io.signals.options import CHOICES
from s2dw_mpi.io.signals.write import require_writable
from s2dw_mpi.io.storage.claims import claim_output, working_files
from s2dw_mpi.plot.figures import require_picture
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform, map_of

from .console import Console

OUTPUT_ARGUMENTS = ("output", "report", "figure", "strings_output", "weights")


def check_outputs(arguments: Namespace, console: Console, outputs: Iterable[Path]) -> None:
    """Claims outputs before any work. All that a command claims will change together.

    Raises:
        S2dwError: If one is an input or another output, is there already, or is another job's.
    """

    def claim_all() -> None:
        inputs = _existing_inputs(arguments)
        targets: dict[Path, Path] = {}
        for output in outputs:
            if output.exists() and any(map(output.samefile, inputs)):
                raise S2dwError(f"{output} is also an input; write to another name")
            target = check_output(output, overwrite=arguments.overwrite)
            if target in targets:
                raise S2dwError(f"{output} is named for two outputs")
            targets[target] = output
        named_files = {*targets, *map(Path.resolve, inputs)}
        for target, output in targets.items():
            if clashes := working_files(target) & named_files:
                raise S2dwError(f"writing {output} would replace {min(clashes)}; rename either")
            claim_output(output, overwrite=arguments.overwrite)

    console.ranks.on_root(claim_all)


def _existing_inputs(arguments: Namespace) -> list[Path]:
    values = []
    for name, value in vars(arguments).items():
        if name not in OUTPUT_ARGUMENTS:
            values += value if isinstance(value, list) else [value]
    return [value for value in values if isinstance(value, Path) and value.exists()]


def add_writing(parser: ArgumentParser, *, alias: bool = False) -> None:
    group = parser.add_argument_group("form of the output")
    group.add_argument(
        "--nside", type=int, help="of a HEALPix map (default: the input's, or B / 2)"
    )
    names = ("--output-grid", "--grid") if alias else ("--output-grid",)
    group.add_argument(
        *names,
        choices=CHOICES["map_grid"],
        help="of a map (default: the input's; in FITS, HEALPix unless it was CAR)",
    )
    group.add_argument(
        "--output-kind", choices=("map", "alm"), help="(default: by the name's ending)"
    )
    group.add_argument("--nested", action="store_true", help="write a HEALPix map in NESTED order")
    group.add_argument(
        "--output-normalisation",
        "--output-normalization",
        type=str.lower,
        choices=CHOICES["normalisation"],
        help="write text of real harmonics C and S, normalised so",
    )


def add_gaps(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--fill-gaps", action="store_true", help="write values in the input's gaps, too"
    )


def target_grid(
    arguments: Namespace, path: Path, metadata: dict, band_limit: int, prefer_map: bool = False
) -> Grid | None:
    """The grid of the map that the flags and the name ask for; None for a_lm."""
    form, name = format_of_name(path), arguments.output_grid
    gridded = arguments.nside is not None or name is not None or arguments.nested
    if arguments.nside is not None and name not in (None, "healpix"):
        raise S2dwError("--nside is for HEALPix maps; leave it out, or leave out the output's grid")
    if gridded and arguments.output_kind == "alm":
        raise S2dwError("a_lm have no grid; leave out --output-kind alm, or the flags for a map")
    by_name = form in ("fits", "hdf5", "netcdf") or (prefer_map and form == "npy")
    grid = None
    if arguments.output_kind == "map" or gridded or (by_name and not arguments.output_kind):
        if name == "cell-centred":
            like = Grid.for_signal(metadata, band_limit, "equiangular")
            centred = Grid("equiangular", band_limit, 2 * band_limit, math.pi / (2 * band_limit))
            grid = like if like.phi0 else centred
        else:
            grid = Grid.for_signal(
                metadata,
                band_limit,
                name or ("healpix" if form == "fits" and car.REFERENCE not in metadata else None),
                arguments.nside,
            )
    require_writable(path, grid, arguments.nested, arguments.output_normalisation)
    return grid


def plan_output(
    arguments: Namespace,
    console: Console,
    metadata: dict,
    band_limit: int,
    parts: int = 1,
    prefer_map: bool = False,
) -> Grid | None:
    """Refuses an output that cannot be written, before the work that it would hold."""
    grid = target_grid(arguments, arguments.output, metadata, band_limit, prefer_map)
    check_outputs(arguments, console, [arguments.output])
    if grid:
        MapTransform(grid, band_limit, console.comm).require_memory(parts=parts)
    size = 8 * parts * (math.prod(grid.shape) if grid else band_limit * (band_limit + 1))
    check_output(arguments.output, console.comm, overwrite=True, size=size, shared=True)
    return grid


def check_picture(arguments: Namespace, console: Console) -> None:
    require_picture(arguments.output)
    check_outputs(arguments, console, [arguments.output])


def write(arguments: Namespace, signal: SkyMap | DistributedAlm, path: Path | None = None) -> None:
    """A map gets its gaps, unless the command has --fill-gaps and it was given."""
    if isinstance(signal, SkyMap) and getattr(arguments, "fill_gaps", False):
        signal = signal.with_values(signal.values)
    write_signal(
        signal,
        path or arguments.output,
        overwrite=arguments.overwrite,
        nested=getattr(arguments, "nested", False),
        normalisation=getattr(arguments, "output_normalisation", None),
    )


def write_alm(
    arguments: Namespace, alm: DistributedAlm, grid: Grid | None, path: Path | None = None
) -> None:
    write(arguments, map_of(alm, grid, threads=arguments.threads) if grid else alm, path)


def explain_gaps(
    arguments: Namespace, console: Console, *, has_gaps: bool, writes_map: bool
) -> None:
    """Says so if --fill-gaps does nothing, or if the output cannot show the input's gaps."""
    if arguments.fill_gaps and not has_gaps:
        console.ranks.warn("--fill-gaps is unused: the input has no gaps")
    elif has_gaps and not writes_map and not arguments.fill_gaps:
        console.ranks.warn(
            "a_lm cannot mark the input's gaps, so they stand for a sky whose gaps are filled; "
            "write a map to keep the gaps, or pass --fill-gaps"
        )


def write_details(arguments: Namespace, console: Console, report: dict[str, Any]) -> None:
    if arguments.report:
        write_report(arguments.report, report, console.comm, overwrite=arguments.overwrite)


def figure_beside_report(arguments: Namespace, console: Console) -> Path | None:
    if arguments.report_only:
        return None
    if not find_spec("matplotlib"):
        console.ranks.warn("the figure needs matplotlib, which is not installed")
        return None
    return Path(f"{arguments.report.with_suffix('')}.png")
