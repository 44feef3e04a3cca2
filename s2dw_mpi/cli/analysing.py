"""What the commands that make and use coefficient files have in common."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

import numpy as np

from s2dw_mpi.io import SignalFile
from s2dw_mpi.observed import masked_alm
from s2dw_mpi.sphere import DistributedAlm, Signal, SkyMap
from s2dw_mpi.transform import CoefficientStream, Transform
from s2dw_mpi.wavelets import FilterBank, design

from . import inputs, observing, outputs
from .console import Console
from .keywords import renamed
from .unused import warn_unused

# Each of these asks for the input's gaps to be filled.
FILLING_FLAGS = ("mask", "mask_gaps", "fill", "purify")


def analyse(arguments: Namespace, console: Console, file: SignalFile, transform: Transform) -> None:
    """Writes the coefficients of the input, with its gaps filled if a flag asks for that."""
    outputs.check_outputs(arguments, console, [arguments.output])
    read_mask = partial(observing.companion, arguments, console, "mask", file)
    write_coefficients(arguments, console, file, transform, read_mask)


def fills_gaps(arguments: Namespace) -> bool:
    return any(getattr(arguments, name) for name in FILLING_FLAGS)


def write_coefficients(
    arguments: Namespace,
    console: Console,
    file: SignalFile | SkyMap,
    transform: Transform,
    read_mask: Callable[[], SkyMap | DistributedAlm | None],
    metadata: dict[str, str] | None = None,
) -> None:
    """As `analyse`, once the output's name is known to be safe. It adds `metadata` to the file."""
    signal: SignalFile | SkyMap | DistributedAlm = file
    with renamed(masked_alm="mask_gaps", iterations="map_iterations"):
        if fills_gaps(arguments):
            transform.require_memory(parts=file.parts, low_memory=arguments.low_memory)
            signal = _with_gaps_filled(arguments, console, file, transform, read_mask())
        else:
            inputs.warn_unless_healpix(arguments, file.grid)
            warn_unused(arguments, "mask_field", "mask_ordering", reason="there is no --mask")
        signal.metadata.update(metadata or {})
        with console.task("analysis"):
            transform.analysis_to_file(
                signal,
                arguments.output,
                overwrite=arguments.overwrite,
                resume=arguments.resume,
                low_memory=arguments.low_memory,
                iterations=arguments.map_iterations if signal is file else None,
                precision=arguments.precision,
            )


def _with_gaps_filled(
    arguments: Namespace,
    console: Console,
    file: SignalFile | SkyMap,
    transform: Transform,
    mask: Signal,
) -> DistributedAlm:
    band_limit = transform.wavelets.band_limit
    fitted_grid = file.grid
    if fitted_grid is None and isinstance(mask, SkyMap) and mask.grid.band_limit >= band_limit:
        fitted_grid = mask.grid  # a_lm are masked on the mask's own grid, if that holds them.
    inputs.warn_unless_healpix(arguments, fitted_grid)

    alm = masked_alm(
        file,
        mask,
        band_limit,
        console.comm,
        fill=arguments.fill,
        purify=arguments.purify,
        iterations=arguments.map_iterations,
        threads=arguments.threads,
    )
    if not alm.metadata["masked_pixels"]:
        warn_unused(arguments, "mask", "mask_gaps", "fill", reason="no pixel is masked")
    elif arguments.mask or arguments.fill or arguments.purify:
        warn_unused(arguments, "mask_gaps", reason="--mask, --fill and --purify each imply it")
    return alm


def explain_gaps(
    arguments: Namespace,
    console: Console,
    stream: CoefficientStream,
    *,
    writes_map: bool,
    has_other_gaps: bool = False,
) -> None:
    """Says what becomes of a coefficient file's gaps, where that is not what one would expect.

    Args:
        arguments: They have --fill-gaps.
        console: For the warning.
        stream: The coefficient file.
        writes_map: Whether the output is a map, and not a_lm.
        has_other_gaps: Whether the output has gaps besides those of the map that was analysed.
    """
    records_gaps = stream.mask is not None
    # Earlier formats say how many pixels were masked, but not which.
    has_lost_gaps = not records_gaps and stream.metadata.get("masked_pixels")
    if not has_lost_gaps:
        has_gaps = records_gaps or has_other_gaps
        outputs.explain_gaps(arguments, console, has_gaps=has_gaps, writes_map=writes_map)
    elif not arguments.fill_gaps:
        console.ranks.warn(
            f"{arguments.input} is of a masked map, but does not record where the gaps were, so "
            "the output has values there; analyse the map again to keep them, or pass --fill-gaps"
        )


def approximation(bank: FilterBank) -> str:
    """A note on how far the synthesis from continuous wavelets is from exact."""
    response = design.response(bank)
    error = np.abs(response - 1)
    worst_l = error.argmax()
    cause = ", which they do not cover" if response[worst_l] < 0.5 else ""
    worst = f"{error[worst_l]:.2g} (at l = {worst_l}{cause})"
    return f"synthesis from these scales is approximate: off by up to {worst}"
