"""What the writers of all formats share. Each rank writes its own rings, or its own slice."""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.io.storage.mpi_io import ParallelFile
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent, transfer_rows
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.sphere.routing import route
from s2dw_mpi.sphere.skymap import UNSEEN


def begin(output: Output, header: bytes) -> int:
    """Starts the file with a header. Returns where the data go."""
    output.on_root(lambda partial: partial.write_bytes(header))
    return len(header)


def put(output: Output, pieces: list[tuple[int, np.ndarray]]) -> None:
    with ParallelFile(output.team, output.partial, writing=True) as file:
        for offset, array in pieces:
            file.transfer(offset, array)


@dataclass(frozen=True)
class StoredMap:
    """A map as it will lie in its file. `values` are this rank's `rows` of that `shape`."""

    values: np.ndarray
    rows: slice
    shape: tuple[int, ...]
    ordering: str
    south_first: bool

    def write(self, output: Output, extent: Extent) -> None:
        local, height = np.ascontiguousarray(self.values)[None], self.shape[0]
        transfer_rows(output.team, output.partial, extent, height, self.rows, local, writing=True)


def arrange(sky: SkyMap, nested: bool, *, as_it_came: bool = True) -> StoredMap:
    """Marks the gaps, and can put a latitude-longitude array back in its original arrangement."""
    team, grid, values, rows = sky._team, sky.grid, sky.values, sky.rows
    if sky.observed is not None:
        blank = UNSEEN if grid.is_healpix else np.nan
        values = np.where(sky.observed, values, blank * (1 + 1j if sky.parts == 2 else 1))
    if nested:
        edges = [grid.rows(rank, team.size).start for rank in range(team.size)]
        pixels = np.arange(rows.start, rows.stop)
        indices = grid._base.ring2nest(pixels) if len(pixels) else pixels
        places, moved = route(team, edges, indices, values)
        values = np.empty_like(moved)
        values[places] = moved

    original = as_it_came and tuple(sky.metadata.get("map_shape", ())) == grid.shape
    flipped = bool(original and sky.metadata.get("map_south_first"))
    if flipped:
        values, rows = values[::-1], slice(grid.rings - rows.stop, grid.rings - rows.start)
    if original and sky.metadata.get("map_repeats_longitude"):
        values = np.concatenate([values, values[:, :1]], axis=1)
    shape = (grid.shape[0], *values.shape[1:])
    return StoredMap(values, rows, shape, "NESTED" if nested else "RING", flipped)
