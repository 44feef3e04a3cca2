"""How a latitude-longitude array lies on its grid, and which grid its coordinates stand for."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import Grid
from s2dw_mpi.wavelets.bank import MAX_BAND_LIMIT

MOST_SAMPLES = 4 * MAX_BAND_LIMIT + 1  # along one axis
TOLERANCE = 0.01  # of a step
SINGLE_PRECISION = 5e-7  # radians: the rounding of a longitude that was stored as float32


@dataclass(frozen=True)
class Arrangement:
    """It travels in a signal's metadata, so that a result is written as its input was.

    The array covers `window`: a first ring, a number of rings, and a number of longitudes from the
    grid's first. Its rows may run from the south and its columns westwards.
    """

    grid: Grid
    window: tuple[int, int, int]
    south_first: bool = False
    westwards: bool = False
    repeats_longitude: bool = False

    @classmethod
    def whole(cls, grid: Grid, **flags: bool) -> "Arrangement":
        return cls(grid, (0, *grid.shape), **flags)  # type: ignore[arg-type]

    @classmethod
    def of(cls, metadata: Mapping[str, Any], grid: Grid) -> "Arrangement":
        flags = (bool(metadata.get(f"map_{name}")) for name in _FLAGS)
        return cls(grid, tuple(metadata.get("map_window", (0, *grid.shape))), *flags)

    @property
    def metadata(self) -> dict[str, Any]:
        flags = {f"map_{name}": 1 for name in _FLAGS if getattr(self, name)}
        return flags | ({"map_window": self.window} if self.is_partial else {})

    @property
    def is_partial(self) -> bool:
        return self.window[1:] != self.grid.shape

    @property
    def shape(self) -> tuple[int, int]:
        return self.window[1], self.window[2] + self.repeats_longitude

    def view(self, values: np.ndarray, rings: slice) -> tuple[np.ndarray, slice]:
        """The part of a rank's rings that is in the array, as it lies there, and its rows there."""
        first, count, width = self.window
        start, stop = (min(max(ring - first, 0), count) for ring in (rings.start, rings.stop))
        values = values[max(first + start - rings.start, 0) :][: stop - start, :width]
        if self.south_first:
            values, start, stop = values[::-1], count - stop, count - start
        return values[:, :: -1 if self.westwards else 1], slice(start, stop)

    def angles(self) -> tuple[np.ndarray, np.ndarray]:
        """The theta of each row and the phi of each column."""
        (first, count, width), grid = self.window, self.grid
        steps = np.arange(self.shape[1])
        steps = width - 1 - steps if self.westwards else steps
        theta = grid.theta[first : first + count][:: -1 if self.south_first else 1]
        return theta, grid.phi0 + 2 * np.pi * steps / grid.longitudes

    def degrees(self) -> tuple[np.ndarray, np.ndarray]:
        """The same as latitudes and longitudes."""
        theta, phi = self.angles()
        return 90 - np.degrees(theta), np.degrees(phi)


_FLAGS = ("south_first", "westwards", "repeats_longitude")


def locate(path: Path, theta: np.ndarray, phi: np.ndarray, name: str | None = None) -> Arrangement:
    """From the coordinates of rows and columns, in radians. `name` is a grid to try first."""
    if min(len(theta), len(phi)) < 2 or not (np.isfinite(theta).all() and np.isfinite(phi).all()):
        raise S2dwError(f"{path} needs at least two latitudes and two longitudes, all finite")
    turned = np.unwrap(phi)
    step = abs(turned[-1] - turned[0]) / (len(phi) - 1)
    count = round(2 * np.pi / step) if step * MOST_SAMPLES > 2 * np.pi else 0
    westwards = bool(turned[-1] < turned[0])
    repeated = len(phi) == count + 1
    turned = turned[: len(phi) - repeated][:: -1 if westwards else 1]
    if len(turned) > count or not _agree(turned - turned[0], 2 * np.pi / count, 0):
        raise S2dwError(
            f"{path}: its longitudes are not in equal steps that divide 360 degrees and go round "
            "the sphere at most once; regrid it"
        )
    phi0, half = float(turned[0]), np.pi / count
    if abs(phi0 - half * round(phi0 / half)) < SINGLE_PRECISION:
        phi0 = half * round(phi0 / half)
    south_first = bool(theta[0] > theta[-1])
    kind, rings, first = _rings(path, theta[:: -1 if south_first else 1], name)
    grid = Grid(kind, rings, count, phi0)
    return Arrangement(grid, (first, len(theta), len(turned)), south_first, westwards, repeated)


def _agree(angles: np.ndarray, step: float, start: float) -> bool:
    expected = step * (start + np.arange(len(angles)))
    return bool(np.abs(angles - expected).max() < TOLERANCE * step + SINGLE_PRECISION)


def _rings(path: Path, theta: np.ndarray, name: str | None) -> tuple[str, int, int]:
    """The grid's name and number of rings, and the first of them that the array has."""
    count = len(theta)
    whole = ("equiangular", "pole-to-pole", "driscoll-healy", "mw", "gauss-legendre")
    for kind in (name, *whole) if name in (*whole, "s2dw") else whole:
        # The first ring rules most out, before the roots of a Legendre polynomial are sought.
        if theta[0] < np.pi / count and (
            np.abs(Grid(kind, count, 1).theta - theta).max()
            < TOLERANCE * np.pi / count + SINGLE_PRECISION
        ):
            return kind, count, 0
    step = (theta[-1] - theta[0]) / (count - 1)
    if step * MOST_SAMPLES > np.pi and (steps := round(np.pi / step)):
        for kind, offset, rings in (("equiangular", 0.5, steps), ("pole-to-pole", 0, steps + 1)):
            first = round(theta[0] * steps / np.pi - offset)
            if 0 <= first <= rings - count and _agree(theta, np.pi / steps, first + offset):
                return kind, rings, first
    raise S2dwError(
        f"{path}: its latitudes are not those of a Driscoll-Healy, MW or Gauss-Legendre grid, or "
        "of any part of a cell-centred or pole-to-pole grid over the whole sphere; regrid it"
    )
