"""What the writers of all formats share. Each rank writes its own rings, or its own slice."""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.io.storage.mpi_io import ParallelFile
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent, transfer_rows
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.routing import route
from s2dw_mpi.sphere.skymap import UNSEEN

from .arrangement import Arrangement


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

    def write(self, output: Output, extent: Extent, planes: np.ndarray | None = None) -> None:
        """Writes `planes` made from the values, or else the values themselves."""
        local = np.ascontiguousarray(self.values[None] if planes is None else planes)
        transfer_rows(
            output.team, output.partial, extent, self.shape[0], self.rows, local, writing=True
        )


def original_arrangement(sky: SkyMap) -> Arrangement | None:
    """That of the array which the signal came from, if the map is on its grid."""
    if sky.grid.is_healpix or "map_shape" not in sky.metadata:
        return None
    original = Grid.for_signal(sky.metadata, 1)
    return Arrangement.of(sky.metadata, sky.grid) if original == sky.grid else None


def arrange(sky: SkyMap, nested: bool, arrangement: Arrangement | None) -> StoredMap:
    """Marks the gaps, and puts the samples in the order of the file."""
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
    if not arrangement:
        return StoredMap(values, rows, grid.shape)
    values, rows = arrangement.view(values, rows)
    if arrangement.repeats_longitude:
        values = np.concatenate([values, values[:, :1]], axis=1)
    return StoredMap(values, rows, arrangement.shape)


def ordering_name(nested: bool) -> str:
    return "NESTED" if nested else "RING"


def field_name(sky: SkyMap, default: str) -> str:
    """The input's own name for its field, if any format can take it."""
    name = str(sky.metadata.get("field", ""))
    return name if name.isidentifier() and name.isascii() else default


def part_names(sky: SkyMap, polarised: list[str], plain: list[str]) -> list[str]:
    """What a format calls the two parts of a complex map."""
    if sky.metadata.get("parts") == "E,B":
        return ["E", "B"]
    return polarised if sky.spin == 2 else plain
