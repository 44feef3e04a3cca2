"""Loads a map, each rank its own rings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import ducc0
import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.routing import route
from s2dw_mpi.sphere.skymap import require_nestable

from .arrangement import Arrangement
from .loader import (
    HeaderFacts,
    Loader,
    ParsedLoader,
    Placement,
    fill,
    in_rounds,
    join_parts,
    whole_numbers,
)
from .reading import Reading
from .stacks import StackedColumn
from .step_choice import Position

NO_PIXEL = -np.inf  # in a column of pixel numbers, marks a row that is no part of the map


@dataclass(frozen=True, kw_only=True)
class PixelLayout:
    """Which HEALPix pixel each row of a file holds. By default it is the whole sky in RING order.

    Attributes:
        nested: Whether the pixels are numbered in NESTED order.
        numbers: Each row's pixel, if the file lists them.
        first_pixel: Otherwise the rows are consecutive pixels, from this one.
        absent: The value of a pixel that has no row.
    """

    nested: bool = False
    numbers: Column | None = None
    first_pixel: int = 0
    absent: float = np.nan


@dataclass(kw_only=True)
class MapLoader(Loader):
    """A map in one column, or in two for its real and imaginary parts.

    Attributes:
        convention: The sign convention of U, if the file states or implies one.
        usual_convention: The one to assume for this format otherwise.
    """

    grid: Grid
    columns: list[Column]
    layout: PixelLayout
    convention: str = ""
    usual_convention: str = "cosmo"

    def load(self, team: Team) -> SkyMap:
        sky = self._zero_map(team)
        if not self.grid.is_healpix:
            with team.agree():
                self._read_rings(sky)
        elif self._is_whole_sky_in_ring_order():
            with team.agree():
                for target, column in zip(self._targets(sky.values), self.columns, strict=True):
                    fill(target, column, sky.rows.start, sky.rows.stop)
        else:
            self._scatter_pixels(team, sky)
        sky._mask_invalid()
        return sky

    def at(self, position: Position) -> Self:
        columns = [
            column.at(position) if isinstance(column, StackedColumn) else column
            for column in self.columns
        ]
        return replace(self, columns=columns)

    def _is_whole_sky_in_ring_order(self) -> bool:
        if self.layout.nested or self.layout.numbers:
            return False
        return self.columns[0].shape == self.grid.shape

    def _targets(self, values: np.ndarray) -> list[np.ndarray]:
        """The view of the values that each column fills."""
        return [values] if len(self.columns) == 1 else [values.real, values.imag]

    def _read_rings(self, sky: SkyMap) -> None:
        """Reads this rank's rings of a latitude-longitude array."""
        arrangement = Arrangement.of(self.metadata, self.grid)
        if arrangement.is_partial:
            sky.values[...] = np.nan
        values, rows = arrangement.view(sky.values, sky.rows)
        for target, column in zip(self._targets(values), self.columns, strict=True):
            if len(column.shape) == 1:  # an MW table, whose rings lie end to end
                row_length = self.grid.longitudes
                start = rows.start * row_length
                stop = rows.stop * row_length
            else:
                row_length = column.shape[1]
                start = rows.start
                stop = rows.stop
            stored = np.empty((len(target), row_length), target.dtype)
            fill(stored.reshape(-1), column, start, stop)
            target[...] = stored[:, : target.shape[1]]  # without a repeat at 360 degrees

    def _scatter_pixels(self, team: Team, sky: SkyMap) -> None:
        """Each rank reads a run of the file, and sends each pixel to the rank that holds it."""
        layout = self.layout
        first_pixels = first_rows(self.grid, team)
        nested = ducc0.healpix.Healpix_Base(self.grid.nside, "NEST") if layout.nested else None
        columns = [*self.columns, layout.numbers] if layout.numbers else self.columns
        placement = Placement(sky.values)
        for rows, parts in in_rounds(team, columns):
            with team.agree():
                numbers = parts.pop() if layout.numbers else rows + layout.first_pixel
                is_listed = numbers != NO_PIXEL
                if not is_listed.all():
                    numbers = numbers[is_listed]
                    parts = [part[is_listed] for part in parts]
                pixels = whole_numbers(self.path, "pixel", numbers, 0, self.grid.shape[0])
            if nested and len(pixels):
                pixels = nested.nest2ring(pixels)
            values = join_parts(parts).astype(sky.values.dtype)
            placement.put(*route(team, first_pixels, pixels, values))
        if placement.has_repeats(team):
            raise S2dwError(f"{self.path} lists a pixel more than once")
        sky.values[~placement.filled] = layout.absent


@dataclass(kw_only=True)
class ParsedMapLoader(ParsedLoader):
    """Its arrays are flat indices into a (theta, phi) grid, and the values there."""

    grid: Grid

    def load(self, team: Team) -> SkyMap:
        sky = self._zero_map(team)
        first_samples = [ring * self.grid.longitudes for ring in first_rows(self.grid, team)]
        places, values = route(team, first_samples, *self.arrays)
        sky.values[...] = np.nan
        np.put(sky.values, places, values)
        sky._mask_invalid()
        return sky


def first_rows(grid: Grid, team: Team) -> list[int]:
    """Each rank's first ring, or its first pixel on HEALPix."""
    return [grid.rows(rank, team.size).start for rank in range(team.size)]


def map_loader(
    reading: Reading,
    grid: Grid,
    columns: Sequence[Column],
    facts: HeaderFacts,
    layout: PixelLayout | None = None,
) -> MapLoader:
    """Checks that the columns can make one map, and returns its loader."""
    layout = layout or PixelLayout()
    first = columns[0]
    has_complex_values = any(column.dtype.kind == "c" for column in columns)
    if len(columns) == 2 and (has_complex_values or first.shape != columns[1].shape):
        raise S2dwError(
            f"{reading.path}: the two fields of a complex signal must be real, and of one size"
        )
    if layout.nested:
        require_nestable(grid)

    parts = 2 if has_complex_values else len(columns)
    metadata = {}
    if first.units:
        metadata["units"] = first.units
    if first.name and parts == 1:
        metadata["field"] = first.name
    return MapLoader(
        path=reading.path,
        grid=grid,
        band_limit=grid.band_limit,
        parts=parts,
        columns=list(columns),
        layout=layout,
        spin=facts.spin,
        convention=facts.convention,
        metadata=metadata | facts.metadata,
    )
