"""A map on a grid, spread over ranks by ring."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import S2dwError, require_integer
from ..parallel.team import Comm, Team
from .grids import Grid

UNSEEN = -1.6375e30


def invalid(values: np.ndarray) -> np.ndarray:
    """Where a map has no data: not finite, or HEALPix's UNSEEN at any precision."""
    if np.iscomplexobj(values):
        return invalid(values.real) | invalid(values.imag)
    return ~np.isfinite(values) | ((values < UNSEEN * (1 - 1e-5)) & (values > UNSEEN * (1 + 1e-5)))


def gather_rows(team: Team, grid: Grid, local: np.ndarray, everywhere: bool) -> np.ndarray | None:
    """Joins each rank's (planes, rows, ...) on the root, or on every rank."""
    others = [rank for rank in range(team.size) if rank != team.rank]
    targets = others if everywhere else [0] * (not team.is_root)
    sends = [(rank, np.ascontiguousarray(plane)) for rank in targets for plane in local]
    with team.agree():
        whole = np.empty((len(local) * (everywhere or team.is_root), *grid.shape), local.dtype)
    team.exchange(sends, [(r, plane[grid.rows(r, team.size)]) for r in others for plane in whole])
    if not len(whole):
        return None
    whole[:, grid.rows(team.rank, team.size)] = local
    return whole


def healpix_grid_of(pixels: int) -> Grid | None:
    nside = math.isqrt(pixels // 12)
    return Grid.healpix(nside) if nside and 12 * nside**2 == pixels else None


class SkyMap:
    """A real or complex map, of which each rank holds some rings.

    A map of spin 2 is Q + iU, with healpy's signs. The constructor gives zeros, to be filled
    through `values`.

    Attributes:
        values: This rank's part, `whole[rows]`.
        rows: Which rings (for HEALPix, which pixels in RING order) those are.
        observed: Like `values`, False where the map has no data and is zero. None if it has no gap.
        metadata: Text and numbers that travel with the signal, such as "units" and "frame".
    """

    def __init__(
        self,
        grid: Grid,
        comm: Comm = None,
        *,
        dtype: type = float,
        spin: int = 0,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        self.grid = grid
        self.spin = require_integer("spin", spin, 1 - grid.band_limit * 2, grid.band_limit * 2)
        self.metadata = dict(metadata or {})
        self._team = Team(comm)
        self.rows = grid.rows(self._team.rank, self._team.size)
        self.values: np.ndarray = np.zeros(grid._local_shape(self.rows), complex if spin else dtype)
        self.observed: np.ndarray | None = None

    @classmethod
    def from_array(
        cls,
        values: ArrayLike,
        grid: Grid | str | None = None,
        comm: Comm = None,
        *,
        spin: int = 0,
        nested: bool = False,
        metadata: Mapping[str, Any] | None = None,
    ) -> "SkyMap":
        """From a whole map that every rank has. The array is not changed.

        One axis is HEALPix. Two are (theta, phi), and need a grid or its name. With `spin`, a real
        array has a first axis more, for Q and U. NaN, UNSEEN and masked values count as missing.
        """
        with Team(comm).agree():
            array: np.ndarray = np.ma.asarray(values)
            if array.dtype.kind not in "biufc":
                raise S2dwError(f"a map must be an array of numbers, not {type(values).__name__}")
            if spin and array.dtype.kind != "c" and array.shape[:1] != (2,):
                raise S2dwError(f"a map of spin {spin} is complex, or a pair of real maps, Q and U")
            parts = list(array) if spin and array.dtype.kind != "c" else [array]
            grid = _grid_of(parts[0].shape, grid)
            if nested:
                require_nestable(grid)
        dtype = complex if array.dtype.kind == "c" else float
        sky = cls(grid, comm, dtype=dtype, spin=spin, metadata=metadata)
        rows: Any = sky.rows
        if nested and sky.values.size:
            rows = grid._base.ring2nest(np.arange(rows.start, rows.stop))
        targets = [sky.values] if len(parts) == 1 else [sky.values.real, sky.values.imag]
        for target, part in zip(targets, parts, strict=True):
            target[...] = np.ma.filled(part[rows].astype(target.dtype), np.nan)
        sky._mask_invalid()
        return sky

    @property
    def missing(self) -> int:
        """How many samples of the whole map have no data."""
        gaps = 0 if self.observed is None else self.observed.size - np.count_nonzero(self.observed)
        return int(self._team.sum(gaps))

    def gather(self, *, everywhere: bool = False) -> np.ndarray | None:
        """The whole map on the root, and None on the others unless `everywhere`."""
        whole = gather_rows(self._team, self.grid, self.values[None], everywhere)
        return None if whole is None else whole[0]

    def _mask_invalid(self) -> None:
        bad = invalid(self.values)
        if self._team.max(int(bad.any())):
            self.values[bad] = 0
            self.observed = ~bad

    def _with(self, values: np.ndarray, **metadata: Any) -> "SkyMap":
        """Other values on the same grid."""
        sky = SkyMap(self.grid, self._team.comm, metadata=self.metadata | metadata)
        sky.values, sky.spin = values, self.spin if np.iscomplexobj(values) else 0
        return sky


def require_nestable(grid: Grid) -> None:
    if not grid.is_healpix or grid.nside.bit_count() != 1:
        raise S2dwError("NESTED order needs a HEALPix map whose nside is a power of two")


def _grid_of(shape: tuple[int, ...], grid: Grid | str | None) -> Grid:
    if isinstance(grid, Grid):
        if shape != grid.shape:
            raise S2dwError(f"the map has shape {shape}, but its grid has shape {grid.shape}")
        return grid
    if len(shape) == 2 and grid not in (None, "healpix"):
        return Grid(grid, *shape)
    if len(shape) == 1 and grid in (None, "healpix") and (healpix := healpix_grid_of(shape[0])):
        return healpix
    raise S2dwError(
        f"the map has shape {shape}; expected 12 nside^2 HEALPix pixels, "
        "or (theta, phi) with the name of its grid"
    )
