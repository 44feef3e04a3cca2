"""What the writers of all formats share. Each rank writes its own rings, or its own slice."""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.io.storage.mpi_io import ParallelFile
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent, transfer_rows
from s2dw_mpi.parallel.team import Team, share
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.routing import route
from s2dw_mpi.sphere.skymap import UNSEEN
from s2dw_mpi.sphere.values import VECTOR, is_vector

from .arrangement import Arrangement
from .map_loader import first_rows


def write_header(output: Output, header: bytes) -> int:
    """Starts the file with a header. Returns the offset at which the data go."""
    output.on_root(lambda partial: partial.write_bytes(header))
    return len(header)


def write_pieces(output: Output, pieces: list[tuple[int, np.ndarray]]) -> None:
    """Writes each of this rank's arrays at its offset in bytes. All ranks must call it."""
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
        """Writes the values, or else `planes`: arrays of their shape that follow one another."""
        if planes is None:
            planes = self.values[np.newaxis]
        planes = np.ascontiguousarray(planes)
        transfer_rows(
            output.team, output.partial, extent, self.shape[0], self.rows, planes, writing=True
        )


def original_arrangement(sky: SkyMap) -> Arrangement | None:
    """That of the array which the signal came from, if the map is on that array's grid."""
    if sky.grid.is_healpix or "map_shape" not in sky.metadata:
        return None
    # The metadata give the whole grid, so the band limit plays no part.
    if Grid.for_signal(sky.metadata, band_limit=1) != sky.grid:
        return None
    return Arrangement.of(sky.metadata, sky.grid)


def arrangement_in_file(sky: SkyMap) -> Arrangement | None:
    """That of a map in netCDF or HDF5: its input's if it is on that grid. HEALPix has none."""
    if sky.grid.is_healpix:
        return None
    return original_arrangement(sky) or Arrangement.whole(sky.grid)


def arrange(sky: SkyMap, arrangement: Arrangement | None, *, nested: bool = False) -> StoredMap:
    """Marks the gaps, and puts the samples in the order of the file."""
    values = _with_gaps_marked(sky)
    if nested:
        values = _in_nested_order(sky, values)
    if not arrangement:
        return StoredMap(values, sky.rows, sky.grid.shape)
    values, rows = arrangement.view(values, sky.rows)
    if arrangement.repeats_longitude:
        values = np.concatenate([values, values[:, :1]], axis=1)
    return StoredMap(values, rows, arrangement.shape)


def arrange_cells(sky: SkyMap, cells: np.ndarray, *, nested: bool) -> StoredMap:
    """As `arrange`, for a file that lists some HEALPix cells, in an order of its own."""
    team = sky._team
    pixels = cells.astype(np.int64)
    if nested:
        pixels = sky.grid._base.nest2ring(pixels)
    (file_rows,) = np.nonzero((pixels >= sky.rows.start) & (pixels < sky.rows.stop))
    values = _with_gaps_marked(sky)[pixels[file_rows] - sky.rows.start]
    shares = [share(len(cells), team.size, rank) for rank in range(team.size)]
    in_order = _routed(team, [rows.start for rows in shares], file_rows, values)
    return StoredMap(in_order, shares[team.rank], cells.shape)


def transposed(team: Team, stored: StoredMap) -> StoredMap:
    """A map for a file that has longitude first. Each rank gets a range of its meridians."""
    height, width = stored.shape
    shares = [share(width, team.size, rank) for rank in range(team.size)]
    rows = np.arange(stored.rows.start, stored.rows.stop)
    places = rows[:, np.newaxis] + height * np.arange(width)
    edges = [height * columns.start for columns in shares]
    values = _routed(team, edges, places.ravel(), stored.values.ravel())
    return StoredMap(values.reshape(-1, height), shares[team.rank], (width, height))


def _with_gaps_marked(sky: SkyMap) -> np.ndarray:
    # A vector is -v + iu, and every format holds it as u + iv.
    values = -1j * sky.values if is_vector(sky.spin, sky.metadata) else sky.values
    if sky.observed is None:
        return values
    blank = UNSEEN if sky.grid.is_healpix else np.nan
    return np.where(sky.observed, values, complex(blank, blank) if sky.parts == 2 else blank)


def _in_nested_order(sky: SkyMap, values: np.ndarray) -> np.ndarray:
    """Each rank gets the same range of NESTED pixels as it has of RING pixels."""
    pixels = np.arange(sky.rows.start, sky.rows.stop)
    if len(pixels):
        pixels = sky.grid._base.ring2nest(pixels)
    return _routed(sky._team, first_rows(sky.grid, sky._team), pixels, values)


def _routed(team: Team, edges: list[int], rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sends values to their rows. Returns this rank's, in order, which start at its edge."""
    places, received = route(team, edges, rows, values)
    reordered = np.empty_like(received)
    reordered[places] = received
    return reordered


def ordering_name(*, nested: bool) -> str:
    return "NESTED" if nested else "RING"


def field_name(sky: SkyMap, default: str) -> str:
    """The input's own name for its field, if it is plain enough for every format."""
    name = str(sky.metadata.get("field", ""))
    return name if name.isidentifier() and name.isascii() else default


def part_names(sky: SkyMap, *, polarised: list[str], plain: list[str]) -> list[str]:
    """What a format calls the two parts of a complex map."""
    entry = VECTOR if is_vector(sky.spin, sky.metadata) else "parts"
    names = str(sky.metadata.get(entry, "")).split(",")
    if len(names) == 2:
        return [name.rpartition("/")[2] for name in names]
    return polarised if sky.spin == 2 else plain
