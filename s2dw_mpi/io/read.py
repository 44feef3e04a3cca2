"""Reads a signal from a file of any accepted form."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import S2dwError
from ..parallel.resources import require_memory
from ..parallel.team import Comm, Team
from ..sphere import DistributedAlm, SkyMap
from ..wavelets.bank import MAX_BAND_LIMIT
from . import fits
from .arrays import probe_npy
from .coefficients import holds_coefficients
from .fits_signals import probe_fits
from .hdf5_signals import probe_hdf5
from .map_source import MapSource, map_source
from .options import ReadOptions
from .output import PathLike
from .sniff import container
from .sources import Source
from .text_signals import probe_text


def _probe_file(path: Path, options: ReadOptions) -> Source:
    if holds_coefficients(path):
        raise S2dwError(f"{path} holds wavelet coefficients; expected a map or a_lm")
    match container(path):
        case "fits":
            return probe_fits(path, fits.read_units(path), options)
        case "npy":
            return probe_npy(path, options)
        case "hdf5":
            return probe_hdf5(path, options)
    return probe_text(path)


def _joined(first: Source, second: Source) -> Source:
    """One complex map from two files."""
    if (
        not (isinstance(first, MapSource) and isinstance(second, MapSource))
        or first.pixels
        or second.pixels
    ):
        raise S2dwError("--second-input joins two maps of the whole sky")
    if (first.grid, first.nested, first.parts + second.parts) != (second.grid, second.nested, 2):
        raise S2dwError(
            f"{first.path} and {second.path} must be real maps of one grid and ordering"
        )
    first.metadata.pop("field", None)
    details = {"nested": first.nested, "metadata": first.metadata, "first_pixel": first.first_pixel}
    return map_source(first.path, first.grid, first.columns + second.columns, **details)


def _probe(path: Path, options: ReadOptions) -> Source:
    source = _probe_file(path, options)
    if options.second_input:
        source = _joined(source, _probe_file(Path(options.second_input), options))
    if source.band_limit > MAX_BAND_LIMIT:
        raise S2dwError(
            f"{path} has band limit {source.band_limit}, and the limit is {MAX_BAND_LIMIT}"
        )
    spin = source.spin if options.spin is None else options.spin
    if spin and source.parts == 1:
        raise S2dwError(
            f"spin {spin} needs two fields, and {path} gives one; pass --field Q,U or "
            "--second-input"
        )
    given = {"units": options.units, "frame": options.frame, "source": path.name}
    metadata = source.metadata | {name: text for name, text in given.items() if text is not None}
    return replace(source, spin=spin, metadata=metadata)


def probe(team: Team, path: PathLike, options: ReadOptions) -> Source:
    """What the file holds, without loading it."""
    return team.on_root(lambda: _probe(Path(path), options))


def load(team: Team, source: Source) -> SkyMap | DistributedAlm:
    require_memory(team, f"reading {source.path}", lambda ranks: 1.4 * source.bytes / ranks)
    with team.guard():
        return source.load(team)


def read_signal(path: PathLike, comm: Comm = None, **options: Any) -> SkyMap | DistributedAlm:
    """The map or the a_lm in a file. Each rank reads a slice. For options see `ReadOptions`."""
    team = Team(comm)
    return load(team, probe(team, path, ReadOptions(**options)))
