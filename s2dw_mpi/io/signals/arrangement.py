"""How a latitude-longitude array lies on its grid, and which grid its coordinates stand for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import Grid
from s2dw_mpi.wavelets.bank import MAX_BAND_LIMIT

MOST_SAMPLES = 4 * MAX_BAND_LIMIT + 1  # along one axis
TOLERANCE = 0.01  # the part of a step by which a stored coordinate may miss its grid
SINGLE_PRECISION = 5e-7  # radians: the rounding of a longitude that was stored as float32
# The part of a step within which rows must fit the formula for a Gaussian grid before its true
# rings are computed. The formula is out by 0.016 at the first ring, and by less at the others.
_GAUSSIAN_SCREEN = 0.03
# A narrow band fits several grids. An evenly spaced one is taken, unless another is so much closer.
_CLEARLY_CLOSER = 10

# The grids that latitudes can be recognised as. "s2dw" has the rings of "equiangular".
_RECOGNISED_GRIDS = ("equiangular", "pole-to-pole", "driscoll-healy", "mw", "gauss-legendre")


class Window(NamedTuple):
    """The part of a grid that an array covers. It starts at the grid's first longitude."""

    first_ring: int
    rings: int
    longitudes: int

    @classmethod
    def whole(cls, grid: Grid) -> "Window":
        return cls(0, grid.rings, grid.longitudes)


@dataclass(frozen=True)
class Arrangement:
    """How an array lies on a grid.

    It travels in a signal's metadata, so that a result is written as its input was.

    Attributes:
        grid: A grid over the whole sphere, whose rings run from the north and eastwards.
        window: The part of it that the array covers.
        south_first: Whether the array's first row is its southernmost.
        westwards: Whether longitude falls along a row.
        repeats_longitude: Whether a last column repeats the first, 360 degrees on.
    """

    grid: Grid
    window: Window
    south_first: bool = False
    westwards: bool = False
    repeats_longitude: bool = False

    @classmethod
    def whole(cls, grid: Grid, **directions: bool) -> "Arrangement":
        return cls(grid, Window.whole(grid), **directions)

    @classmethod
    def of(cls, metadata: Mapping[str, Any], grid: Grid) -> "Arrangement":
        """The arrangement that a signal's metadata record."""
        return cls(
            grid,
            Window(*metadata.get("map_window", Window.whole(grid))),
            south_first=bool(metadata.get("map_south_first")),
            westwards=bool(metadata.get("map_westwards")),
            repeats_longitude=bool(metadata.get("map_repeats_longitude")),
        )

    @property
    def metadata(self) -> dict[str, Any]:
        """What differs from the grid's own arrangement, in values that any file can hold."""
        metadata: dict[str, Any] = {}
        for name in ("south_first", "westwards", "repeats_longitude"):
            if getattr(self, name):
                metadata[f"map_{name}"] = 1
        if self.is_partial:
            metadata["map_window"] = tuple(self.window)
        return metadata

    @property
    def is_partial(self) -> bool:
        return (self.window.rings, self.window.longitudes) != self.grid.shape

    @property
    def shape(self) -> tuple[int, int]:
        """That of the array."""
        repeats = 1 if self.repeats_longitude else 0
        return self.window.rings, self.window.longitudes + repeats

    def over_whole_sphere_eastwards(self) -> "Arrangement":
        return replace(self, window=Window.whole(self.grid), westwards=False)

    def view(self, values: np.ndarray, rings: slice) -> tuple[np.ndarray, slice]:
        """Finds a rank's rings in the array.

        Args:
            values: The rank's part of the map.
            rings: The rings of the grid that these are.

        Returns:
            A view of those values that are in the array, turned as they lie there, and the rows
            of the array that they are. A repeated longitude is not included.
        """
        window = self.window
        start = min(max(rings.start - window.first_ring, 0), window.rings)
        stop = min(max(rings.stop - window.first_ring, 0), window.rings)
        rings_above_window = max(window.first_ring - rings.start, 0)
        inside = values[rings_above_window : rings_above_window + stop - start, : window.longitudes]
        if self.westwards:
            inside = inside[:, ::-1]
        if self.south_first:
            return inside[::-1], slice(window.rings - stop, window.rings - start)
        return inside, slice(start, stop)

    def angles(self) -> tuple[np.ndarray, np.ndarray]:
        """The theta of each row and the phi of each column, in radians."""
        window = self.window
        theta = self.grid.theta[window.first_ring : window.first_ring + window.rings]
        if self.south_first:
            theta = theta[::-1]
        steps = np.arange(self.shape[1])
        if self.westwards:
            steps = window.longitudes - 1 - steps
        return theta, self.grid.phi0 + 2 * np.pi * steps / self.grid.longitudes

    def degrees(self) -> tuple[np.ndarray, np.ndarray]:
        """The latitude of each row and the longitude of each column, in degrees."""
        theta, phi = self.angles()
        return 90 - np.degrees(theta), np.degrees(phi)


def grid_name(map_grid: str) -> str:
    """The name in `Grid` of a choice of `map_grid`."""
    return "equiangular" if map_grid == "cell-centred" else map_grid


def locate(
    path: Path, theta: np.ndarray, phi: np.ndarray, preferred: Sequence[Any] = ()
) -> Arrangement:
    """Finds the grid on which an array lies, and how it lies there.

    Args:
        path: The file, for messages.
        theta: The colatitude of each row, in radians.
        phi: The longitude of each column, in radians.
        preferred: Names of grids to try first. Anything else among them is passed over.
    """
    is_finite = np.isfinite(theta).all() and np.isfinite(phi).all()
    if len(theta) < 2 or len(phi) < 2 or not is_finite:
        raise S2dwError(f"{path} needs at least two latitudes and two longitudes, all finite")
    columns = _locate_columns(path, phi)
    south_first = bool(theta[0] > theta[-1])
    from_north = theta[::-1] if south_first else theta
    rings = _locate_rings(path, from_north, preferred)
    return Arrangement(
        Grid(rings.name, rings.count, columns.per_circle, columns.phi0),
        Window(rings.first, len(theta), columns.count),
        south_first=south_first,
        westwards=columns.westwards,
        repeats_longitude=columns.repeats_longitude,
    )


@dataclass(frozen=True, kw_only=True)
class _Columns:
    """How an array's columns lie on a circle of equally spaced longitudes."""

    count: int  # without a repeat
    per_circle: int
    phi0: float  # of the westernmost
    westwards: bool
    repeats_longitude: bool


def _locate_columns(path: Path, phi: np.ndarray) -> _Columns:
    phi = np.unwrap(phi)
    step = abs(phi[-1] - phi[0]) / (len(phi) - 1)
    per_circle = round(2 * np.pi / step) if step * MOST_SAMPLES > 2 * np.pi else 0
    westwards = bool(phi[-1] < phi[0])
    repeats_longitude = len(phi) == per_circle + 1
    if repeats_longitude:
        phi = phi[:-1]
    if westwards:
        phi = phi[::-1]
    if len(phi) > per_circle or not _are_evenly_spaced(phi, 2 * np.pi / per_circle):
        raise S2dwError(
            f"{path}: its longitudes are not in equal steps that divide 360 degrees and go round "
            "the sphere at most once; regrid it"
        )

    # A start within rounding of a whole or half step is taken to be exactly there.
    phi0 = float(phi[0])
    half_step = np.pi / per_circle
    nearest = half_step * round(phi0 / half_step)
    if abs(phi0 - nearest) < SINGLE_PRECISION:
        phi0 = nearest
    return _Columns(
        count=len(phi),
        per_circle=per_circle,
        phi0=phi0,
        westwards=westwards,
        repeats_longitude=repeats_longitude,
    )


def _are_close(angles: np.ndarray, expected: np.ndarray | float, step: float) -> bool:
    return bool(np.abs(angles - expected).max() < TOLERANCE * step + SINGLE_PRECISION)


def _are_evenly_spaced(angles: np.ndarray, step: float) -> bool:
    return _are_close(angles, angles[0] + step * np.arange(len(angles)), step)


@dataclass(frozen=True)
class _Rings:
    """How an array's rows could lie on the rings of a grid."""

    name: str  # of the grid
    count: int  # of all its rings
    first: int  # that the array has
    miss: float  # the furthest that a row is from its ring, in radians


def _locate_rings(path: Path, theta: np.ndarray, preferred: Sequence[Any]) -> _Rings:
    theta = _with_half_cells_at_poles(theta)
    name = _whole_grid(theta, preferred)
    if name:
        return _Rings(name, len(theta), 0, miss=0)

    step = (theta[-1] - theta[0]) / (len(theta) - 1)
    bands = []
    if step * MOST_SAMPLES > np.pi:
        bands = _regular_bands(theta, step)
        if all(band.miss > SINGLE_PRECISION for band in bands):
            bands += _gaussian_bands(theta, step)
    bands = [band for band in bands if band.miss < TOLERANCE * step + SINGLE_PRECISION]
    if not bands:
        raise S2dwError(
            f"{path}: its latitudes are not those of a Driscoll-Healy or MW grid, or of any part "
            "of a cell-centred, pole-to-pole or Gaussian grid over the whole sphere; regrid it"
        )
    best = min(bands, key=lambda band: band.miss)
    return best if _CLEARLY_CLOSER * best.miss < bands[0].miss else bands[0]


def _with_half_cells_at_poles(theta: np.ndarray) -> np.ndarray:
    """Moves a row to its pole if it is labelled with the middle of a half cell, as in GEOS-Chem."""
    if len(theta) < 4:
        return theta
    step = theta[2] - theta[1]
    theta = theta.copy()
    for end, neighbour, pole in ((0, 1, 0.0), (-1, -2, np.pi)):
        is_one_step_away = _are_close(np.abs(theta[[neighbour]] - pole), step, step)
        if is_one_step_away and abs(theta[end] - pole) < (0.25 + TOLERANCE) * step:
            theta[end] = pole
    return theta


def _regular_bands(theta: np.ndarray, step: float) -> list[_Rings]:
    """Where the rows would lie on each kind of evenly spaced grid."""
    steps = round(np.pi / step)  # from pole to pole
    bands = []
    # The rings of the first are at the centres of cells, and those of the second at edges.
    for name, offset, rings in (("equiangular", 0.5, steps), ("pole-to-pole", 0, steps + 1)):
        first_ring = round(theta[0] * steps / np.pi - offset)
        if steps and 0 <= first_ring <= rings - len(theta):
            expected = (first_ring + offset + np.arange(len(theta))) * np.pi / steps
            bands.append(_Rings(name, rings, first_ring, np.abs(theta - expected).max()))
    return bands


def _gaussian_bands(theta: np.ndarray, step: float) -> list[_Rings]:
    """The same on Gaussian grids. Ring k of n is near theta = (k + 3/4) pi / (n + 1/2)."""
    if len(theta) < 3:  # Two rows lie on some such grid by chance.
        return []
    likeliest = round(np.pi / step - 0.5)
    bands = []
    for rings in range(max(likeliest - 2, len(theta)), likeliest + 3):
        places = theta * (rings + 0.5) / np.pi - 0.75
        first_ring = round(places[0])
        is_near = np.abs(places - first_ring - np.arange(len(theta))).max() < _GAUSSIAN_SCREEN
        if is_near and 0 <= first_ring <= rings - len(theta):
            expected = Grid("gauss-legendre", rings, 1).theta[first_ring:][: len(theta)]
            miss = np.abs(theta - expected).max()
            bands.append(_Rings("gauss-legendre", rings, first_ring, miss))
    return bands


def _whole_grid(theta: np.ndarray, preferred: Sequence[Any]) -> str | None:
    """The name of the grid that has just these rings, if there is one."""
    step = np.pi / len(theta)
    # This rules out most bands before the roots of a Legendre polynomial are sought.
    if theta[0] >= step:
        return None
    first_choices = [grid_name(str(name)) for name in preferred]
    for name in (*first_choices, *_RECOGNISED_GRIDS):
        is_known = name in _RECOGNISED_GRIDS or name == "s2dw"
        if is_known and _are_close(theta, Grid(name, len(theta), 1).theta, step):
            return name
    return None
