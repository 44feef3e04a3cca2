"""s2dw-mpi simulate."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.apps import (
    cmb_spectrum,
    gaussian_alm,
)
from s2dw_mpi.cli import inputs, observing, options, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.parallel import require_memory


def register(commands: Any) -> None:
    parser = options.add_command(commands, "simulate", run, options.SIGNAL_OUT)
    options.add_size(parser, required=True)
    options.add_spectrum(parser, "a table of C_l (default: the CMB's, in uK^2)")
    parser.add_argument("--seed", type=int, default=0, help="(default: 0)")
    parser.add_argument("--units", help="of the map and its noise (default: the spectrum's)")
    observing.add_flags(parser)
    outputs.add_writing(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Simulates an isotropic Gaussian sky, as an observation sees it."""
    size = inputs.band_limit(arguments)
    given = inputs.spectrum(arguments, console, size)
    spectrum = cmb_spectrum(size) if given is None else given
    require_memory(console.ranks, "the sky", lambda ranks: 8 * size**2 / ranks)
    grid = outputs.plan_output(arguments, console, {}, size)
    alm = gaussian_alm(spectrum, arguments.seed, console.comm)
    alm.metadata = {"signal_band_limit": size} | ({"units": "uK"} if given is None else {})
    observing.write_observed(arguments, observing.observation(arguments, console, size), alm, grid)
