"""Moves the masks of a coefficient file to and from it, as a byte for each sample."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from s2dw_mpi.io.storage.checksums import depth_checksum
from s2dw_mpi.io.storage.rows import Extent, transfer_rows
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.coefficient_masks import CoefficientMasks


@dataclass(frozen=True)
class StoredMask:
    """Where one mask lies. It has a plane for each of its grid's orientations."""

    path: Path
    grid: Grid
    extent: Extent
    checksum: str | None = None

    def read(self, team: Team, rows: slice | None = None) -> np.ndarray:
        """The bytes of some rows, or by default of this rank's."""
        rows = rows or self.grid.rows(team.rank, team.size)
        planes = np.empty((len(self.grid.chi), *self.grid._local_shape(rows)), np.uint8)
        transfer_rows(team, self.path, self.extent, self.grid.shape[0], rows, planes, writing=False)
        return planes

    def write(self, team: Team, kept: np.ndarray) -> str:
        """Writes this rank's rows of each plane, and returns the whole mask's checksum."""
        planes = kept.astype(np.uint8)
        rows = self.grid.rows(team.rank, team.size)
        transfer_rows(team, self.path, self.extent, self.grid.shape[0], rows, planes, writing=True)
        return depth_checksum(team, self.grid, planes)


@dataclass(frozen=True)
class MaskLayout:
    """The masks that a file has, or has room for: the sky's, and each depth's kept samples."""

    sky: StoredMask | None = None
    kept: dict[int, StoredMask] = field(default_factory=dict)

    def each(self) -> list[StoredMask]:
        masks = list(self.kept.values())
        return [self.sky, *masks] if self.sky else masks

    def write(self, team: Team, masks: CoefficientMasks) -> dict[Extent, str]:
        """Fills the room, and returns the checksum of each mask."""
        checksums = {}
        if self.sky and masks.sky:
            checksums[self.sky.extent] = self.sky.write(team, masks.sky.kept[None])
        for depth, stored in self.kept.items():
            assert masks.samples
            checksums[stored.extent] = stored.write(team, masks.samples.of(depth))
        return checksums


def sky_grid_of(masks: CoefficientMasks) -> Grid | None:
    """The grid of the sky's mask, with one plane even if it is also a grid of coefficients."""
    if masks.sky is None:
        return None
    grid = masks.sky.grid
    return Grid(grid.name, grid.rings, grid.longitudes, grid.phi0)
