"""Between maps and a_lm. A map is a depth with one orientation, whose filter is a spin harmonic."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import require_integer
from ..io.description import Description
from ..parallel.resources import require_memory
from ..parallel.team import Team
from ..sphere import DistributedAlm, Grid, SkyMap
from ..sphere.alm import alm_size
from ..wavelets import FilterBank
from .engine import Engine
from .solver import MAX_ITERATIONS, conjugate_gradients


@dataclass(frozen=True)
class Projection:
    """The a_lm that best fit a map, and the share of its rms that they leave unexplained."""

    alm: DistributedAlm
    residual: float
    iterations: int


def highest_band_limit(grid: Grid) -> int:
    """The degrees below this are all that a map on the grid can determine."""
    return 3 * grid.nside if grid.is_healpix else grid.band_limit


def _harmonic_bank(band_limit: int, spin: int) -> FilterBank:
    """sY_lm = (-1)^s sqrt((2l + 1) / 4 pi) d^l_m,-s(theta) e^(im phi)."""
    split = np.zeros((1, 1, 2 * abs(spin) + 1), complex)
    split[..., abs(spin) - spin] = (-1) ** spin
    return FilterBank(
        depths=range(1),
        band_limits=(band_limit,),
        kernels=np.sqrt((2 * np.arange(band_limit)[None] + 1) / (4 * np.pi)),
        split=split,
        scaling=np.zeros(1),
        weights=np.full((1, band_limit), 1 / (2 * np.pi)),
        chi=np.zeros(1),
        attributes={},
    )


class MapTransform:
    """A plan for signals of one band limit and kind, on one grid."""

    def __init__(
        self,
        grid: Grid,
        band_limit: int,
        team: Team,
        threads: int = 1,
        parts: int = 1,
        spin: int = 0,
    ) -> None:
        self.grid, self.band_limit, self.team = grid, band_limit, team
        bank = _harmonic_bank(band_limit, spin)
        self._engine = Engine(bank, team, threads)
        grids = {0: replace(grid, phi0=0.0, chi=bank.chi)}
        self._description = Description(bank, grid.name, parts=parts, spin=spin, grids=grids)

    def memory(self, *, projecting: bool) -> Callable[[int], float]:
        """Bytes on each rank, the map included. Projection holds a second map and four a_lm."""
        need, description = self._engine.memory(self._description, [0]), self._description
        extra = description.depth_bytes(0) + 64 * description.parts * alm_size(self.band_limit)
        return lambda ranks: need(ranks) + projecting * extra / ranks

    def values(self, alm: DistributedAlm) -> np.ndarray:
        if self.grid.phi0:
            alm = self._turn(alm._copy(), self.grid.phi0)
        return self._engine.forward(self._description, [0], alm._rows)[0][0, 0]

    def quadrature(self, values: np.ndarray, *, overwrite: bool = False) -> DistributedAlm:
        kind = self._description
        alm = DistributedAlm(self.band_limit, self.team.comm, parts=kind.parts, spin=kind.spin)
        planes = np.ascontiguousarray(values, kind.dtype)[None]
        self._engine.backward(kind, {0: [planes]}, alm._rows, overwrite=overwrite)
        return self._turn(alm, -self.grid.phi0)

    def fit(
        self, values: np.ndarray, iterations: int = MAX_ITERATIONS
    ) -> tuple[DistributedAlm, int]:
        return conjugate_gradients(
            lambda alm: self.quadrature(self.values(alm), overwrite=True),
            self.quadrature(values),
            iterations if self.grid.is_healpix else 0,
        )

    @staticmethod
    def _turn(alm: DistributedAlm, angle: float) -> DistributedAlm:
        for m, run in alm._runs() if angle else ():
            alm._rows[:, run] *= np.exp(1j * (m * np.longdouble(angle) % (2 * np.pi)).astype(float))
        return alm


def map_of(alm: DistributedAlm, grid: Grid, *, threads: int = 1) -> SkyMap:
    """Samples a signal on a grid. Degrees that an exact grid cannot hold are dropped first."""
    if not grid.is_healpix:
        alm = alm.resized(max(min(alm.band_limit, grid.band_limit), abs(alm.spin) + 1))
    plan = MapTransform(grid, alm.band_limit, alm._team, threads, alm.parts, alm.spin)
    require_memory(alm._team, "the map", plan.memory(projecting=False))
    sky = SkyMap(grid, alm._team.comm, spin=alm.spin, metadata=alm.metadata)
    sky.values = plan.values(alm)
    if sky.metadata.get("signal_band_limit", 0) > alm.band_limit:
        sky.metadata["signal_band_limit"] = alm.band_limit
    return sky


def project(
    sky: SkyMap, band_limit: int | None = None, *, iterations: int | None = None, threads: int = 1
) -> Projection:
    """The a_lm of a map: exact on an exact grid, and the least-squares fit on HEALPix.

    Degrees that the grid cannot determine are zero. `iterations` caps the fit; 0 is quadrature.
    """
    team, grid = sky._team, sky.grid
    band_limit = require_integer("the band limit", band_limit or grid.band_limit, 1)
    iterations = require_integer(
        "iterations", MAX_ITERATIONS if iterations is None else iterations, 0
    )
    parts, fitted = 1 + np.iscomplexobj(sky.values), min(band_limit, highest_band_limit(grid))
    require_integer("spin", sky.spin, 1 - fitted, fitted - 1)
    plan = MapTransform(grid, fitted, team, threads, parts, sky.spin)
    alm, done = plan.fit(sky.values, iterations)

    left = plan.values(alm)
    left -= sky.values
    total = _power(sky, sky.values)
    residual = float(np.sqrt(_power(sky, left) / total)) if total else 0.0
    alm.metadata = sky.metadata | grid_metadata(grid) | {"projection_residual": residual}
    return Projection(alm.resized(band_limit), residual, done)


def as_alm(signal: SkyMap | DistributedAlm, band_limit: int, threads: int = 1) -> DistributedAlm:
    if isinstance(signal, SkyMap):
        return project(signal, band_limit, threads=threads).alm
    return signal.resized(band_limit)


def _power(sky: SkyMap, values: np.ndarray) -> float:
    rows = np.ascontiguousarray(values).view(float)
    if sky.grid.is_healpix:
        local = np.einsum("i,i", rows, rows)
    else:
        local = np.einsum("ij,ij,i", rows, rows, np.abs(sky.grid.weights[sky.rows]))
    return float(sky._team.sum(local))


def grid_metadata(grid: Grid) -> dict[str, object]:
    """What lets synthesis give a map back on the grid that it came on."""
    if grid.is_healpix:
        return {"map_grid": grid.name, "nside": grid.nside}
    return {"map_grid": grid.name, "map_shape": grid.shape, "map_phi0": grid.phi0}


def output_grid(
    metadata: dict, band_limit: int, grid: Grid | str | None = None, nside: int | None = None
) -> Grid:
    """The grid asked for; else the one that the signal came on; else HEALPix."""
    if nside is not None:
        return Grid.healpix(nside)
    if isinstance(grid, Grid):
        return grid
    original = metadata.get("map_grid", "healpix")
    if grid in (None, "healpix") and "nside" in metadata:
        return Grid.healpix(metadata["nside"])
    if grid in (None, original) and "map_shape" in metadata:
        rings, longitudes = metadata["map_shape"]
        return Grid(original, rings, longitudes, metadata.get("map_phi0", 0.0))
    return Grid.for_band_limit(grid or "healpix", band_limit)
