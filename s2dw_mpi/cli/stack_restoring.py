"""Runs `denoise` or `deconvolve` on each step of a stack."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

from s2dw_mpi.apps import Denoised, Restored
from s2dw_mpi.io import SignalFile
from s2dw_mpi.io.signals.step_batches import Compute
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import Transform
from s2dw_mpi.transform.many_maps import bytes_of_one

from . import inputs, observing, outputs, stacks
from .console import Console

Restore = Callable[[Field, Transform], Denoised | Restored]


def restore_steps(
    arguments: Namespace, console: Console, file: SignalFile, task: str, restore: Restore
) -> bool:
    """Writes the restored steps, and a report with an entry for each.

    Each step's noise is estimated from that step alone, if no flag describes it.

    Returns:
        Whether any step has gaps.
    """
    wavelets = inputs.wavelets_for_signal(arguments, console, file.band_limit)
    transform = inputs.transform(arguments, console, wavelets, reports=False)
    transform.require_memory(parts=file.parts)
    band_limit = wavelets.band_limit
    grid = stacks.plan_output(arguments, console, file.metadata, band_limit, file.parts)
    outputs.check_outputs(arguments, console, filter(None, [arguments.output, arguments.report]))
    maps = observing.open_maps(arguments, console, file)
    keywords = observing.keywords_without_maps(arguments, console, band_limit, file.spin)
    reports: dict[int, dict[str, Any]] = {}
    has_gaps = False

    def start(group: Comm) -> Compute:
        plan = inputs.transform(arguments, stacks.console_of(group), wavelets, reports=False)

        def restore_step(sky: SkyMap, *companions: SkyMap | None) -> SkyMap:
            nonlocal has_gaps
            maps_of_step: dict[str, Any] = dict(zip(maps, companions, strict=True))
            field = Field(sky, **maps_of_step, **keywords)
            has_gaps |= field.has_gaps
            result = restore(field, plan)
            if arguments.report:
                reports[sky.metadata["step"]] = result.report
            return result.map(grid, threads=arguments.threads)

        return stacks.passing_over_masked(lambda *batches: list(map(restore_step, *batches)))

    step_bytes = bytes_of_one(transform, file.grid, file.parts, has_gaps=True)
    stacks.write(arguments, console, task, [file, *maps.values()], start, step_bytes=step_bytes)
    if grid != file.grid:
        console.note(f"the output is not on the input's grid, so it holds only l < {band_limit}")
    _write_report(arguments, console, file, reports)
    return bool(console.ranks.max(has_gaps))


def _write_report(
    arguments: Namespace, console: Console, file: SignalFile, reports: dict[int, dict[str, Any]]
) -> None:
    """`reports` are those of this rank's steps. A missing step has only its coordinates."""
    for reports_of_rank in console.ranks.allgather(reports):
        reports = reports | reports_of_rank
    entries = []
    for step, coordinates in enumerate(stacks.coordinates_of_steps(file)):
        entries.append({"step": coordinates} | reports.get(step, {}))
    outputs.write_details(arguments, console, {"steps": entries})
