"""s2dw-mpi wavelet."""

import math
from argparse import Namespace
from typing import Any

from s2dw_mpi.cli import inputs, options, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.parallel import require_memory
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import (
    design,
)


def register(commands: Any) -> None:
    parser = options.add_command(commands, "wavelet", run, options.SIGNAL_OUT)
    parser.add_argument("-j", "--depth", type=int, default=0, help="(default: 0)")
    parser.add_argument(
        "--latitude", type=float, default=90, help="of its centre, in degrees (default: 90)"
    )
    parser.add_argument("--longitude", type=float, default=0, help="in degrees east (default: 0)")
    parser.add_argument(
        "--chi", type=float, default=0, help="its orientation, in degrees (default: 0)"
    )
    options.add_wavelets(parser, required=True)
    outputs.add_writing(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Writes one wavelet, as a map or as a_lm."""
    ranks = console.ranks
    with ranks.agree():
        bank = inputs.wavelets(arguments)
    theta = math.pi / 2 - inputs.radians("--latitude", arguments.latitude)
    angles = (
        theta,
        inputs.radians("--longitude", arguments.longitude),
        inputs.radians("--chi", arguments.chi),
    )
    size = bank.depth_band_limit(arguments.depth)
    require_memory(ranks, "the wavelet", lambda _: 24 * size**2)
    grid = outputs.plan_output(arguments, console, {}, bank.band_limit)
    with ranks.agree():
        whole = design.wavelet_alm(bank, arguments.depth, *angles) if ranks.is_root else None
    alm = DistributedAlm.from_array(whole, console.comm).resized(bank.band_limit)
    outputs.write_alm(arguments, alm, grid)
