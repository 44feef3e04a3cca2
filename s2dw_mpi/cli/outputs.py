"""What a command writes: the form that its flags choose, and the checks before any work."""

import math
from argparse import Namespace
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import check_output, write_report, write_signal
from s2dw_mpi.io.signals.formats import car, format_of_name
from s2dw_mpi.io.signals.write import require_writable
from s2dw_mpi.io.storage.claims import claim_output, working_files
from s2dw_mpi.plot.figures import require_picture
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform, map_of

from .console import Console
from .inputs import BYTES_PER_FLOAT
from .unused import warn_unused

# The arguments that name outputs. Any other file that a command is given is an input.
OUTPUT_ARGUMENTS = ("output", "report", "figure", "strings_output", "weights")
WRITING_FLAGS = ("nside", "output_grid", "output_kind", "nested", "output_normalisation")


def check_outputs(arguments: Namespace, console: Console, outputs: Iterable[Path]) -> None:
    """Claims outputs before any work. All that a command claims will change together.

    Raises:
        S2dwError: If one is an input or another output, is there already, or is another job's.
    """
    console.ranks.on_root(lambda: _claim_all(arguments, outputs))


def _claim_all(arguments: Namespace, outputs: Iterable[Path]) -> None:
    inputs = existing_inputs(arguments)
    # An output's target is the file that will be replaced, once any links have been followed.
    output_by_target: dict[Path, Path] = {}
    for output in outputs:
        if output.exists() and any(map(output.samefile, inputs)):
            raise S2dwError(f"{output} is also an input; write to another name")
        target = check_output(output, overwrite=arguments.overwrite)
        if target in output_by_target:
            raise S2dwError(f"{output} is named for two outputs")
        output_by_target[target] = output

    named_files = set(output_by_target) | {path.resolve() for path in inputs}
    for target, output in output_by_target.items():
        clashes = working_files(target) & named_files
        if clashes:
            raise S2dwError(f"writing {output} would replace {min(clashes)}; rename either")
        claim_output(output, overwrite=arguments.overwrite)


def existing_inputs(arguments: Namespace) -> list[Path]:
    values = []
    for name, value in vars(arguments).items():
        if name in OUTPUT_ARGUMENTS:
            continue
        if isinstance(value, list):
            values.extend(value)
        else:
            values.append(value)
    return [value for value in values if isinstance(value, Path) and value.exists()]


def target_grid(
    arguments: Namespace, path: Path, metadata: dict, band_limit: int, prefer_map: bool = False
) -> Grid | None:
    """The grid of the map that the flags and the file's name ask for, or None for a_lm.

    Args:
        arguments: They have the flags of `add_writing`.
        path: The output.
        metadata: The signal's, which remember the grid that it came on.
        band_limit: The signal's, which sets the size of any other grid.
        prefer_map: Whether a .npy file, which can hold either, is to hold a map by default.

    Raises:
        S2dwError: If the flags contradict one another, or the file's format cannot follow them.
    """
    if arguments.nside is not None and arguments.output_grid not in (None, "healpix"):
        raise S2dwError("--nside is for HEALPix maps; leave it out, or leave out the output's grid")
    file_format = format_of_name(path)
    grid = None
    if _is_map(arguments, file_format, prefer_map=prefer_map):
        grid = _map_grid(arguments, file_format, metadata, band_limit)
    require_writable(
        path, grid, nested=arguments.nested, normalisation=arguments.output_normalisation
    )
    return grid


def _is_map(arguments: Namespace, file_format: str, *, prefer_map: bool) -> bool:
    if arguments.nside is not None or arguments.output_grid or arguments.nested:
        if arguments.output_kind == "alm":
            raise S2dwError(
                "a_lm have no grid; leave out --output-kind alm, or the flags for a map"
            )
        return True
    if arguments.output_kind:
        return arguments.output_kind == "map"
    if file_format == "npy":
        return prefer_map
    return file_format in ("fits", "hdf5", "netcdf")


def _map_grid(arguments: Namespace, file_format: str, metadata: dict, band_limit: int) -> Grid:
    name = arguments.output_grid
    if name == "cell-centred":
        return _cell_centred_grid(metadata, band_limit)
    if name is None and file_format == "fits" and car.REFERENCE not in metadata:
        name = "healpix"
    return Grid.for_signal(metadata, band_limit, name, arguments.nside)


def _cell_centred_grid(metadata: dict, band_limit: int) -> Grid:
    """The signal's own grid if that is cell-centred, and otherwise B by 2B square cells."""
    equiangular = Grid.for_signal(metadata, band_limit, "equiangular")
    if equiangular.phi0:
        return equiangular
    half_cell = math.pi / (2 * band_limit)
    return Grid("equiangular", band_limit, 2 * band_limit, half_cell)


def plan_output(
    arguments: Namespace,
    console: Console,
    metadata: dict,
    band_limit: int,
    parts: int = 1,
    prefer_map: bool = False,
) -> Grid | None:
    """Claims the output and returns its `target_grid`, before the work that it would hold.

    A signal has one part if it is real, and two `parts` if it is complex.

    Raises:
        S2dwError: If the output cannot be written, or there is no room for it in memory or on disk.
    """
    grid = target_grid(arguments, arguments.output, metadata, band_limit, prefer_map=prefer_map)
    check_outputs(arguments, console, [arguments.output])
    if grid:
        MapTransform(grid, band_limit, console.comm).require_memory(parts=parts)
        floats_per_part = math.prod(grid.shape)
    else:
        floats_per_part = band_limit * (band_limit + 1)
    size = BYTES_PER_FLOAT * parts * floats_per_part
    check_output(arguments.output, console.comm, overwrite=True, size=size, shared=True)
    return grid


def check_picture(arguments: Namespace, console: Console) -> None:
    """Claims the output, which must be named as a picture is."""
    require_picture(arguments.output)
    check_outputs(arguments, console, [arguments.output])


def as_written(arguments: Namespace, sky: SkyMap) -> SkyMap:
    """A map keeps its gaps, but for --fill-gaps."""
    return sky.with_values(sky.values) if getattr(arguments, "fill_gaps", False) else sky


def write(arguments: Namespace, signal: SkyMap | DistributedAlm, path: Path | None = None) -> None:
    """Writes a signal to `path`, or to the output."""
    if isinstance(signal, SkyMap):
        signal = as_written(arguments, signal)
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
    """As `write`, for a_lm that become a map if there is a `grid`."""
    if grid is None:
        write(arguments, alm, path)
    else:
        write(arguments, map_of(alm, grid, threads=arguments.threads), path)


def warn_of_lost_labels(arguments: Namespace) -> None:
    """For a command in which --units and --frame only label the output, says if they cannot."""
    if format_of_name(arguments.output) == "npy":
        warn_unused(arguments, "units", "frame", reason="a .npy file holds only the values")


def explain_gaps(
    arguments: Namespace, console: Console, *, has_gaps: bool, writes_map: bool
) -> None:
    """Says so if --fill-gaps does nothing, or if the output cannot show the input's gaps."""
    if not has_gaps:
        warn_unused(arguments, "fill_gaps", reason="the input has no gaps")
    elif not writes_map and not arguments.fill_gaps:
        console.ranks.warn(
            "a_lm cannot mark the input's gaps, so they stand for a sky whose gaps are filled; "
            "write a map to keep the gaps, or pass --fill-gaps"
        )


def write_details(arguments: Namespace, console: Console, report: dict[str, Any]) -> None:
    """Writes the JSON file of --report, if that was given."""
    if arguments.report:
        write_report(arguments.report, report, console.comm, overwrite=arguments.overwrite)


def figure_beside_report(arguments: Namespace, console: Console) -> Path | None:
    """The name of the figure that goes with --report, or None if none is to be drawn."""
    if arguments.report_only:
        return None
    if not find_spec("matplotlib"):
        console.ranks.warn("the figure needs matplotlib, which is not installed")
        return None
    return Path(f"{arguments.report.with_suffix('')}.png")
