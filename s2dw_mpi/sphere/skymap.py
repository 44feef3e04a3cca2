"""A map on a grid, spread over ranks by ring."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team

from .frames import require_one_frame
from .grids import CELL_CENTRED, Grid, repeats_first_column
from .objects import has_coordinates, is_object, open_object
from .routing import gather_rows, resample_nearest
from .values import describe_kind, largest_magnitude

UNSEEN = -1.6375e30


def require_mask(signal: Any) -> None:
    """Refuses a map, a_lm or an open file that could not be a mask."""
    name = signal.metadata.get("source", "the mask")
    if getattr(signal, "grid", None) is None:
        raise S2dwError(f"{name} holds a_lm; a mask must be a map")
    if signal.parts > 1:
        raise S2dwError(
            f"{name} is complex; a mask must be a real map: 1 where the sky is kept, else 0"
        )


def invalid(values: np.ndarray) -> np.ndarray:
    """Where a map has no data: not finite, or HEALPix's UNSEEN at any precision."""
    if np.iscomplexobj(values):
        return invalid(values.real) | invalid(values.imag)
    is_unseen = (values < UNSEEN * (1 - 1e-5)) & (values > UNSEEN * (1 + 1e-5))
    return is_unseen | ~np.isfinite(values)


def healpix_grid_of(pixels: int) -> Grid | None:
    nside = math.isqrt(pixels // 12)
    return Grid.healpix(nside) if nside and 12 * nside**2 == pixels else None


class SkyMap:
    """A real or complex map, of which each rank holds some rings.

    A map of spin 2 is Q + iU, with healpy's signs. The constructor gives zeros, to be filled
    through `values`.

    Args:
        grid: Where the samples lie.
        comm: The mpi4py communicator that it is spread over, or None for one process.
        dtype: Says whether it is real or complex. Values are always held in double precision.
        spin: The signal's spin. Any but zero makes it complex.
        metadata: Text and numbers that travel with the signal, such as "units" and "frame".

    Attributes:
        rows: Which rings this rank holds, or for HEALPix which pixels in RING order.

    Example:
        >>> sky = SkyMap.from_array([np.nan] * 4 + [290.0] * 44, metadata={"units": "K"})
        >>> sky
        <SkyMap: Grid.healpix(2), real, in K, with gaps>
        >>> sky.missing
        4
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
        if not isinstance(grid, Grid):
            raise S2dwError(
                f"an empty map needs a Grid, which has a size, and not {grid!r}; see "
                "Grid.healpix, Grid.for_band_limit and SkyMap.from_array"
            )
        self.grid = grid
        self.spin = require_integer("spin", spin, 1 - grid.band_limit * 2, grid.band_limit * 2)
        self.metadata = dict(metadata or {})
        self._team = Team(comm)
        self.rows = grid.rows(self._team.rank, self._team.size)
        is_complex = spin or np.dtype(dtype).kind == "c"
        self._values = np.zeros(grid._local_shape(self.rows), complex if is_complex else float)
        self._observed: np.ndarray | None = None

    @classmethod
    def from_array(
        cls,
        values: ArrayLike | None,
        grid: Grid | str | None = None,
        comm: Comm = None,
        *,
        spin: int = 0,
        nested: bool = False,
        metadata: Mapping[str, Any] | None = None,
    ) -> "SkyMap":
        """Spreads a whole map over the ranks. The array is not changed.

        Args:
            values: HEALPix pixels, or a (theta, phi) array. NaN, UNSEEN and masked values count
                as missing. Or a map of xarray, pyshtools or pixell, which is placed by its own
                coordinates. Ranks other than the root may pass None.
            grid: The grid of a (theta, phi) array, or its name. With a name, a last column that
                repeats the first is dropped, as in pyshtools' extended grids.
            comm: An mpi4py communicator, or None for one process.
            spin: The signal's spin. The array is then complex, or the pair of real maps Q and U.
            nested: Whether HEALPix pixels are in NESTED order.
            metadata: Text and numbers that travel with the signal.

        Returns:
            A map that holds a copy of this rank's rings, with zeros under its gaps.

        Raises:
            S2dwError: If the array does not fit the grid, or differs in shape between ranks.
        """
        team = Team(comm)
        if team.on_root(lambda: _needs_reader(values, grid)):
            sky = _read(team, values, grid, spin=spin, nested=nested)
            sky.metadata |= metadata or {}
            return sky

        parts: list[np.ndarray] = []
        grid_and_type = None
        with team.agree():
            if values is not None or team.is_root:
                parts = _real_or_complex_maps(values, spin)
                grid = _grid_of(parts[0].shape, grid)
                if nested:
                    require_nestable(grid)
                grid_and_type = (grid, parts[0].dtype.type)
        of_each_rank = team.allgather(grid_and_type)
        if len({entry[0] for entry in of_each_rank if entry}) > 1:
            raise S2dwError("the map differs in shape between ranks")
        assert of_each_rank[0]
        grid, dtype = of_each_rank[0]

        sky = cls(grid, comm, dtype=dtype, spin=spin, metadata=metadata)
        if parts:
            sky.values = sky._part_of(parts, team.rank, nested)
            sends = []
            for rank, entry in enumerate(of_each_rank):
                if team.is_root and entry is None:
                    sends.append((rank, sky._part_of(parts, rank, nested)))
            team.exchange(sends, [])
        else:
            team.exchange([], [(0, sky.values)])
        sky._mask_invalid()
        return sky

    @property
    def comm(self) -> Comm:
        """The communicator that it is spread over, or None."""
        return self._team.comm

    @property
    def parts(self) -> int:
        """1 if the map is real, and 2 if it is complex."""
        return 2 if np.iscomplexobj(self.values) else 1

    @property
    def values(self) -> np.ndarray:
        """This rank's part, `whole[rows]`. What is assigned to it is converted to doubles."""
        return self._values

    @values.setter
    def values(self, values: ArrayLike) -> None:
        self._values = self._checked("values", _doubles(values, self.spin))

    @property
    def observed(self) -> np.ndarray | None:
        """Shaped like `values`, and False where there are no data. It is None without gaps.

        The values under the gaps are finite, and have no effect on what is computed from the map.
        """
        return self._observed

    @observed.setter
    def observed(self, observed: ArrayLike | None) -> None:
        if observed is None:
            self._observed = None
        else:
            self._observed = self._checked("observed", np.asarray(observed, bool))

    @property
    def missing(self) -> int:
        """How many samples of the whole map have no data. Every rank must ask for it."""
        gaps = 0 if self.observed is None else self.observed.size - np.count_nonzero(self.observed)
        return int(self._team.sum(gaps))

    def gather(self, *, everywhere: bool = False) -> np.ndarray | None:
        """Returns all of `values` on the root. The others get None, unless `everywhere` is set."""
        whole = gather_rows(self._team, self.grid, self.values[None], everywhere=everywhere)
        return None if whole is None else whole[0]

    def with_values(self, values: ArrayLike, **metadata: Any) -> "SkyMap":
        """Makes another map on the same grid and ranks.

        Args:
            values: This rank's part of it. Real values make a map of spin zero.
            **metadata: Replaces or adds to this map's metadata.

        Returns:
            A map without gaps, which may share the memory of the values.
        """
        spin = self.spin if np.iscomplexobj(values) else 0
        sky = SkyMap(self.grid, self.comm, spin=spin, metadata=self.metadata | metadata)
        sky.values = values
        return sky

    def nearest(self, grid: Grid | str) -> "SkyMap":
        """Returns the map on another `grid`, taking each sample from the nearest one.

        Nothing is interpolated, which suits masks. A name stands for a grid of equal band limit.
        """
        target = Grid.for_signal({}, self.grid.band_limit, grid)
        if target == self.grid:
            return self
        sky = SkyMap(target, self.comm, spin=self.spin, metadata=self.metadata)
        sky.values = resample_nearest(self._team, self.grid, self.values, target)
        if self.missing:
            sky.observed = resample_nearest(self._team, self.grid, self._has_data(), target)
        return sky

    def masked(self, mask: "SkyMap | ArrayLike | None" = None) -> "SkyMap":
        """Adds a mask's gaps to the map's own.

        Args:
            mask: A real map on any grid, or a HEALPix array, that is above one half where the
                sky is kept. Without one, only NaN, UNSEEN and the map's own gaps are masked.

        Returns:
            A copy that is zero, and not `observed`, in all of them.

        Raises:
            S2dwError: If the mask is complex, or states another frame than the map does.
        """
        observed = self._has_data() & ~invalid(self.values)
        if mask is not None:
            if not isinstance(mask, SkyMap):
                mask = SkyMap.from_array(mask, comm=self.comm)
            require_mask(mask)
            require_one_frame(self, mask)
            mask = mask.nearest(self.grid)
            observed &= (mask.values > 0.5) & mask._has_data()
        sky = self.with_values(np.where(observed, self.values, 0))
        sky.observed = observed if self._team.max(int(not observed.all())) else None
        return sky

    def __repr__(self) -> str:
        kind = describe_kind(self.parts, self.spin, self.metadata)
        gaps = "" if self.observed is None else ", with gaps"
        return f"<SkyMap: {self.grid!r}, {kind}{gaps}{self._team.spread()}>"

    def _checked(self, name: str, array: np.ndarray) -> np.ndarray:
        if array.shape != self._values.shape:
            raise S2dwError(
                f"{name} has shape {array.shape}; this rank's part of the map has shape "
                f"{self._values.shape}"
            )
        return array

    def _has_data(self) -> np.ndarray:
        return np.ones(self.values.shape, bool) if self.observed is None else self.observed

    def _whole_with_nan(self) -> np.ndarray:
        """All of the map on every rank, with NaN in the gaps."""
        marked = np.where(self._has_data(), self.values, np.nan * self.values)
        whole = self.with_values(marked).gather(everywhere=True)
        assert whole is not None
        return whole

    def _part_of(self, parts: list[np.ndarray], rank: int, nested: bool) -> np.ndarray:
        """A copy of a rank's rows of a whole map, or of Q + iU."""
        rows: Any = self.grid.rows(rank, self._team.size)
        result = np.empty(self.grid._local_shape(rows), self.values.dtype)
        if nested and result.size:
            rows = self.grid._base.ring2nest(np.arange(rows.start, rows.stop))
        targets = [result] if len(parts) == 1 else [result.real, result.imag]
        for target, part in zip(targets, parts, strict=True):
            target[...] = _doubles(part[rows])
        return result

    def _mask_invalid(self) -> None:
        if largest_magnitude(self._team, self.values) > -UNSEEN / 2:
            gaps = invalid(self.values)
            if self._team.max(int(gaps.any())):
                self.values[gaps] = 0
                self.observed = ~gaps


def _needs_reader(values: Any, grid: Grid | str | None) -> bool:
    """Whether a map is more than its grid's samples in order, so is read as its file would be."""
    if is_object(values):
        return True
    if not isinstance(grid, str) or grid == "healpix" or not isinstance(values, np.ndarray):
        return False
    if values.ndim not in (2, 3) or values.dtype.kind not in "biufc" or not values.size:
        return False
    plane = values if values.ndim == 2 else values[0]
    return grid == CELL_CENTRED or repeats_first_column(plane, len(plane), grid)


def _read(team: Team, values: Any, grid: Grid | str | None, *, spin: int, nested: bool) -> SkyMap:
    def options_of_root() -> dict[str, Any]:
        options: dict[str, Any] = {"spin": spin or None, "ordering": "nested" if nested else None}
        if not isinstance(grid, Grid):
            options["map_grid"] = grid
        elif not grid.is_healpix and not has_coordinates(values):
            options["map_grid"] = grid.name
            options["first_longitude"] = math.degrees(grid.phi0)
            options["repeated_longitude"] = False
        if spin and not is_object(values):
            options["polarisation_convention"] = "cosmo"
            options["field"] = "0,1" if values.ndim == 3 else None
        return options

    file = open_object(values, team, **team.on_root(options_of_root))
    if file.grid is None:
        raise S2dwError(f"{file.path} holds a_lm, and a map is expected; `map_of` samples them")
    if isinstance(grid, Grid) and file.grid != grid:
        if team.on_root(lambda: has_coordinates(values)):
            team.warn(f"`grid` has no effect on {file.path}, which is on {file.grid!r}")
        elif file.grid.shape != grid.shape:
            raise S2dwError(f"the map has shape {file.grid.shape}, but its grid has {grid.shape}")
    return file.load()


def _doubles(values: ArrayLike, spin: int = 0) -> np.ndarray:
    """Contiguous and in this machine's byte order, with NaN for masked values."""
    array = _numbers(values)
    dtype = complex if spin or array.dtype.kind == "c" else float
    return np.ascontiguousarray(np.ma.filled(array.astype(dtype, copy=False), np.nan))


def _numbers(values: ArrayLike | None) -> np.ndarray:
    array = values if isinstance(values, np.ndarray) else np.ma.asarray(values)
    if array.dtype.kind not in "biufc":
        raise S2dwError(f"a map must be an array of numbers, not {type(values).__name__}")
    return array


def _real_or_complex_maps(values: ArrayLike | None, spin: int) -> list[np.ndarray]:
    array = _numbers(values)
    if not spin or array.dtype.kind == "c":
        return [array]
    if array.shape[:1] != (2,):
        raise S2dwError(f"a map of spin {spin} is complex, or a pair of real maps, Q and U")
    return list(array)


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
    healpix = healpix_grid_of(shape[0]) if len(shape) == 1 else None
    if healpix and grid in (None, "healpix"):
        return healpix
    raise S2dwError(
        f"the map has shape {shape}; expected 12 nside^2 HEALPix pixels, "
        "or (theta, phi) with the name of its grid"
    )
