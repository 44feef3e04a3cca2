"""The formats of maps and a_lm. To add one, write its file in this folder and list it here."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import datasets, fits, text
from s2dw_mpi.io.containers.detect import container
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.io.storage.output import Output, PathLike
from s2dw_mpi.sphere import DistributedAlm, SkyMap

from . import (
    alm_text,
    bare_arrays,
    car,
    cf_grids,
    cf_healpix,
    fits_writer,
    geomagnetic,
    hdf5_writer,
    healpix_fits,
    healsparse,
    icgem,
    multi_order,
    npy_writer,
    real_arrays,
    real_text,
    xyz,
)

# Each is given what the file's container lists, and returns None if the file is not its own.
Probe = Callable[[Reading, Any], Loader | None]
_ARRAYS = (car.probe_hdf5, real_arrays.probe, cf_healpix.probe, cf_grids.probe, bare_arrays.probe)
READERS: dict[str, tuple[Callable[[Path], Any], tuple[Probe, ...]]] = {
    "fits": (fits.read_units, (healsparse.probe, multi_order.probe, healpix_fits.probe, car.probe)),
    "hdf5": (datasets.hdf5_dataset, _ARRAYS),
    "netcdf": (datasets.netcdf_dataset, _ARRAYS),
    "matlab": (datasets.matlab_dataset, _ARRAYS),
    "npy": (datasets.npy_dataset, _ARRAYS),
    "binary": (Path, (real_arrays.probe_bshc,)),
    "text": (
        text.read_text,
        (
            icgem.probe,
            geomagnetic.probe,
            real_text.probe_headed,
            xyz.probe,
            real_text.probe,
            alm_text.probe,
        ),
    ),
}


@dataclass(frozen=True)
class Writer:
    endings: tuple[str, ...]
    write_map: Callable[[Output, SkyMap, bool], None] | None = None
    write_alm: Callable[[Output, DistributedAlm], None] | None = None
    alm_bytes: int = 16  # on disk, for each coefficient
    can_be_gzipped: bool = True


WRITERS = {
    "fits": Writer((".fits", ".fit", ".fts"), fits_writer.write_map, fits_writer.write_alm, 24),
    "npy": Writer((".npy",), npy_writer.write_map, npy_writer.write_alm),
    "hdf5": Writer((".h5", ".hdf5"), hdf5_writer.write_map, can_be_gzipped=False),
    "netcdf": Writer((".nc", ".nc4"), hdf5_writer.write_netcdf, can_be_gzipped=False),
    "text": Writer((".txt", ".dat", ".csv"), None, alm_text.write_alm, 64),
}


def probe(reading: Reading) -> Loader:
    """An input is told by its content."""
    read_header, probes = READERS[container(reading.path)]
    header = read_header(reading.path)
    for attempt in probes:
        if loader := attempt(reading, header):
            return loader
    raise S2dwError(f"{reading.path} is not {text.FORMATS} or text")


def format_of_name(path: PathLike) -> str:
    """An output is told by the ending of its name."""
    name = Path(path).name.lower()
    ending = Path(name.removesuffix(".gz")).suffix
    form = next((form for form, writer in WRITERS.items() if ending in writer.endings), None)
    if form is None or (name.endswith(".gz") and not WRITERS[form].can_be_gzipped):
        raise S2dwError(
            f"the name {path} does not tell its format; end it in .fits, .fits.gz, "
            ".npy, .h5, .nc or .txt"
        )
    return form
