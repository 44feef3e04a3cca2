"""Writes a map or a_lm in the form that the file's name asks for."""

import gzip
import shutil
import tempfile
from pathlib import Path

from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.io.storage.output import Output, PathLike
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.sphere.skymap import require_nestable

from .formats import WRITERS, car, format_of_name
from .formats.real_text import write_real
from .options import CHOICES
from .real_harmonics import Convention


def require_writable(
    path: PathLike,
    grid: Grid | None,
    nested: bool = False,
    normalisation: str | None = None,
    parts: int = 1,
) -> None:
    """Whether a file of this name can hold a map on the grid, or a_lm if that is None."""
    form = format_of_name(path)
    if not (WRITERS[form].write_map if grid else WRITERS[form].write_alm):
        kinds = "a map, use .fits, .nc, .npy or .h5" if grid else "a_lm, use .fits, .npy or .txt"
        raise S2dwError(f"{path} has the wrong ending: for {kinds}")
    in_fits = (
        not grid
        or grid.name in ("healpix", *car.GRIDS)
        or grid == Grid.for_band_limit("mw", grid.rings)
    )
    if grid and form == "fits" and not in_fits:
        raise S2dwError(
            f"FITS holds HEALPix, CAR and MW maps; for this {grid.name} grid use .nc, .h5 or .npy"
        )
    if grid and nested:
        require_nestable(grid)
    if normalisation is not None:
        require_choice("`normalisation`", normalisation, CHOICES["normalisation"])
        if form != "text" or parts == 2:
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
            .npy, and its gaps are written as UNSEEN or NaN.
        path: The file's name, whose ending chooses the format: .fits or .npy; .h5 or .nc for a
            map; .txt or .csv for a_lm. All but .h5 and .nc may be followed by .gz.
        overwrite: Whether a file of that name may be replaced.
        nested: Whether to write a HEALPix map in NESTED order.
        normalisation: Writes a_lm as text of real harmonics, l, m, C and S, without the
            Condon-Shortley phase: "4pi", "schmidt", "ortho" or "unnorm".
    """
    signal = as_signal(signal)
    grid = signal.grid if isinstance(signal, SkyMap) else None
    require_writable(path, grid, nested, normalisation, signal.parts)
    if normalisation and isinstance(signal, DistributedAlm):
        Convention(normalisation).require_degrees(signal.band_limit)
    form, team = WRITERS[format_of_name(path)], signal._team
    size = team.sum(signal.values.nbytes if grid else signal.values.size * form.alm_bytes)
    with team.guard(), Output(team, path, overwrite=overwrite, size=size) as output:
        if isinstance(signal, SkyMap) and form.write_map:
            form.write_map(output, signal, nested)
        elif isinstance(signal, DistributedAlm) and normalisation:
            write_real(output, signal, normalisation)
        elif isinstance(signal, DistributedAlm) and form.write_alm:
            form.write_alm(output, signal)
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
    """Into the same file, from an unnamed one beside it."""
    with tempfile.TemporaryFile(dir=partial.parent) as packed, partial.open("r+b") as file:
        with gzip.GzipFile("", "wb", 1, packed) as packer:
            shutil.copyfileobj(file, packer)
        packed.seek(0)
        file.seek(0)
        shutil.copyfileobj(packed, file)
        file.truncate()
