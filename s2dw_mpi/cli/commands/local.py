"""s2dw-mpi local."""

import math
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

from s2dw_mpi.apps import LocalAnalysis
from s2dw_mpi.cli import inputs, observing, outputs, stacks
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile, map_steps, open_signal
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import Grid, SkyMap

# The keywords with which the other field can be read. Each has a flag that begins with --against.
AGAINST_KEYWORDS = ("field", "ordering", "normalisation", "units")
WORKING_MAPS = 40  # that a step needs beside its results, most of them for the products' grid
Maps = dict[str, list[SkyMap]]


def run(arguments: Namespace, console: Console) -> None:
    """Maps a field's power at each depth, and its correlation and admittance with another."""
    arguments.vector = arguments.vector or "auto"
    file = inputs.open_input(arguments, console).all_steps()
    against = _open_against(arguments, console, file)
    files = [file, against] if against else [file]
    own_band_limit = min(each.band_limit for each in files)
    wavelets = inputs.wavelets_for_signal(arguments, console, own_band_limit, azimuthal=1)
    grid = _plan_output(arguments, console, files, wavelets.band_limit)
    mask = observing.open_companion(arguments, console, "mask", file)
    plan = LocalAnalysis(
        wavelets,
        width=arguments.width,
        grid=grid,
        radius=arguments.radius or files,
        threads=arguments.threads,
    )

    def maps_of(signal: Any, other: Any, kept: SkyMap | None) -> Maps:
        result = plan.apply(Field(signal, mask=kept), None if other is None else Field(other))
        return {name: list(by_depth.values()) for name, by_depth in result.maps.items()}

    def compute_batch(*batches: list[Any]) -> list[Maps]:
        return list(map(maps_of, *batches))

    def start(_: Comm) -> Callable[..., Sequence[Any]]:
        return stacks.passing_over_masked(compute_batch) if file.steps else compute_batch

    quantities = 4 if against else 1
    maps_held = quantities * len(wavelets.depths) + WORKING_MAPS * file.parts
    with console.task("local spectra"):
        map_steps(
            [file, against, mask],
            arguments.output,
            start,
            new_axes=[plan.axis],
            step_bytes=inputs.BYTES_PER_FLOAT * maps_held * math.prod(grid.shape),
            overwrite=arguments.overwrite,
            nested=arguments.nested,
            progress=console.progress,
        )


def _open_against(arguments: Namespace, console: Console, leader: SignalFile) -> SignalFile | None:
    flags = {keyword: f"against_{keyword}" for keyword in AGAINST_KEYWORDS}
    if arguments.against is None:
        warn_unused(arguments, *flags.values(), reason="there is no --against")
        return None
    keywords = {keyword: getattr(arguments, flag) for keyword, flag in flags.items()}
    # The two fields are of one kind, so the flags that say which kind serve for both.
    for keyword in ("spin", "vector", "polarisation_convention"):
        keywords[keyword] = getattr(arguments, keyword)
    with inputs.reading_other_map(**flags):
        file = open_signal(arguments.against, console.comm, **keywords)
        return observing.with_warnings_given(console, file.following(leader))


def _plan_output(
    arguments: Namespace, console: Console, files: list[SignalFile], band_limit: int
) -> Grid:
    """By default the grid of the first input that has one, or else cells of equal angles."""
    if arguments.output.suffix.lower() not in (".nc", ".h5"):
        raise S2dwError(f"{arguments.output} cannot hold labelled depths; name it .nc or .h5")
    template = next((file for file in files if file.grid), files[0])
    names_grid = arguments.output_grid or arguments.nside is not None or arguments.nested
    if not (template.grid or names_grid or arguments.output_kind == "alm"):
        arguments.output_grid = "cell-centred"
    grid = outputs.plan_output(arguments, console, template.metadata, band_limit)
    if grid is None:
        raise S2dwError("local spectra are maps; leave out --output-kind alm")
    return grid
