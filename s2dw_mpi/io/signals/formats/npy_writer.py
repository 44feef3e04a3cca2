"""Writes maps and a_lm as .npy arrays, which say nothing of what they hold."""

from s2dw_mpi.io.containers.npy import npy_header
from s2dw_mpi.io.signals.arrangement import Arrangement
from s2dw_mpi.io.signals.writing import arrange, original_arrangement, write_header, write_pieces
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.sphere.alm_layout import alm_size


def arrangement_in_npy(sky: SkyMap) -> Arrangement | None:
    """Without coordinates, a patch or a mirrored array could not be read again."""
    arrangement = original_arrangement(sky)
    return arrangement.over_whole_sphere_eastwards() if arrangement else None


def write_map(output: Output, sky: SkyMap, *, nested: bool) -> None:
    stored = arrange(sky, arrangement_in_npy(sky), nested=nested)
    dtype = sky.values.dtype
    start = write_header(output, npy_header(stored.shape, dtype))
    stored.write(output, Extent(None, start, dtype.str))


def write_alm(output: Output, alm: DistributedAlm) -> None:
    """In healpy's order, with a row for each part of a complex signal."""
    length = alm_size(alm.band_limit)
    shape = (*alm.values.shape[:-1], length)
    start = write_header(output, npy_header(shape, alm.values.dtype))
    pieces = []
    for part, row in enumerate(alm._rows):
        first_index = part * length + alm.indices.start
        pieces.append((start + row.itemsize * first_index, row))
    write_pieces(output, pieces)
