"""The formats of maps and a_lm. To add one, write its file in this folder and list it here."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import datasets, fits, text
from s2dw_mpi.io.containers.detect import container
from s2dw_mpi.io.containers.variables import Dataset
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.storage.output import Output, PathLike
from s2dw_mpi.sphere import DistributedAlm, SkyMap

from . import (
    alm_text,
    bare_arrays,
    car,
    cf_grids,
    cf_healpix,
    cf_writer,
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
    text_writer,
    xyz,
)

# A probe is given what the file's container lists. It returns None if the file is not its own.
Probe = Callable[[Reading, Any], Loader | None]


@dataclass(frozen=True)
class Reader:
    """How to list what one kind of container holds, and the formats to try on it, in order."""

    list_contents: Callable[[Path], Any]
    probes: tuple[Probe, ...]


_FITS_PROBES = (healsparse.probe, multi_order.probe, healpix_fits.probe, car.probe)
_ARRAY_PROBES = (
    car.probe_hdf5,
    real_arrays.probe,
    cf_healpix.probe,
    cf_grids.probe,
    bare_arrays.probe,
)
_TEXT_PROBES = (
    icgem.probe,
    geomagnetic.probe,
    real_text.probe_headed,
    xyz.probe,
    real_text.probe,
    alm_text.probe,
)
READERS = {
    "fits": Reader(fits.read_units, _FITS_PROBES),
    "hdf5": Reader(datasets.hdf5_dataset, _ARRAY_PROBES),
    "netcdf": Reader(datasets.netcdf_dataset, _ARRAY_PROBES),
    "matlab": Reader(datasets.matlab_dataset, _ARRAY_PROBES),
    "npy": Reader(datasets.npy_dataset, _ARRAY_PROBES),
    "binary": Reader(Path, (real_arrays.probe_bshc,)),
    "text": Reader(text.read_text, _TEXT_PROBES),
}


class MapWriter(Protocol):
    def __call__(self, output: Output, sky: SkyMap, *, nested: bool) -> None: ...


@dataclass(frozen=True)
class Writer:
    """The endings that ask for a format, and its functions for what it can hold."""

    endings: tuple[str, ...]
    write_map: MapWriter | None = None
    write_alm: Callable[[Output, DistributedAlm], None] | None = None
    alm_bytes: int = 16  # on disk, for each coefficient
    can_be_gzipped: bool = True


WRITERS = {
    "fits": Writer(
        (".fits", ".fit", ".fts"), fits_writer.write_map, fits_writer.write_alm, alm_bytes=24
    ),
    "npy": Writer((".npy",), npy_writer.write_map, npy_writer.write_alm),
    "hdf5": Writer((".h5", ".hdf5"), hdf5_writer.write_map, can_be_gzipped=False),
    "netcdf": Writer((".nc", ".nc4"), cf_writer.write_netcdf, can_be_gzipped=False),
    "text": Writer((".txt", ".dat", ".csv"), write_alm=text_writer.write_alm, alm_bytes=64),
}


def probe(reading: Reading) -> Loader:
    """The loader of an input, whose format is told by its content."""
    reader = READERS[container(reading.path)]
    contents = reader.list_contents(reading.path)
    for probe_format in reader.probes:
        loader = probe_format(reading, contents)
        if loader:
            return loader
    raise S2dwError(f"{reading.path} is not {text.FORMATS} or text")


def probe_arrays(reading: Reading, dataset: Dataset) -> Loader:
    """The loader of variables that are not in a file, by the formats that their file would try."""
    loaders = (probe_format(reading, dataset) for probe_format in _ARRAY_PROBES)
    return next(filter(None, loaders))  # The last format takes any array, or refuses it.


def format_of_name(path: PathLike) -> str:
    """The format of an output, which is told by the ending of its name."""
    name = Path(path).name.lower()
    is_gzipped = name.endswith(".gz")
    ending = Path(name.removesuffix(".gz")).suffix
    for format_name, writer in WRITERS.items():
        if ending in writer.endings and (writer.can_be_gzipped or not is_gzipped):
            return format_name
    raise S2dwError(
        f"the name {path} does not tell its format; end it in .fits, .fits.gz, "
        ".npy, .h5, .nc or .txt"
    )
