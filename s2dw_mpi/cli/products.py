"""export, wavelet and simulate: the commands that make maps."""

import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..apps import cmb_spectrum, gaussian_alm
from ..errors import S2dwError, require_integer, require_number
from ..io.coefficients import CoefficientReader
from ..parallel.resources import require_memory
from ..sphere import DistributedAlm
from ..sphere.routing import resample_nearest
from ..transform.so3 import plane_map, regrid, require_fine_enough
from ..transform.steering import dominant_orientation, steer
from ..wavelets.bank import require_band_limits
from ..wavelets.design import wavelet_alm
from . import options, signals
from .console import Console


def add_commands(commands: Any) -> None:
    output = ("output", "a map; for several, each name gains its depth and orientation")
    parser = options.add_command(commands, "export", export, signals.COEFFICIENTS_IN, output)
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
    signals.add_writing(parser)
    options.add_edits(parser)

    parser = options.add_command(commands, "wavelet", wavelet, signals.SIGNAL_OUT)
    parser.add_argument("-j", "--depth", type=int, default=0, help="(default: 0)")
    parser.add_argument(
        "--latitude", type=float, default=90, help="of its centre, in degrees (default: 90)"
    )
    parser.add_argument("--longitude", type=float, default=0, help="in degrees east (default: 0)")
    parser.add_argument(
        "--chi", type=float, default=0, help="its orientation, in degrees (default: 0)"
    )
    options.add_wavelets(parser, required=True)
    signals.add_writing(parser)

    parser = options.add_command(commands, "simulate", simulate, signals.SIGNAL_OUT)
    options.add_size(parser, required=True)
    options.add_spectrum(parser, "--spectrum", "a table of C_l (default: the CMB's, in uK^2)")
    parser.add_argument("--seed", type=int, default=0, help="(default: 0)")
    signals.add_writing(parser)


def _tagged(path: Path, tag: str) -> Path:
    ending = "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix
    return path.with_name(path.name.removesuffix(ending) + tag + ending)


def _radians(name: str, degrees: float) -> float:
    return math.radians(require_number(name, degrees, -math.inf))


def export(arguments: Namespace, console: Console) -> None:
    """Depths of a coefficient file as maps, at any orientation."""
    team = console.team
    reader = CoefficientReader(team, arguments.input, verify=not arguments.accept_edits)
    kind, bank = reader.description, reader.description.wavelets
    depths = arguments.depth or (bank.depths if arguments.all else bank.depths[:1])
    every = range(len(bank.chi) if arguments.all else 1)
    if arguments.dominant or arguments.chi is not None:
        angles = {"": _radians("--chi", arguments.chi or 0)}
    else:
        chosen = [
            require_integer("--orientation", p, 0, len(bank.chi) - 1)
            for p in arguments.orientation or every
        ]
        angles = {f"_orientation{p}": bank.chi[p] for p in chosen}
    several = len(depths) * len(angles) > 1
    paths = {
        (j, tag): _tagged(arguments.output, f"_depth{j}{tag}" * several)
        for j in depths
        for tag in angles
    }
    grid = signals.target_grid(
        arguments, arguments.output, kind.metadata, bank.band_limit, prefer_map=True
    )
    if grid is None:
        raise S2dwError("export writes maps; name a .fits, .npy or .h5 file")
    for depth in depths:
        require_fine_enough(grid, bank.depth_band_limit(depth))
    signals.check_outputs(arguments, console, paths.values())
    size = max(map(kind.depth_bytes, depths)) + (len(bank.chi) + 8) * 8 * math.prod(grid.shape)
    require_memory(team, "the export", lambda ranks: size / ranks)

    for depth in depths:
        planes, own = reader.read(depth), kind.grid(depth)
        if arguments.nearest or kind.metadata.get("content") == "mask":
            planes = np.array([resample_nearest(team, own, plane, grid) for plane in planes])
        else:
            planes = regrid(team, bank, depth, planes, own, grid, arguments.threads)
        for tag, chi in angles.items():
            metadata = kind.metadata
            if arguments.dominant:
                angle, values = dominant_orientation(bank, planes)
                if arguments.dominant == "orientation":
                    values, metadata = np.degrees(angle), metadata | {"units": "deg"}
            else:
                sampled = np.flatnonzero(bank.chi == chi)
                values = (
                    planes[sampled[0]] if len(sampled) else steer(bank, planes, np.asarray(chi))
                )
            signals.write(
                arguments, console, plane_map(team, grid, values, metadata), paths[depth, tag]
            )


def wavelet(arguments: Namespace, console: Console) -> None:
    """One wavelet, as a map or as a_lm."""
    team = console.team
    with team.agree():
        bank = options.wavelets(arguments)
    theta = math.pi / 2 - _radians("--latitude", arguments.latitude)
    angles = theta, _radians("--longitude", arguments.longitude), _radians("--chi", arguments.chi)
    size = bank.depth_band_limit(arguments.depth)
    require_memory(team, "the wavelet", lambda _: 24 * size**2)
    grid = signals.plan_output(arguments, console, {}, bank.band_limit)
    with team.agree():
        whole = wavelet_alm(bank, arguments.depth, *angles) if team.is_root else None
    alm = DistributedAlm.from_array(whole, team.comm).resized(bank.band_limit)
    signals.write_alm(arguments, console, alm, grid)


def simulate(arguments: Namespace, console: Console) -> None:
    """An isotropic Gaussian sky."""
    size = require_band_limits(arguments.band_limit, 1)[0]
    given = options.spectrum(arguments, console, size)
    spectrum = cmb_spectrum(size) if given is None else given
    require_memory(console.team, "the sky", lambda ranks: 8 * size**2 / ranks)
    grid = signals.plan_output(arguments, console, {}, size)
    alm = gaussian_alm(spectrum, arguments.seed, console.team.comm)
    alm.metadata = {"signal_band_limit": size} | ({"units": "uK"} if given is None else {})
    signals.write_alm(arguments, console, alm, grid)
