"""Rewrites a coefficient file in another format, on another grid, or for S2DW's kernel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from s2dw_mpi._choices import COEFFICIENT_GRIDS
from s2dw_mpi.core.progress import Progress
from s2dw_mpi.core.regrid import regrid
from s2dw_mpi.errors import require_choice
from s2dw_mpi.io.coefficients import s2dw_format
from s2dw_mpi.io.coefficients.writer import names_s2dw, writing
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.sphere.coefficient_masks import KeptSamples
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import Wavelets

from .export import nearest_planes
from .streams import CoefficientStream
from .transform import Transform


def convert_coefficients(
    source: PathLike,
    target: PathLike,
    comm: Comm = None,
    *,
    grid: str | None = None,
    full_resolution: bool | None = None,
    precision: str = "double",
    overwrite: bool = False,
    verify: bool = True,
    threads: int = 1,
) -> str:
    """Rewrites a coefficient file in another format, grid or precision, a depth at a time.

    Args:
        source: The coefficient file to read.
        target: The file to write: HDF5, or S2DW's format if the name ends in .s2dw or .m.
        comm: An mpi4py communicator, or None for one process.
        grid: The name of the new grid. By default, the source's.
        full_resolution: Whether every depth is to be on the finest grid. By default, as before.
        precision: That of the target, as for `Coefficients.save`, whatever the source's is.
        overwrite: Whether an existing target may be replaced.
        verify: Whether to check the source's checksums.
        threads: Threads on each rank.

    Returns:
        "copied", "resampled" or "analysed again". The last comes with a warning, for an S2DW
        target whose rounded kernel differs from the source's. It keeps the signal that the
        coefficients stand for, but loses edits that no signal has.

    Raises:
        S2dwError: If the source is damaged, or the target exists or cannot hold the coefficients.
    """
    stored = CoefficientStream.open(source, comm, verify=verify)
    team = stored._team
    old = stored._description
    new = _target_description(old, target, grid, full_resolution)
    is_same_grid = all(old.grid(depth) == new.grid(depth) for depth in stored.depths)

    with writing(team, target, new, overwrite=overwrite, precision=precision) as writer:
        if new.wavelets == old.wavelets:
            outcome = "copied" if is_same_grid else "resampled"
            converted = _resampled(stored, new, threads)
        else:
            outcome = "analysed again"
            team.warn(
                "S2DW's rounded kernel differs from the input's, so its signal was analysed again"
            )
            alm = Transform.matching(stored, threads).synthesis(stored, distributed=True)
            converted = Transform(new.wavelets, new.grid_name, comm, threads).stream(alm)
        if stored.metadata.get("content") == "mask" and outcome != "copied":
            team.warn(
                f"{source} is a wavelet mask, and what it becomes is no longer ones and zeros; "
                "make a new mask for the converted coefficients"
            )
        masks = stored._masks
        if masks.samples and outcome != "copied":
            team.warn(
                f"{source} has had a wavelet mask applied, whose edges now ring into the samples "
                "that are kept; convert first, and then apply the mask"
            )
            masks = replace(masks, samples=_resampled_mask(stored, masks.samples, new))
        writer.write_all(converted.items(), converted._scaling, masks)
    return outcome


def _target_description(
    old: Description, target: PathLike, grid: str | None, full_resolution: bool | None
) -> Description:
    if names_s2dw(target) and isinstance(old.wavelets, Wavelets) and grid in (None, "s2dw"):
        return replace(
            old,
            wavelets=s2dw_format.s2dw_description(old.wavelets).wavelets,
            grid_name="s2dw",
            full_resolution=bool(full_resolution),
            grids={},
        )
    return replace(
        old,
        grid_name=require_choice("the grid", grid or old.grid_name, COEFFICIENT_GRIDS),
        full_resolution=old.full_resolution if full_resolution is None else full_resolution,
        grids={},
    )


def _resampled(stored: CoefficientStream, new: Description, threads: int) -> CoefficientStream:
    team = stored._team
    old = stored._description
    largest = max(old.depth_bytes(depth) + new.depth_bytes(depth) for depth in stored.depths)
    require_memory(team, "the conversion", lambda ranks: 2 * largest / ranks)

    def make(depths: Sequence[int], _: Progress) -> Iterator[tuple[int, np.ndarray]]:
        for depth, planes in stored.items(depths):
            source = old.grid(depth)
            target = new.grid(depth)
            if source != target:
                planes = regrid(team, old.wavelets, depth, planes, source, target, threads)
            yield depth, planes

    return CoefficientStream(new, team, make, stored._scaling)


def _resampled_mask(stored: CoefficientStream, kept: KeptSamples, new: Description) -> KeptSamples:
    def nearest(depth: int) -> np.ndarray:
        grids = stored.grid(depth), new.grid(depth)
        return nearest_planes(stored._team, kept.of(depth), *grids)

    return KeptSamples(nearest)
