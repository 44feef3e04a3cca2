"""s2dw-mpi filter."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

from s2dw_mpi.apps import BandFilter
from s2dw_mpi.cli import inputs, observing, outputs, stacks
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.io import SignalFile, map_steps
from s2dw_mpi.observed import Field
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
            _filter_one(arguments, console, plan, _masked_field(console, file, mask), grid)


def _masked_field(console: Console, file: SignalFile, mask: SignalFile | None) -> Field:
    unmasked = Field(file)
    if mask is None:
        return unmasked
    field = Field(unmasked, mask=mask)
    _note_kept_share(console, field.areas.sum(), unmasked.areas.sum())
    return field


def _note_kept_share(console: Console, kept_area: float, area_with_data: float) -> None:
    """It shows up a mask that is the wrong way round. Each rank gives the areas of its own part."""
    share = console.ranks.sum(kept_area) / console.ranks.sum(area_with_data)
    console.note(f"the mask keeps {share:.1%} of the area that has data")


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
    has_mask = sources[-1] is not None
    steps_with_gaps = 0
    kept_area = 0.0
    area_with_data = 0.0

    def filter_batch(skies: list[SkyMap], masks: list[SkyMap | None]) -> list[SkyMap]:
        nonlocal steps_with_gaps, kept_area
        fields = [Field(sky, mask=mask) for sky, mask in zip(skies, masks, strict=True)]
        steps_with_gaps += sum(field.has_gaps for field in fields)
        if has_mask:
            kept_area += sum(field.areas.sum() for field in fields)
        on_grid = partial(_on_grid, arguments, grid=grid)
        return list(map(on_grid, plan.apply(fields), fields))

    def compute_batch(skies: list[SkyMap], masks: list[SkyMap | None]) -> Sequence[Any]:
        """The steps that the mask hides wholly count towards its share too."""
        nonlocal area_with_data
        if has_mask:
            area_with_data += sum(Field(sky).areas.sum() for sky in skies)
        return stacks.passing_over_masked(filter_batch)(skies, masks)

    map_steps(
        sources,
        arguments.output,
        lambda _: compute_batch,
        overwrite=arguments.overwrite,
        nested=arguments.nested,
        progress=console.progress,
    )
    if has_mask:
        _note_kept_share(console, kept_area, area_with_data)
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
