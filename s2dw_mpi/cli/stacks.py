"""What the commands that take a stack of times, levels or members have in common."""

from argparse import Namespace
from itertools import product

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import PathLike, SignalFile, map_steps
from s2dw_mpi.io.signals.stack_layout import require_stack_format
from s2dw_mpi.io.signals.step_batches import Compute as Compute
from s2dw_mpi.io.signals.step_batches import Sources, Start
from s2dw_mpi.io.signals.step_folder import StepFolder as StepFolder
from s2dw_mpi.io.signals.step_masks import passing_over_masked as passing_over_masked
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import Grid

from . import outputs
from .console import Console


def console_of(group: Comm) -> Console:
    """For a group of ranks that works on its own steps. Its notes would recur at every step."""
    return Console(Ranks(group), quiet=True)


def plan_output(
    arguments: Namespace, console: Console, metadata: dict, band_limit: int, parts: int
) -> Grid:
    """As `outputs.plan_output`, for a stack of maps."""
    require_stack_format(arguments.output)
    grid = outputs.plan_output(arguments, console, metadata, band_limit, parts, prefer_map=True)
    if grid is None:
        raise S2dwError("a stack is written as maps; leave out --output-kind alm, or take one step")
    return grid


def write(
    arguments: Namespace,
    console: Console,
    task: str,
    sources: Sources,
    start: Start,
    *,
    step_bytes: float | None = None,
    path: PathLike | None = None,
) -> None:
    """Runs `map_steps` into `path`, or into the output. The console shows it as the `task`."""
    with console.task(task):
        map_steps(
            sources,
            path or arguments.output,
            start,
            step_bytes=step_bytes,
            overwrite=arguments.overwrite,
            nested=arguments.nested,
            progress=console.progress,
        )


def coordinates_of_steps(file: SignalFile) -> list[dict[str, str]]:
    """Those of each step, in the order of the numbers that maps have as "step" in `metadata`."""
    return [dict(zip(file.steps, labels, strict=True)) for labels in product(*file.steps.values())]
