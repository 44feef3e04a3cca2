"""s2dw-mpi wavelet."""

import math
from argparse import Namespace

from s2dw_mpi.cli import inputs, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.parallel import require_memory
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import FilterBank, design

# The root holds all of the wavelet's a_lm, in about three arrays of B^2 floats.
BYTES_PER_HARMONIC = 24


def run(arguments: Namespace, console: Console) -> None:
    """Writes one wavelet, as a map or as a_lm."""
    ranks = console.ranks
    with ranks.agree():
        bank = inputs.wavelets(arguments)
    theta = math.pi / 2 - inputs.radians("--latitude", arguments.latitude)
    phi = inputs.radians("--longitude", arguments.longitude)
    chi = inputs.radians("--chi", arguments.chi)
    wavelet_bytes = BYTES_PER_HARMONIC * bank.depth_band_limit(arguments.depth) ** 2
    require_memory(ranks, "the wavelet", lambda _: wavelet_bytes)
    grid = outputs.plan_output(arguments, console, {}, bank.band_limit)
    _warn_of_unused(arguments, bank)

    harmonics = None
    with ranks.agree():
        if ranks.is_root:
            harmonics = design.wavelet_alm(bank, arguments.depth, theta, phi, chi)
    alm = DistributedAlm.from_array(harmonics, console.comm).resized(bank.band_limit)
    outputs.write_alm(arguments, alm, grid)


def _warn_of_unused(arguments: Namespace, bank: FilterBank) -> None:
    reason = "a wavelet is the same however many others there are; -j chooses it"
    warn_unused(arguments, "max_depth", "min_scale", reason=reason)
    if bank.azimuthal_band_limit == 1:
        warn_unused(arguments, "chi", reason="the wavelet is axisymmetric")
        if abs(arguments.latitude) == 90:
            warn_unused(arguments, "longitude", reason="the wavelet is axisymmetric, and at a pole")
