"""The gaps of a map, as its a_lm and its wavelet coefficients carry them.

A mask never changes their arithmetic. It only says where the maps that they give have no data.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.team import Team

from .grids import Grid
from .routing import resample_nearest
from .skymap import SkyMap

MASK_ADVICE = "a mask keeps the places where it is above 1/2, so invert one that marks what to hide"


class Mask:
    """Which samples of a grid hold data. It cannot be changed, so signals may share one.

    Attributes:
        kept: This rank's rows of the grid, with True where there are data.
        sources: If it joins masks on several grids, one for each. They are resampled one by one,
            since going by way of a common grid would move their edges.
    """

    def __init__(
        self, grid: Grid, team: Team, kept: np.ndarray, sources: Sequence["Mask"] = ()
    ) -> None:
        self.grid = grid
        self.team = team
        self.kept = np.array(kept, bool)
        self.kept.flags.writeable = False
        self.sources = tuple(sources)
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
            if self.sources:
                kept = _kept_by_all(self.sources, grid)
            else:
                kept = resample_nearest(self.team, self.grid, self.kept, grid)
            kept.flags.writeable = False
            self._last_resampled = (grid, kept)
        return self._last_resampled[1]

    def add_gaps_to(self, sky: SkyMap) -> None:
        """Adds these gaps to a map's own, and leaves the values that lie under them."""
        kept = self.kept_on(sky.grid) & sky._has_data()
        if self.team.max(int(not kept.all())):
            sky.observed = kept


def common_mask(first: Mask | None, second: Mask | None) -> Mask | None:
    """The sky that both keep. It is on the first one's grid, unless the second is much finer."""
    if first is None or first is second:
        return second
    if second is None:
        return first
    on_each_grid: dict[Grid, Mask] = {}
    for mask in (*(first.sources or [first]), *(second.sources or [second])):
        earlier = on_each_grid.get(mask.grid)
        if earlier:
            mask = Mask(mask.grid, mask.team, earlier.kept & mask.kept)
        on_each_grid[mask.grid] = mask
    sources = list(on_each_grid.values())
    if len(sources) == 1:
        return sources[0]
    is_much_finer = math.prod(second.grid.shape) > 2 * math.prod(first.grid.shape)
    grid = second.grid if is_much_finer else first.grid
    return Mask(grid, first.team, _kept_by_all(sources, grid), sources)


def _kept_by_all(masks: Sequence[Mask], grid: Grid) -> np.ndarray:
    return np.asarray(np.all([mask.kept_on(grid) for mask in masks], axis=0))
