"""s2dw-mpi mask make, and mask apply."""

from argparse import Namespace

from s2dw_mpi.cli import inputs, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.flags.shared.wavelets import GRID_FLAGS, WAVELET_FLAGS
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.observed import apply_mask, open_mask, write_wavelet_mask
from s2dw_mpi.sphere import require_one_frame
from s2dw_mpi.transform import CoefficientStream, Transform


def make(arguments: Namespace, console: Console) -> None:
    """Makes a wavelet mask, widened at each depth by the wavelet's reach."""
    file = inputs.open_input(arguments, console)
    outputs.check_outputs(arguments, console, [arguments.output])
    warn_unused(arguments, "units", reason="a mask has none")
    if arguments.like:
        reason = "--like gives the wavelets and the grid"
        warn_unused(arguments, *WAVELET_FLAGS, *GRID_FLAGS, reason=reason)
        like = CoefficientStream.open(arguments.like, console.comm, verify=False)
        require_one_frame(file, like)
        transform = Transform.matching(like, arguments.threads)
    else:
        transform = inputs.transform_for_output(arguments, console, file.band_limit)
    shares = write_wavelet_mask(
        transform,
        file,
        arguments.output,
        threshold=arguments.threshold,
        leakage=arguments.leakage,
        overwrite=arguments.overwrite,
        precision=arguments.precision,
    )
    kept = ", ".join(f"{share:.0%}" for share in shares.values())
    console.note(f"the depths keep {kept} of the sphere")


def apply(arguments: Namespace, console: Console) -> None:
    """Sets the coefficients that a mask rejects to zero."""
    stream = inputs.open_coefficients(arguments, console)
    outputs.check_outputs(arguments, console, [arguments.output])
    with inputs.reading_other_map():
        mask = open_mask(
            arguments.mask,
            stream,
            threshold=arguments.threshold,
            leakage=arguments.leakage,
            threads=arguments.threads,
        )
    masked = apply_mask(stream, mask)
    masked.save(arguments.output, overwrite=arguments.overwrite, precision=arguments.precision)
