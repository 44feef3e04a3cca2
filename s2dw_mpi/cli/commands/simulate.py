"""s2dw-mpi simulate."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.cli import inputs, observing, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.observed import cmb_spectrum, gaussian_alm
from s2dw_mpi.parallel import require_memory


def run(arguments: Namespace, console: Console) -> None:
    """Simulates an isotropic Gaussian sky, as an observation sees it."""
    band_limit = inputs.band_limit(arguments)
    metadata: dict[str, Any] = {"signal_band_limit": band_limit}
    spectrum = inputs.spectrum(arguments, console, band_limit)
    if spectrum is None:
        spectrum = cmb_spectrum(band_limit)
        metadata["units"] = "uK"
    sky_bytes = inputs.BYTES_PER_FLOAT * band_limit**2
    require_memory(console.ranks, "the sky", lambda ranks: sky_bytes / ranks)
    grid = outputs.plan_output(arguments, console, {}, band_limit)
    if arguments.spectrum and not arguments.noise_map:  # Nothing then has units to convert from.
        outputs.warn_of_lost_labels(arguments)

    alm = gaussian_alm(spectrum, arguments.seed, console.comm)
    alm.metadata = metadata
    observation = observing.observation(arguments, console, band_limit)
    observing.write_observed(arguments, observation, alm, grid)
