"""Runs `convert` on each step of a stack."""

from argparse import Namespace

from s2dw_mpi.apps.common.filling import SmoothFills
from s2dw_mpi.io import SignalFile
from s2dw_mpi.io.signals.step_batches import Compute
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.transform import MapTransform

from . import inputs, outputs, stacks
from .console import Console
from .keywords import renamed


def convert_steps(
    arguments: Namespace, console: Console, file: SignalFile, grid: Grid | None, band_limit: int
) -> None:
    """Writes the steps on a `grid`. Without one, their samples are copied."""
    input_grid = file.grid
    assert input_grid
    if grid:
        inputs.warn_unless_healpix(arguments, input_grid)
    has_gaps = False

    def start(group: Comm) -> Compute:
        fills = SmoothFills(band_limit, arguments.threads)
        from_maps = MapTransform(input_grid, band_limit, group, arguments.threads)
        to_maps = MapTransform(grid or input_grid, band_limit, group, arguments.threads)

        def convert(skies: list[SkyMap]) -> list[SkyMap]:
            nonlocal has_gaps
            has_gaps |= any(sky.observed is not None for sky in skies)
            if not grid and not arguments.fill_gaps:
                return skies
            fields = [Field(sky) for sky in skies]
            filled = fills.of(fields)  # Zeros in the gaps would ring into the data of a new map.
            if not grid:
                return filled
            fits = from_maps.project_many(filled, iterations=arguments.map_iterations)
            for fit, field in zip(fits, fields, strict=True):
                fit.alm.mask = field.mask
            converted = to_maps.map_of_many([fit.alm for fit in fits])
            return [outputs.as_written(arguments, sky) for sky in converted]

        return convert

    with renamed(iterations="map_iterations"):
        stacks.write(arguments, console, "convert", file, start)
    has_gaps = bool(console.ranks.max(has_gaps))
    outputs.explain_gaps(arguments, console, has_gaps=has_gaps, writes_map=True)
