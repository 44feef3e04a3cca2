"""Writes a map or a_lm in the form that the file's name asks for."""

import gzip
import shutil
import tempfile
from pathlib import Path

from ..errors import S2dwError
from ..sphere import DistributedAlm, Grid, SkyMap
from ..sphere.skymap import require_nestable
from .alm_writers import write_fits, write_npy, write_text
from .map_writers import write_map
from .output import Output, PathLike

SUFFIXES = {".fits": "fits", ".fit": "fits", ".fts": "fits", ".npy": "npy", ".h5": "hdf5"}
SUFFIXES |= {".hdf5": "hdf5", ".txt": "text", ".dat": "text", ".csv": "text"}


def form_of(path: PathLike) -> str:
    name = Path(path).name.lower()
    form = SUFFIXES.get(Path(name.removesuffix(".gz")).suffix)
    if form is None or (form == "hdf5" and name.endswith(".gz")):
        raise S2dwError(
            f"the name {path} does not tell its format; end it in .fits, .fits.gz, "
            ".npy, .h5 or .txt"
        )
    return form


def require_writable(path: PathLike, grid: Grid | None, nested: bool = False) -> None:
    """Whether a file of this name can hold a map on the grid, or a_lm if that is None."""
    form = form_of(path)
    if form == ("text" if grid else "hdf5"):
        kinds = "a map, use .fits, .npy or .h5" if grid else "a_lm, use .fits, .npy or .txt"
        raise S2dwError(f"{path} has the wrong ending: for {kinds}")
    if (
        grid
        and form == "fits"
        and not grid.is_healpix
        and grid != Grid.for_band_limit("mw", grid.rings)
    ):
        raise S2dwError(f"FITS holds HEALPix and MW maps; for the {grid.name} grid use .h5 or .npy")
    if grid and nested:
        require_nestable(grid)


def write_signal(
    signal: SkyMap | DistributedAlm,
    path: PathLike,
    *,
    overwrite: bool = False,
    nested: bool = False,
) -> None:
    """The name's ending chooses the format. Units and frame are kept by all but .npy."""
    grid = signal.grid if isinstance(signal, SkyMap) else None
    require_writable(path, grid, nested)
    form, team = form_of(path), signal._team
    size = team.sum(signal.values.nbytes) * (
        1 if grid else {"npy": 1, "fits": 1.5, "text": 4}[form]
    )
    with team.guard(), Output(team, path, overwrite=overwrite, size=size) as output:
        if isinstance(signal, SkyMap):
            write_map(output, signal, form, nested)
        else:
            {"npy": write_npy, "fits": write_fits, "text": write_text}[form](output, signal)
        if output.name.lower().endswith(".gz"):
            output.on_root(_compress)


def _compress(partial: Path) -> None:
    """Into the same file, which the output holds locked, from an unnamed one beside it."""
    with tempfile.TemporaryFile(dir=partial.parent) as packed, partial.open("r+b") as file:
        with gzip.GzipFile("", "wb", 1, packed) as packer:
            shutil.copyfileobj(file, packer)
        packed.seek(0)
        file.seek(0)
        shutil.copyfileobj(packed, file)
        file.truncate()
