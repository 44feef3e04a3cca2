"""s2dw-mpi synthesis."""

from argparse import Namespace
from pathlib import Path

from s2dw_mpi.cli import analysing, inputs, outputs, stack_analysis, stacks
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.stacks import Compute, StepFolder
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import CoefficientStream, MapTransform


def run(arguments: Namespace, console: Console) -> None:
    """Reconstructs the map or the a_lm that wavelet coefficients stand for."""
    folder, stream = stack_analysis.open_input(arguments, console)
    bank = stream.wavelets
    plan_output = stacks.plan_output if folder else outputs.plan_output
    grid = plan_output(arguments, console, stream.metadata, bank.band_limit, stream.parts)
    if bank.attributes.get("family") == "continuous":
        console.note(analysing.approximation(bank))
    if folder and grid:
        _synthesise_steps(arguments, console, folder, stream, grid)
        return
    analysing.explain_gaps(arguments, console, stream, writes_map=grid is not None)
    with console.task("synthesis"):
        transform = inputs.transform(arguments, console, bank)
        alm = transform.synthesis(stream, distributed=True, low_memory=arguments.low_memory)
    del transform  # This frees its working memory before the map is made.
    outputs.write_alm(arguments, alm, grid)


def _synthesise_steps(
    arguments: Namespace, console: Console, folder: StepFolder, first: CoefficientStream, grid: Grid
) -> None:
    bank = first.wavelets

    def start(group: Comm) -> Compute:
        transform = inputs.transform(arguments, stacks.console_of(group), bank, reports=False)
        to_maps = MapTransform(grid, bank.band_limit, group, arguments.threads)

        def alm_of(path: Path) -> DistributedAlm:
            stream = stack_analysis.open_step(arguments, path, group)
            return transform.synthesis(stream, distributed=True, low_memory=arguments.low_memory)

        def synthesise(paths: list[Path]) -> list[SkyMap]:
            skies = to_maps.map_of_many([alm_of(path) for path in paths])
            return [outputs.as_written(arguments, sky) for sky in skies]

        return synthesise

    step_bytes = stack_analysis.bytes_of_step(first, grid)
    stacks.write(arguments, console, "synthesis", folder, start, step_bytes=step_bytes)
