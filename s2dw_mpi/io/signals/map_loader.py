"""Loads a map, each rank its own rings."""

from dataclasses import dataclass
from typing import Any

import ducc0
import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.routing import route
from s2dw_mpi.sphere.skymap import require_nestable

from .arrangement import Arrangement
from .loader import Loader, ParsedLoader, fill, in_rounds, joined, whole_numbers
from .options import Reading

NO_PIXEL = -np.inf  # in a column of pixels, marks a row that is no part of the map


@dataclass(kw_only=True)
class MapLoader(Loader):
    """`convention` is the sign convention of U if the file states one, or implies one."""

    grid: Grid
    columns: list[Column]
    nested: bool = False
    pixels: Column | None = None  # of a partial sky
    first_pixel: int = 0
    absent: float = np.nan  # the value of a pixel that is not listed
    convention: str = ""
    usual_convention: str = "cosmo"

    def load(self, team: Team) -> SkyMap:
        sky = _empty_map(self, team)
        partial = self.grid.is_healpix and self.columns[0].shape != self.grid.shape
        if self.nested or self.pixels or partial:
            self._scatter(team, sky)
        else:
            with team.agree():
                self._read_rows(sky)
        sky._mask_invalid()
        return sky

    def _read_rows(self, sky: SkyMap) -> None:
        values, rows = sky.values, sky.rows
        if not self.grid.is_healpix:
            arrangement = Arrangement.of(self.metadata, self.grid)
            if arrangement.is_partial:
                values[...] = np.nan
            values, rows = arrangement.view(values, rows)
        targets = [values] if len(self.columns) == 1 else [values.real, values.imag]
        for target, column in zip(targets, self.columns, strict=True):
            if self.grid.is_healpix:
                fill(target, column, rows.start, rows.stop)
                continue
            flat = len(column.shape) == 1
            width, step = (self.grid.longitudes,) * 2 if flat else (column.shape[1], 1)
            stored = np.empty((len(target), width), target.dtype)
            fill(stored.reshape(-1), column, rows.start * step, rows.stop * step)
            target[...] = stored[:, : target.shape[1]]

    def _scatter(self, team: Team, sky: SkyMap) -> None:
        """Each rank reads a run of the file, and sends each pixel to the rank that holds it."""
        edges = [self.grid.rows(rank, team.size).start for rank in range(team.size)]
        base = ducc0.healpix.Healpix_Base(self.grid.nside, "NEST") if self.nested else None
        seen, received = np.zeros(len(sky.values), bool), 0
        for index, *parts in in_rounds(team, [*self.columns, *filter(None, [self.pixels])]):
            with team.agree():
                given = parts.pop() if self.pixels else index + self.first_pixel
                if not (listed := given != NO_PIXEL).all():
                    given, parts = given[listed], [part[listed] for part in parts]
                pixels = whole_numbers(self.path, "pixel", given, 0, self.grid.shape[0])
            if base and len(pixels):
                pixels = base.nest2ring(pixels)
            places, values = route(team, edges, pixels, joined(parts).astype(sky.values.dtype))
            sky.values[places], seen[places] = values, True
            received += len(places)
        if team.max(received - np.count_nonzero(seen)):
            raise S2dwError(f"{self.path} lists a pixel more than once")
        sky.values[~seen] = self.absent


@dataclass(kw_only=True)
class ParsedMapLoader(ParsedLoader):
    """Its arrays are flat indices into a (theta, phi) grid, and the values there."""

    grid: Grid

    def load(self, team: Team) -> SkyMap:
        sky, width = _empty_map(self, team), self.grid.longitudes
        edges = [width * self.grid.rows(rank, team.size).start for rank in range(team.size)]
        sky.values[...] = np.nan
        np.put(sky.values, *route(team, edges, *self.arrays))
        sky._mask_invalid()
        return sky


def _empty_map(loader: Loader, team: Team) -> SkyMap:
    assert loader.grid
    with team.agree():
        dtype = float if loader.parts == 1 else complex
        return SkyMap(
            loader.grid, team.comm, dtype=dtype, spin=loader.spin, metadata=loader.metadata
        )


def map_loader(reading: Reading, grid: Grid, columns: list[Any], **details: Any) -> MapLoader:
    path = reading.path
    if len(columns) == 2 and (
        columns[0].shape != columns[1].shape or "c" in (c.dtype.kind for c in columns)
    ):
        raise S2dwError(f"{path}: the two fields of a complex signal must be real, and of one size")
    if details.get("nested"):
        require_nestable(grid)
    parts = 2 if columns[0].dtype.kind == "c" else len(columns)
    source = MapLoader(
        path=path, grid=grid, band_limit=grid.band_limit, parts=parts, columns=columns, **details
    )
    described = {"units": columns[0].units, "field": columns[0].name if parts == 1 else ""}
    source.metadata = {name: text for name, text in described.items() if text} | source.metadata
    return source
