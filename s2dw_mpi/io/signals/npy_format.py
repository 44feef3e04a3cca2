"""Maps and a_lm as .npy arrays, which say nothing of what they hold."""

from pathlib import Path

from s2dw_mpi.io.containers.npy import npy_array, npy_header
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.sphere.alm import alm_size

from .arrays import array_loader, is_gridded, split_fields, whole_column
from .loader import Loader
from .options import ReadOptions, choose_fields
from .writing import arrange, begin, put


def probe(path: Path, options: ReadOptions) -> Loader:
    fields = split_fields(whole_column(path, npy_array(path)), is_gridded(options.map_grid))
    paired = len(fields) == 2 and fields[0].dtype.kind == "c"
    columns = [fields[i] for i in choose_fields(path, [""] * len(fields), options, paired)]
    return array_loader(path, list(columns), options)


def write_map(output: Output, sky: SkyMap, nested: bool) -> None:
    stored, dtype = arrange(sky, nested), sky.values.dtype
    stored.write(output, Extent(None, begin(output, npy_header(stored.shape, dtype)), dtype.str))


def write_alm(output: Output, alm: DistributedAlm) -> None:
    size = alm_size(alm.band_limit)
    start = begin(output, npy_header((*alm.values.shape[:-1], size), alm.values.dtype))
    put(
        output,
        [(start + 16 * (i * size + alm.indices.start), row) for i, row in enumerate(alm._rows)],
    )
