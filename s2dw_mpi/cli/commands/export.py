"""s2dw-mpi export."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.cli import analysing, inputs, options, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import (
    DepthMaps,
)
from s2dw_mpi.wavelets import (
    FilterBank,
)


def register(commands: Any) -> None:
    output = ("output", "a map; for several, each name gains its depth and orientation")
    parser = options.add_command(commands, "export", run, options.COEFFICIENTS_IN, output)
    parser.add_argument(
        "-j",
        "--depth",
        type=options.integers,
        default=None,
        help="such as 2, or 0-3 (default: the first)",
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--orientation", type=options.integers, help="by number from 0 (default: 0)")
    which.add_argument("--chi", type=float, help="any angle, in degrees from south towards east")
    which.add_argument(
        "--dominant", choices=("orientation", "amplitude"), help="where |W| is largest"
    )
    parser.add_argument(
        "--all", action="store_true", help="every depth and orientation that is not chosen"
    )
    parser.add_argument(
        "--nearest", action="store_true", help="take the nearest sample, as for a mask"
    )
    outputs.add_writing(parser)
    outputs.add_gaps(parser)
    options.add_edits(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Writes depths of a coefficient file as maps, at any orientation."""
    stream = inputs.open_coefficients(arguments, console)
    bank, angles = stream.wavelets, _angles(arguments, stream.wavelets)
    chosen = arguments.depth or (bank.depths if arguments.all else bank.depths[:1])
    # Finest first, so that a grid that is too coarse is refused before anything is written.
    depths = sorted(chosen, key=lambda depth: -bank.depth_band_limit(depth))
    several = len(depths) * len(angles) > 1
    paths = {
        (j, tag): _tagged(arguments.output, f"_depth{j}{tag}" * several)
        for j in depths
        for tag in angles
    }
    grid = outputs.target_grid(
        arguments, arguments.output, stream.metadata, bank.band_limit, prefer_map=True
    )
    if grid is None:
        raise S2dwError("export writes maps; name a .fits, .nc, .npy or .h5 file")
    outputs.check_outputs(arguments, console, paths.values())
    has_rejected = stream.kept(depths[-1]) is not None
    analysing.explain_gaps(arguments, console, stream, writes_map=True, has_other_gaps=has_rejected)

    nearest = arguments.nearest or stream.metadata.get("content") == "mask"
    for depth in depths:
        maps = DepthMaps(stream, depth, grid, nearest=nearest, threads=arguments.threads)
        for tag, chi in angles.items():
            outputs.write(arguments, _chosen_map(maps, chi, arguments.dominant), paths[depth, tag])
        del maps


def _angles(arguments: Namespace, bank: FilterBank) -> dict[str, float]:
    """Each orientation that is wanted, under what it adds to the name of its file."""
    if arguments.dominant or arguments.chi is not None:
        return {"": inputs.radians("--chi", arguments.chi or 0)}
    chosen = arguments.orientation or range(len(bank.chi) if arguments.all else 1)
    last = len(bank.chi) - 1
    return {
        f"_orientation{p}": bank.chi[require_integer("--orientation", p, 0, last)] for p in chosen
    }


def _chosen_map(maps: DepthMaps, chi: float, dominant: str | None) -> SkyMap:
    if not dominant:
        return maps.steered(chi)
    angle, amplitude = maps.dominant_orientation()
    angle.values, angle.metadata["units"] = np.degrees(angle.values), "deg"
    return amplitude if dominant == "amplitude" else angle


def _tagged(path: Path, tag: str) -> Path:
    ending = "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix
    return path.with_name(path.name.removesuffix(ending) + tag + ending)
