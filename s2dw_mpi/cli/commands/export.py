"""s2dw-mpi export."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from s2dw_mpi.cli import analysing, inputs, outputs, stack_analysis, stacks
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.stacks import Compute, StepFolder
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import CoefficientStream, DepthMaps
from s2dw_mpi.wavelets import FilterBank


def run(arguments: Namespace, console: Console) -> None:
    """Writes depths of a coefficient file as maps, at any orientation."""
    folder, stream = stack_analysis.open_input(arguments, console)
    bank = stream.wavelets
    angles = _angles(arguments, bank)
    depths = _depths(arguments, bank)
    paths = _paths(arguments.output, depths, list(angles))
    grid = outputs.target_grid(
        arguments, arguments.output, stream.metadata, bank.band_limit, prefer_map=True
    )
    if grid is None:
        raise S2dwError("export writes maps; name a .fits, .nc, .npy or .h5 file")
    outputs.check_outputs(arguments, console, paths.values())
    has_rejected = stream.kept(depths[-1]) is not None
    analysing.explain_gaps(arguments, console, stream, writes_map=True, has_other_gaps=has_rejected)
    _warn_of_unused(arguments, stream, has_rejected=has_rejected)

    nearest = arguments.nearest or _is_mask(stream)

    def one_map(depth: int, chi: float, step: CoefficientStream) -> SkyMap:
        maps = DepthMaps(step, depth, grid, nearest=nearest, threads=arguments.threads)
        return _chosen_map(maps, chi, arguments.dominant)

    if folder:
        step_bytes = stack_analysis.bytes_of_step(stream, grid)
        for (depth, tag), path in paths.items():
            make_map = partial(one_map, depth, angles[tag])
            _export_steps(arguments, console, folder, path, make_map, step_bytes)
        return
    for depth in depths:
        maps = DepthMaps(stream, depth, grid, nearest=nearest, threads=arguments.threads)
        for tag, chi in angles.items():
            outputs.write(arguments, _chosen_map(maps, chi, arguments.dominant), paths[depth, tag])
        del maps  # This frees them before those of the next depth are made.


def _export_steps(
    arguments: Namespace,
    console: Console,
    folder: StepFolder,
    path: Path,
    make_map: Callable[[CoefficientStream], SkyMap],
    step_bytes: float,
) -> None:
    """Writes one depth and orientation of every step."""

    def start(group: Comm) -> Compute:
        def export(step_path: Path) -> SkyMap:
            stream = stack_analysis.open_step(arguments, step_path, group)
            return outputs.as_written(arguments, make_map(stream))

        return lambda step_paths: list(map(export, step_paths))

    stacks.write(arguments, console, "export", folder, start, step_bytes=step_bytes, path=path)


def _is_mask(stream: CoefficientStream) -> bool:
    return stream.metadata.get("content") == "mask"


def _warn_of_unused(arguments: Namespace, stream: CoefficientStream, *, has_rejected: bool) -> None:
    if has_rejected or _is_mask(stream):
        reason = "a mask, or what it was applied to, is always taken from the nearest samples"
        warn_unused(arguments, "nearest", reason=reason)
    if stream.wavelets.azimuthal_band_limit == 1:
        warn_unused(arguments, "chi", reason="the wavelets are axisymmetric")
    chose_angles = arguments.orientation or arguments.dominant or arguments.chi is not None
    if arguments.depth and chose_angles:
        warn_unused(arguments, "all", reason="the depths and the orientations are both chosen")


def _depths(arguments: Namespace, bank: FilterBank) -> list[int]:
    """The finest comes first, so that too coarse a grid is refused before anything is written."""
    if arguments.depth:
        depths = arguments.depth
    elif arguments.all:
        depths = bank.depths
    else:
        depths = bank.depths[:1]
    return sorted(depths, key=bank.depth_band_limit, reverse=True)


def _angles(arguments: Namespace, bank: FilterBank) -> dict[str, float]:
    """Each orientation that is wanted, under its tag: what it adds to the name of its file."""
    if arguments.dominant or arguments.chi is not None:
        return {"": inputs.radians("--chi", arguments.chi or 0)}
    if arguments.orientation:
        numbers = arguments.orientation
    elif arguments.all:
        numbers = range(len(bank.chi))
    else:
        numbers = [0]
    for number in numbers:
        require_integer("--orientation", number, 0, len(bank.chi) - 1)
    return {f"_orientation{number}": bank.chi[number] for number in numbers}


def _paths(output: Path, depths: list[int], tags: list[str]) -> dict[tuple[int, str], Path]:
    """The file for each depth and orientation. A single map has the output's own name."""
    if len(depths) == 1 and len(tags) == 1:
        return {(depths[0], tags[0]): output}
    ending = output.suffix
    if ending.lower() == ".gz":
        ending = "".join(output.suffixes[-2:])
    stem = output.name.removesuffix(ending)
    paths = {}
    for depth in depths:
        for tag in tags:
            paths[depth, tag] = output.with_name(f"{stem}_depth{depth}{tag}{ending}")
    return paths


def _chosen_map(maps: DepthMaps, chi: float, dominant: str | None) -> SkyMap:
    if not dominant:
        return maps.steered(chi)
    angle, amplitude = maps.dominant_orientation()
    if dominant == "amplitude":
        return amplitude
    angle.values = np.degrees(angle.values)
    angle.metadata["units"] = "deg"
    return angle
