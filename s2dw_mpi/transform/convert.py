"""Rewrites a coefficient file in another format, on another grid, or for S2DW's kernel."""

from dataclasses import replace

from ..errors import require_choice
from ..io import s2dw
from ..io.coefficients import CoefficientReader, names_s2dw, writing
from ..io.description import Description
from ..io.output import PathLike
from ..parallel.resources import require_memory
from ..parallel.team import Comm, Team
from ..sphere.grids import COEFFICIENT_GRIDS
from ..wavelets import Wavelets
from .so3 import regrid
from .transform import Transform


def convert_coefficients(
    source: PathLike,
    target: PathLike,
    comm: Comm = None,
    *,
    grid: str | None = None,
    full_resolution: bool | None = None,
    overwrite: bool = False,
    verify: bool = True,
    threads: int = 1,
) -> str:
    """Returns what it took: "copied", "resampled" or "analysed again".

    The last is for a .s2dw target whose rounded kernel differs from the source's. It keeps the
    signal that the coefficients stand for, but not edits that no signal has.
    """
    team = Team(comm)
    reader = CoefficientReader(team, source, verify=verify)
    old = reader.description
    new = replace(
        old,
        grid_name=require_choice("the grid", grid or old.grid_name, COEFFICIENT_GRIDS),
        full_resolution=old.full_resolution if full_resolution is None else full_resolution,
        grids={},
    )
    if names_s2dw(target) and isinstance(old.wavelets, Wavelets) and grid in (None, "s2dw"):
        native = s2dw.native_description(old.wavelets).wavelets
        new = Description(native, "s2dw", bool(full_resolution), old.parts, old.spin, old.metadata)

    with writing(team, target, new, overwrite=overwrite) as writer:
        if new.wavelets != old.wavelets:
            alm = Transform(old.wavelets, comm=comm, threads=threads)._from_reader(reader, False)
            Transform(new.wavelets, new.grid_name, comm, threads)._stream(alm, writer, False)
            return "analysed again"
        depths = old.wavelets.depths
        largest = max(old.depth_bytes(j) + new.depth_bytes(j) for j in depths)
        require_memory(team, "the conversion", lambda ranks: 2 * largest / ranks)
        for depth in depths:
            planes, grids = reader.read(depth), (old.grid(depth), new.grid(depth))
            if grids[0] != grids[1]:
                planes = regrid(team, old.wavelets, depth, planes, *grids, threads)
            writer.write(depth, planes)
        writer.finish(reader.scaling)
    return "copied" if all(old.grid(j) == new.grid(j) for j in depths) else "resampled"
