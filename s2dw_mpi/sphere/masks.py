"""The gaps of a map, as its a_lm and its wavelet coefficients carry them.

A mask never changes their arithmetic. It only says where the maps that they give have no data.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.team import Team

from .grids import Grid
from .routing import resample_nearest
from .skymap import SkyMap


class Mask:
    """Which samples of a grid hold data. It cannot be changed, so signals may share one.

    Attributes:
        kept: This rank's rows of the grid, with True where there are data.
    """

    def __init__(self, grid: Grid, team: Team, kept: np.ndarray) -> None:
        self.grid = grid
        self.team = team
        self.kept = np.array(kept, bool)
        self.kept.flags.writeable = False
        self._last_resampled: tuple[Grid, np.ndarray] | None = None

    @classmethod
    def from_gaps(cls, sky: SkyMap) -> "Mask | None":
        """The mask of a map's own gaps, or None if it has none."""
        if not sky.missing:
            return None
        return cls(sky.grid, sky._team, sky._has_data())

    @classmethod
    def from_map(cls, mask: SkyMap | ArrayLike | None, team: Team) -> "Mask | None":
        """The mask that keeps the sky where a map is above one half, or None if that is all."""
        if mask is None:
            return None
        if not isinstance(mask, SkyMap):
            mask = SkyMap.from_array(mask, comm=team.comm)
        if mask._team.size != team.size:
            raise S2dwError("the mask and its signal must be spread over the same `comm`")
        return cls.from_gaps(SkyMap(mask.grid, team.comm).masked(mask))

    def as_map(self) -> SkyMap:
        """Ones and zeros. They are read-only, since a change would not reach the mask."""
        sky = SkyMap(self.grid, self.team.comm).with_values(self.kept)
        sky.values.flags.writeable = False
        return sky

    def kept_on(self, grid: Grid) -> np.ndarray:
        """`kept` for this rank's rows of any grid, from the nearest sample. All ranks call it."""
        if grid == self.grid:
            return self.kept
        if self._last_resampled is None or self._last_resampled[0] != grid:
            self._last_resampled = (grid, resample_nearest(self.team, self.grid, self.kept, grid))
        return self._last_resampled[1]

    def add_gaps_to(self, sky: SkyMap) -> None:
        """Adds these gaps to a map's own, and leaves the values that lie under them."""
        kept = self.kept_on(sky.grid) & sky._has_data()
        if self.team.max(int(not kept.all())):
            sky.observed = kept


def common_mask(first: Mask | None, second: Mask | None) -> Mask | None:
    """The sky that both keep, on the finer of their grids."""
    if first is None or first is second:
        return second
    if second is None:
        return first
    grid = max(first.grid, second.grid, key=lambda grid: math.prod(grid.shape))
    return Mask(grid, first.team, first.kept_on(grid) & second.kept_on(grid))
