"""What a set of coefficients is, apart from its values: all that a file's header has to say."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.wavelets import FilterBank

from .alm import DistributedAlm
from .alm_layout import alm_size
from .grids import Grid
from .signals import alm_view
from .values import VECTOR_PARTS, is_vector


@dataclass(frozen=True)
class Description:
    wavelets: FilterBank
    grid_name: str
    full_resolution: bool = False
    parts: int = 1  # of the signal: 2 if it is complex
    spin: int = 0
    metadata: dict[str, Any] = field(default_factory=dict, compare=False)
    # Sizes that count as fast may change with the FFT library, so a file's own grids are kept.
    grids: dict[int, Grid] = field(default_factory=dict, compare=False, repr=False)

    def grid(self, depth: int) -> Grid:
        if depth not in self.grids:
            band_limit = self.wavelets.depth_band_limit(depth)
            band_limit = self.wavelets.band_limit if self.full_resolution else band_limit
            self.grids[depth] = Grid.for_band_limit(self.grid_name, band_limit, self.wavelets.chi)
        return self.grids[depth]

    def copy(self) -> "Description":
        return replace(self, metadata=dict(self.metadata))

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(float if self.parts == 1 and self.wavelets.is_real else complex)

    @property
    def modes(self) -> tuple[str, ...]:
        """What the real and imaginary parts of the coefficients show, if spin gives them names."""
        if not self.spin or not self.wavelets.is_real:
            return ()
        return VECTOR_PARTS if is_vector(self.spin, self.metadata) else ("E", "B")

    def shape(self, depth: int) -> tuple[int, ...]:
        return (len(self.wavelets.chi), *self.grid(depth).shape)

    def local_shape(self, depth: int, rank: int, size: int) -> tuple[int, ...]:
        grid = self.grid(depth)
        return (len(grid.chi), *grid._local_shape(grid.rows(rank, size)))

    @property
    def scaling_shape(self) -> tuple[int, int]:
        return self.parts, alm_size(len(self.wavelets.scaling))

    def depth_bytes(self, depth: int) -> int:
        return math.prod(self.shape(depth)) * self.dtype.itemsize

    @property
    def bytes(self) -> int:
        """Of the values, and of the tables that a file keeps beside them."""
        tables = self.wavelets.kernels.nbytes + self.wavelets.split.nbytes
        values = sum(map(self.depth_bytes, self.wavelets.depths))
        return values + 16 * math.prod(self.scaling_shape) + tables


def room_for(out: Any, team: Team, kind: Description) -> DistributedAlm:
    """Where a synthesis into `out` gathers its a_lm: in `out` itself, if it can."""
    band_limit = kind.wavelets.band_limit
    if team.max(int(not _is_like_result(out, team, kind))):
        raise S2dwError("out must be like the result of this synthesis, in shape and in type")
    if isinstance(out, DistributedAlm):
        return out
    view = alm_view(team, out, band_limit, kind.spin)
    return view or DistributedAlm(band_limit, team.comm, parts=kind.parts, spin=kind.spin)


def _is_like_result(out: Any, team: Team, kind: Description) -> bool:
    band_limit = kind.wavelets.band_limit
    if isinstance(out, DistributedAlm):
        return out._kind() == (band_limit, kind.parts, kind.spin, team.size)
    if not isinstance(out, np.ndarray) or out.dtype != complex or not out.flags.writeable:
        return False
    if kind.metadata.get("alm_order") == "full":
        return out.shape == (band_limit**2,)
    size = alm_size(band_limit)
    return out.shape == ((size,) if kind.parts == 1 else (2, size))
