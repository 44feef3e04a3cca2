"""The formats of maps and a_lm. To add one, write its file and list it here."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.detect import container
from s2dw_mpi.io.storage.output import Output, PathLike
from s2dw_mpi.sphere import DistributedAlm, SkyMap

from . import fits_format, fits_writer, hdf5_format, npy_format, text_format
from .loader import Loader
from .options import ReadOptions


@dataclass(frozen=True)
class Format:
    """An input is told by its content, and an output by the ending of its name."""

    endings: tuple[str, ...]
    probe: Callable[[Path, ReadOptions], Loader]
    write_map: Callable[[Output, SkyMap, bool], None] | None = None
    write_alm: Callable[[Output, DistributedAlm], None] | None = None
    alm_bytes: int = 16  # on disk, for each coefficient


FORMATS = {
    "fits": Format(
        (".fits", ".fit", ".fts"),
        fits_format.probe,
        fits_writer.write_map,
        fits_writer.write_alm,
        24,
    ),
    "npy": Format((".npy",), npy_format.probe, npy_format.write_map, npy_format.write_alm),
    "hdf5": Format((".h5", ".hdf5"), hdf5_format.probe, hdf5_format.write_map),
    "text": Format((".txt", ".dat", ".csv"), text_format.probe, None, text_format.write_alm, 64),
}


def format_of_content(path: Path) -> Format:
    return FORMATS[container(path)]


def format_of_name(path: PathLike) -> str:
    name = Path(path).name.lower()
    ending = Path(name.removesuffix(".gz")).suffix
    form = next((form for form, entry in FORMATS.items() if ending in entry.endings), None)
    if form is None or (form == "hdf5" and name.endswith(".gz")):
        raise S2dwError(
            f"the name {path} does not tell its format; end it in .fits, .fits.gz, "
            ".npy, .h5 or .txt"
        )
    return form
