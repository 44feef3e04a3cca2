"""s2dw-mpi convert."""

from argparse import Namespace

from s2dw_mpi.cli import inputs, outputs, stacks
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.keywords import renamed
from s2dw_mpi.cli.stack_converting import convert_steps
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile, holds_coefficients
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform, as_alm, convert_coefficients, project

SIGNAL_FLAGS = (
    "band_limit",
    "map_iterations",
    "fill_gaps",
    *inputs.READING_FLAGS,
    *outputs.WRITING_FLAGS,
)


def run(arguments: Namespace, console: Console) -> None:
    """Converts coefficients between formats and grids, or a map or a_lm between their forms."""
    if holds_coefficients(arguments.input, console.comm):
        _convert_coefficients(arguments, console)
    elif arguments.grid or arguments.full_resolution:
        raise S2dwError(f"{arguments.input} holds no coefficients; for a map, use --output-grid")
    else:
        _convert_signal(arguments, console)


def _convert_coefficients(arguments: Namespace, console: Console) -> None:
    reason = f"it is for a map or a_lm, and {arguments.input} holds coefficients"
    warn_unused(arguments, *SIGNAL_FLAGS, reason=reason)
    outputs.check_outputs(arguments, console, [arguments.output])
    outcome = convert_coefficients(
        arguments.input,
        arguments.output,
        console.comm,
        grid=arguments.grid,
        full_resolution=arguments.full_resolution,
        precision=arguments.precision,
        overwrite=arguments.overwrite,
        verify=not arguments.accept_edits,
        threads=arguments.threads,
    )
    console.note(f"coefficients {outcome}")


def _convert_signal(arguments: Namespace, console: Console) -> None:
    file = inputs.open_input(arguments, console)
    band_limit = inputs.band_limit(arguments, file.band_limit)
    plan_output = stacks.plan_output if file.steps else outputs.plan_output
    grid = plan_output(arguments, console, file.metadata, band_limit, file.parts)
    warn_unused(arguments, "accept_edits", "precision", reason="it is for a coefficient file")
    outputs.warn_of_lost_labels(arguments)
    keeps_samples = grid is not None and grid == file.grid and arguments.band_limit is None
    if keeps_samples:
        warn_unused(arguments, "map_iterations", reason="the samples are copied, and not fitted")
    if file.steps:
        convert_steps(arguments, console, file, None if keeps_samples else grid, band_limit)
    elif keeps_samples:
        _copy_samples(arguments, file)
    else:
        alm = _load_alm(arguments, console, file, band_limit, grid)
        outputs.write_alm(arguments, alm, grid)


def _load(arguments: Namespace, file: SignalFile, band_limit: int) -> SkyMap | DistributedAlm:
    signal = file.load(band_limit)
    if not _has_gaps(signal):
        warn_unused(arguments, "fill_gaps", reason="the input has no gaps")
    return signal


def _has_gaps(signal: SkyMap | DistributedAlm) -> bool:
    return isinstance(signal, SkyMap) and signal.missing > 0


def _copy_samples(arguments: Namespace, file: SignalFile) -> None:
    """A map that stays on its grid needs no transform, and so keeps every digit."""
    sky = _load(arguments, file, file.band_limit)
    sky.metadata = file.metadata
    if arguments.fill_gaps and _has_gaps(sky):
        sky = Field(sky).filled("smooth", threads=arguments.threads)
    outputs.write(arguments, sky)


def _load_alm(
    arguments: Namespace, console: Console, file: SignalFile, band_limit: int, grid: Grid | None
) -> DistributedAlm:
    """The input's a_lm, for an output on the `grid`, or of a_lm if that is None."""
    inputs.warn_unless_healpix(arguments, file.grid)
    if file.grid:
        plan = MapTransform(file.grid, band_limit, console.comm)
        plan.require_memory(parts=file.parts, projecting=True)
    signal = _load(arguments, file, band_limit)
    if isinstance(signal, DistributedAlm):
        return as_alm(signal, band_limit)

    # Zeros in the gaps would ring into the data of the new map. For a_lm, the user chooses.
    wants_fill = grid is not None or arguments.fill_gaps
    if not (wants_fill and _has_gaps(signal)):
        return _fit(arguments, console, signal, band_limit)
    field = Field(signal)
    filled = field.filled("smooth", band_limit, threads=arguments.threads)
    alm = _fit(arguments, console, filled, band_limit)
    alm.mask = field.mask
    return alm


def _fit(arguments: Namespace, console: Console, sky: SkyMap, band_limit: int) -> DistributedAlm:
    with renamed(masked_alm="fill_gaps", iterations="map_iterations"):
        fit = project(
            sky, band_limit, iterations=arguments.map_iterations, threads=arguments.threads
        )
    console.note(str(fit))
    return fit.alm
