"""Writes a map or a_lm in the form that the file's name asks for."""

import gzip
import shutil
import tempfile
from pathlib import Path

from s2dw_mpi._choices import READING_CHOICES
from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.io.storage.output import Output, PathLike
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.sphere.skymap import require_nestable

from .formats import WRITERS, fits_writer, format_of_name, text_writer
from .real_harmonics import Convention


def require_writable(
    path: PathLike,
    grid: Grid | None,
    nested: bool = False,
    normalisation: str | None = None,
    parts: int = 1,
) -> None:
    """Refuses a name whose format cannot hold a map on the grid, or a_lm if that is None."""
    format_name = format_of_name(path)
    writer = WRITERS[format_name]
    if grid is None:
        if not writer.write_alm:
            raise S2dwError(f"{path} has the wrong ending: for a_lm, use .fits, .npy or .txt")
    else:
        if not writer.write_map:
            raise S2dwError(f"{path} has the wrong ending: for a map, use .fits, .nc, .npy or .h5")
        if format_name == "fits" and not fits_writer.can_hold(grid):
            raise S2dwError(
                f"FITS holds HEALPix, CAR and MW maps; for this {grid.name} grid use .nc, .h5 or "
                ".npy"
            )
        if nested:
            require_nestable(grid)
    if normalisation is not None:
        require_choice("`normalisation`", normalisation, READING_CHOICES["normalisation"])
        if format_name != "text" or parts == 2:
            raise S2dwError("real harmonics are for a real signal, and a name that ends in .txt")


def write_signal(
    signal: Signal,
    path: PathLike,
    *,
    overwrite: bool = False,
    nested: bool = False,
    normalisation: str | None = None,
) -> None:
    """Writes a map or a_lm. Each rank writes its own part.

    Args:
        signal: In any form that `as_signal` takes. Its units and frame go into every format but
            .npy, and its gaps are written as UNSEEN or NaN. If it came from netCDF, a .nc file
            gets its input's names, coordinates and attributes.
        path: The file's name, whose ending chooses the format: .fits or .npy; .h5 or .nc for a
            map; .txt or .csv for a_lm. All but .h5 and .nc may be followed by .gz.
        overwrite: Whether a file of that name may be replaced.
        nested: Whether to write a HEALPix map in NESTED order. A map that came from netCDF in
            that order goes back to netCDF in it anyway.
        normalisation: Writes a_lm as text of real harmonics, l, m, C and S, without the
            Condon-Shortley phase: "4pi", "schmidt", "ortho" or "unnorm".

    Raises:
        S2dwError: If the format cannot hold the signal in that form, the file exists and may not
            be replaced, or it cannot be written.

    Example:
        >>> import numpy as np
        >>> from s2dw_mpi.io import open_signal, write_signal
        >>> write_signal(np.ones(12 * 4**2), "ones.fits", nested=True, overwrite=True)
        >>> open_signal("ones.fits").grid.nside
        4
    """
    signal = as_signal(signal)
    if isinstance(signal, SkyMap):
        require_writable(path, signal.grid, nested=nested, normalisation=normalisation)
        disk_bytes = signal.values.nbytes
    else:
        require_writable(path, None, normalisation=normalisation, parts=signal.parts)
        if normalisation:
            Convention(normalisation).require_degrees(signal.band_limit)
        if nested:
            signal._team.warn(f"`nested` has no effect on {path}, which is written as a_lm")
        disk_bytes = signal.values.size * WRITERS[format_of_name(path)].alm_bytes

    team = signal._team
    size = team.sum(disk_bytes)
    writer = WRITERS[format_of_name(path)]
    with team.guard(), Output(team, path, overwrite=overwrite, size=size) as output:
        if isinstance(signal, SkyMap):
            assert writer.write_map
            writer.write_map(output, signal, nested=nested)
        elif normalisation:
            text_writer.write_real_harmonics(output, signal, normalisation)
        else:
            assert writer.write_alm
            writer.write_alm(output, signal)
        if output.name.lower().endswith(".gz"):
            output.on_root(_compress)
    team.note(f"wrote {path}: {_summary(signal)}")


def _summary(signal: SkyMap | DistributedAlm) -> str:
    if isinstance(signal, DistributedAlm):
        return f"a_lm with B = {signal.band_limit}"
    if signal.grid.is_healpix:
        return f"HEALPix map, nside {signal.grid.nside}"
    return f"{signal.grid.name} map, {signal.grid.rings} x {signal.grid.longitudes}"


def _compress(partial: Path) -> None:
    """Gzips a file in place, by way of an unnamed file beside it."""
    with tempfile.TemporaryFile(dir=partial.parent) as packed, partial.open("r+b") as file:
        with gzip.GzipFile(filename="", mode="wb", compresslevel=1, fileobj=packed) as packer:
            shutil.copyfileobj(file, packer)
        packed.seek(0)
        file.seek(0)
        shutil.copyfileobj(packed, file)
        file.truncate()
