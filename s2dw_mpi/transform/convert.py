"""Rewrites a coefficient file in another format, on another grid, or for S2DW's kernel."""

from dataclasses import replace

from s2dw_mpi.core.regrid import regrid
from s2dw_mpi.errors import require_choice
from s2dw_mpi.io.coefficients import s2dw_format
from s2dw_mpi.io.coefficients.writer import names_s2dw, writing
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.grids import COEFFICIENT_GRIDS
from s2dw_mpi.wavelets import Wavelets

from .streams import CoefficientStream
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
    """Rewrites a coefficient file in the other format or on another grid, a depth at a time.

    Args:
        source: The coefficient file to read.
        target: The file to write: HDF5, or S2DW's format if the name ends in .s2dw or .m.
        comm: An mpi4py communicator, or None for one process.
        grid: The name of the new grid. By default, the source's.
        full_resolution: Whether every depth is to be on the finest grid. By default, as before.
        overwrite: Whether an existing target may be replaced.
        verify: Whether to check the source's checksums.
        threads: Threads on each rank.

    Returns:
        "copied", "resampled" or "analysed again". The last comes with a warning, for an S2DW
        target whose rounded kernel differs from the source's. It keeps the signal that the
        coefficients stand for, but loses edits that no signal has.
    """
    team = Team(comm)
    stored = CoefficientStream.open(source, comm, verify=verify)
    old = stored._description
    new = replace(
        old,
        grid_name=require_choice("the grid", grid or old.grid_name, COEFFICIENT_GRIDS),
        full_resolution=old.full_resolution if full_resolution is None else full_resolution,
        grids={},
    )
    if names_s2dw(target) and isinstance(old.wavelets, Wavelets) and grid in (None, "s2dw"):
        rounded = s2dw_format.s2dw_description(old.wavelets).wavelets
        new = Description(rounded, "s2dw", bool(full_resolution), old.parts, old.spin, old.metadata)

    with writing(team, target, new, overwrite=overwrite) as writer:
        if new.wavelets != old.wavelets:
            team.warn(
                "S2DW's rounded kernel differs from the input's, so its signal was analysed again"
            )
            alm = Transform.matching(stored, threads).synthesis(stored, distributed=True)
            again = Transform(new.wavelets, new.grid_name, comm, threads).stream(alm)
            writer.write_all(again.items(), again._scaling)
            return "analysed again"
        depths = old.wavelets.depths
        largest = max(old.depth_bytes(j) + new.depth_bytes(j) for j in depths)
        require_memory(team, "the conversion", lambda ranks: 2 * largest / ranks)
        for depth, planes in stored.items():
            grids = old.grid(depth), new.grid(depth)
            if grids[0] != grids[1]:
                planes = regrid(team, old.wavelets, depth, planes, *grids, threads)
            writer.write(depth, planes)
        writer.finish(stored._scaling)
    return "copied" if all(old.grid(j) == new.grid(j) for j in depths) else "resampled"
