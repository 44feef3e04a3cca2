"""s2dw-mpi filter."""

from argparse import Namespace
from functools import partial

from s2dw_mpi.apps import BandFilter
from s2dw_mpi.cli import inputs, observing, outputs, stacks
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.stacks import Compute
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.io import SignalFile, map_steps
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import as_alm, map_of


def run(arguments: Namespace, console: Console) -> None:
    """Keeps a band of wavelengths, at every time and level. Gaps are filled, and then restored."""
    arguments.vector = arguments.vector or "auto"
    file = inputs.open_input(arguments, console).all_steps()
    plan = BandFilter(
        wavelengths=arguments.wavelengths,
        l_range=arguments.l_range,
        orientation=arguments.orientation,
        radius=arguments.radius or file,
        threads=arguments.threads,
    )
    grid = outputs.plan_output(
        arguments, console, file.metadata, file.band_limit, file.parts, prefer_map=bool(file.grid)
    )
    mask = observing.open_companion(arguments, console, "mask", file)
    outputs.warn_of_lost_labels(arguments)
    console.note(f"keeping {plan}")
    if file.grid and grid != file.grid:
        console.note(f"the output is not on the input's grid, so holds only l < {file.band_limit}")
    with console.task("filter"):
        if file.steps and grid:
            _filter_stack(arguments, console, plan, [file, mask], grid)
        else:
            _filter_one(arguments, console, plan, Field(file, mask=mask), grid)


def _filter_one(
    arguments: Namespace, console: Console, plan: BandFilter, field: Field, grid: Grid | None
) -> None:
    has_gaps = field.has_gaps
    outputs.explain_gaps(arguments, console, has_gaps=has_gaps, writes_map=grid is not None)
    (result,) = plan.apply([field])
    if grid is None:
        outputs.write(arguments, _alm_of(result, field, arguments.threads))
    else:
        outputs.write(arguments, _on_grid(arguments, result, field, grid))


def _filter_stack(
    arguments: Namespace,
    console: Console,
    plan: BandFilter,
    sources: list[SignalFile | None],
    grid: Grid,
) -> None:
    steps_with_gaps = 0

    def filter_batch(skies: list[SkyMap], masks: list[SkyMap | None]) -> list[SkyMap]:
        nonlocal steps_with_gaps
        fields = [Field(sky, mask=mask) for sky, mask in zip(skies, masks, strict=True)]
        steps_with_gaps += sum(field.has_gaps for field in fields)
        on_grid = partial(_on_grid, arguments, grid=grid)
        return list(map(on_grid, plan.apply(fields), fields))

    def start(_: Comm) -> Compute:
        return stacks.passing_over_masked(filter_batch)

    map_steps(
        sources,
        arguments.output,
        start,
        overwrite=arguments.overwrite,
        nested=arguments.nested,
        progress=console.progress,
    )
    if not console.ranks.max(steps_with_gaps):
        warn_unused(arguments, "fill_gaps", reason="the input has no gaps")


def _alm_of(result: SkyMap | DistributedAlm, field: Field, threads: int) -> DistributedAlm:
    """A filtered map has the values of its smooth fill under its gaps, so these do not ring."""
    if isinstance(result, DistributedAlm):
        return result
    alm = as_alm(result.with_values(result.values), field.band_limit, threads=threads)
    alm.mask = field.mask
    return alm


def _on_grid(
    arguments: Namespace, result: SkyMap | DistributedAlm, field: Field, grid: Grid
) -> SkyMap:
    if not isinstance(result, SkyMap) or result.grid != grid:
        result = map_of(_alm_of(result, field, arguments.threads), grid, threads=arguments.threads)
    return result.with_values(result.values) if arguments.fill_gaps else result
