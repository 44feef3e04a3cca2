"""Maps and a_lm on their way into and out of a command, with what the user should know of them."""

import math
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path

from ..errors import S2dwError
from ..io import write_signal
from ..io.arrays import MAP_GRIDS
from ..io.output import check_output
from ..io.read import load, probe
from ..io.sources import Source
from ..io.write import form_of, require_writable
from ..parallel.resources import require_disk, require_memory
from ..sphere import DistributedAlm, Grid, SkyMap
from ..sphere.alm import alm_size
from ..transform import map_of, project
from ..transform.maps import MapTransform, highest_band_limit, output_grid
from . import options
from .console import Console

SIGNAL_IN = ("input", "a map or a_lm: FITS, .npy, HDF5 or text")
SIGNAL_OUT = ("output", ".fits or .h5 for a map; .npy or .txt for a_lm")
COEFFICIENTS_IN = ("input", "a coefficient file: HDF5 or S2DW")
COEFFICIENTS_OUT = ("output", "a coefficient file: HDF5, or S2DW if it ends in .s2dw")


def check_outputs(arguments: Namespace, console: Console, outputs: Iterable[Path]) -> None:
    """Before any work: no output may be an input, another output, or there already."""
    values = [v for name, v in vars(arguments).items() if name not in OUTPUT_ARGUMENTS]
    inputs = [p for v in values for p in (v if isinstance(v, list) else [v]) if isinstance(p, Path)]

    def check() -> None:
        seen = set()
        for output in outputs:
            if output.exists() and any(
                path.exists() and os.path.samefile(path, output) for path in inputs
            ):
                raise S2dwError(f"{output} is also an input; write to another name")
            if (target := check_output(output, arguments.overwrite)) in seen:
                raise S2dwError(f"{output} is named for two outputs")
            seen.add(target)

    console.team.on_root(check)


OUTPUT_ARGUMENTS = ("output", "report", "figure", "strings_output")


def open_input(arguments: Namespace, console: Console) -> Source:
    return probe(console.team, arguments.input, options.read_options(arguments))


def require_projectable(console: Console, source: Source, band_limit: int) -> None:
    if source.grid:
        fitted = min(band_limit, highest_band_limit(source.grid))
        plan = MapTransform(source.grid, fitted, console.team, 1, source.parts, source.spin)
        require_memory(console.team, f"projecting {source.path}", plan.memory(projecting=True))


def load_input(console: Console, source: Source, band_limit: int) -> SkyMap | DistributedAlm:
    """A map as it is, or a_lm at the band limit."""
    require_projectable(console, source, band_limit)
    signal, name = load(console.team, source), source.path
    if isinstance(signal, DistributedAlm):
        if band_limit != signal.band_limit:
            action = "truncated" if band_limit < signal.band_limit else "padded with zeros"
            console.note(
                f"{name}: a_lm of band limit {signal.band_limit}, {action} to B = {band_limit}"
            )
        return signal.resized(band_limit)

    grid, highest = signal.grid, highest_band_limit(signal.grid)
    if gaps := signal.missing:
        if gaps == math.prod(grid.shape):
            raise S2dwError(f"{name} has no valid pixel")
        console.note(
            f"{name}: {gaps} of {math.prod(grid.shape)} pixels are masked, and taken as zero"
        )
    if band_limit > highest:
        console.warn(
            f"B = {band_limit} is above what {name} can determine; l >= {highest} are set to zero"
        )
    if grid.is_healpix and band_limit > 2.6 * grid.nside:
        console.warn(
            f"B = {band_limit} is above 2.6 nside = {2.6 * grid.nside:g}, where a HEALPix map's "
            "a_lm are unreliable"
        )
    return signal


def load_alm(
    arguments: Namespace, console: Console, source: Source, band_limit: int
) -> DistributedAlm:
    signal = load_input(console, source, band_limit)
    if isinstance(signal, DistributedAlm):
        return signal
    fit = project(
        signal,
        band_limit,
        iterations=getattr(arguments, "map_iterations", None),
        threads=arguments.threads,
    )
    how = f"in {fit.iterations} iterations" if signal.grid.is_healpix else "by exact quadrature"
    console.note(
        f"{source.path}: projected to B = {band_limit} {how}; residual {fit.residual:.2e} of the "
        "map's rms (what the band limit leaves out, not an error of the transform)"
    )
    return fit.alm


def add_projection(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--map-iterations",
        type=int,
        help="most for a HEALPix map's fit (default: 50; 0 is quadrature)",
    )


def add_writing(parser: ArgumentParser, *, alias: bool = False) -> None:
    group = parser.add_argument_group("form of the output")
    group.add_argument(
        "--nside", type=int, help="of a HEALPix map (default: the input's, or B / 2)"
    )
    names = ("--output-grid", "--grid") if alias else ("--output-grid",)
    group.add_argument(
        *names, choices=MAP_GRIDS, help="of a map (default: HEALPix in FITS, else the input's)"
    )
    group.add_argument(
        "--output-kind", choices=("map", "alm"), help="(default: by the name's ending)"
    )
    group.add_argument("--nested", action="store_true", help="write a HEALPix map in NESTED order")


def target_grid(
    arguments: Namespace, path: Path, metadata: dict, band_limit: int, prefer_map: bool = False
) -> Grid | None:
    """The grid of the map that the flags and the name ask for; None for a_lm."""
    form, name = form_of(path), arguments.output_grid
    gridded = arguments.nside is not None or name is not None or arguments.nested
    if arguments.nside is not None and name not in (None, "healpix"):
        raise S2dwError("--nside is for HEALPix maps; leave it out, or leave out the output's grid")
    if gridded and arguments.output_kind == "alm":
        raise S2dwError("a_lm have no grid; leave out --output-kind alm, or the flags for a map")
    by_name = form in ("fits", "hdf5") or (prefer_map and form == "npy")
    grid = None
    if arguments.output_kind == "map" or gridded or (by_name and not arguments.output_kind):
        if name == "cell-centred":
            like = output_grid(metadata, band_limit, "equiangular")
            centred = Grid("equiangular", band_limit, 2 * band_limit, math.pi / (2 * band_limit))
            grid = like if like.phi0 else centred
        else:
            grid = output_grid(
                metadata,
                band_limit,
                name or ("healpix" if form == "fits" else None),
                arguments.nside,
            )
    require_writable(path, grid, arguments.nested)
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
    team, path = console.team, arguments.output
    grid = target_grid(arguments, path, metadata, band_limit, prefer_map)
    check_outputs(arguments, console, [path])
    if grid:
        limit = band_limit if grid.is_healpix else min(band_limit, grid.band_limit)
        require_memory(
            team, "the map", MapTransform(grid, limit, team, 1, parts).memory(projecting=False)
        )
        if limit < band_limit or (grid.is_healpix and band_limit > highest_band_limit(grid)):
            console.warn(f"{path} is too coarse to hold every l < {band_limit}")
    size = 8 * parts * (math.prod(grid.shape) if grid else 2 * alm_size(band_limit))
    team.on_root(lambda: require_disk(check_output(path, True), size))
    return grid


def write(
    arguments: Namespace, console: Console, signal: SkyMap | DistributedAlm, path: Path
) -> None:
    write_signal(
        signal, path, overwrite=arguments.overwrite, nested=getattr(arguments, "nested", False)
    )
    if isinstance(signal, DistributedAlm):
        what = f"a_lm with B = {signal.band_limit}"
    elif signal.grid.is_healpix:
        what = f"HEALPix map, nside {signal.grid.nside}"
    else:
        what = f"{signal.grid.name} map, {signal.grid.rings} x {signal.grid.longitudes}"
    console.note(f"wrote {path}: {what}")


def write_alm(
    arguments: Namespace,
    console: Console,
    alm: DistributedAlm,
    grid: Grid | None,
    path: Path | None = None,
) -> None:
    signal = map_of(alm, grid, threads=arguments.threads) if grid else alm
    write(arguments, console, signal, path or arguments.output)
