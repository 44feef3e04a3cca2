"""Writes maps and a_lm as .npy arrays, which say nothing of what they hold."""

from dataclasses import replace

from s2dw_mpi.io.containers.npy import npy_header
from s2dw_mpi.io.signals.writing import arrange, begin, original_arrangement, put
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.sphere.alm import alm_size


def write_map(output: Output, sky: SkyMap, nested: bool) -> None:
    if arrangement := original_arrangement(sky):
        # Without coordinates, a patch or a mirrored array could not be read again.
        arrangement = replace(arrangement, window=(0, *sky.grid.shape), westwards=False)  # type: ignore[arg-type]
    stored, dtype = arrange(sky, nested, arrangement), sky.values.dtype
    stored.write(output, Extent(None, begin(output, npy_header(stored.shape, dtype)), dtype.str))


def write_alm(output: Output, alm: DistributedAlm) -> None:
    size = alm_size(alm.band_limit)
    start = begin(output, npy_header((*alm.values.shape[:-1], size), alm.values.dtype))
    put(
        output,
        [(start + 16 * (i * size + alm.indices.start), row) for i, row in enumerate(alm._rows)],
    )
