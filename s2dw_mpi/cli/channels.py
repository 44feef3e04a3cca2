"""The channels of an ILC, from lists on the command line or from a table."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile, open_signal, read_beam
from s2dw_mpi.io.containers.records import read_records
from s2dw_mpi.io.signals.bandpasses import read_bandpass
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import unit_factor

from . import inputs
from .console import Console
from .flags.ilc import COLUMNS
from .header_beam import beam_in_header
from .keywords import renamed

# Which of a table's `COLUMNS` hold numbers, with their units, and which hold the names of files.
UNITS = {"frequency": "GHz", "fwhm": "arcmin"}
FILE_COLUMNS = ("file", "beam", "bandpass", "first_split", "second_split")
# No two channels have the same value in these.
UNSHARED = ("frequency", "bandpass", "first_split", "second_split")
Row = dict[str, Any]


def _table(path: Path) -> list[Row]:
    """The rows of a table of channels. Its files are found beside it."""
    rows = []
    for record in read_records(path, {name: UNITS.get(name) for name in COLUMNS}):
        row: Row = dict(record.cells)
        for name, cell in record.cells.items():
            if name in UNITS:
                row[name] = record.number(name)
            elif name in FILE_COLUMNS:
                row[name] = path.parent / cell
        rows.append(row)
    if not rows:
        raise S2dwError(f"{path} lists no channel")
    return rows


def _bandpass(row: Row) -> np.ndarray | None:
    if "bandpass" not in row:
        return None
    return read_bandpass(row["bandpass"], row.get("frequency"))


def _say_convention(console: Console, rows: list[Row], files: list[SignalFile]) -> None:
    """With a bandpass, any units but the CMB's depend on the spectrum that they are quoted for."""
    for row, file in zip(rows, files, strict=True):
        units = file.metadata.get("units")
        is_brightness = unit_factor(units, "K_RJ") or unit_factor(units, "Jy/sr")
        if is_brightness and "bandpass" in row and row.get("frequency"):
            console.note(
                f"{file.path}: {units} is taken as Planck quotes it, at {row['frequency']:g} GHz "
                "for a source of constant nu I_nu"
            )


def _require_new(output: Path) -> None:
    """The usual advice, to overwrite it, would destroy a channel if the output was forgotten."""
    if output.is_file():
        raise S2dwError(
            f"{output} exists, and the last file named is the output; if it is a channel, name an "
            "output after it, and if not, pass --overwrite to replace it"
        )


def _fill_column(rows: list[Row], name: str, flag: str, values: str | list[Any] | None) -> None:
    """Fills the empty cells of a column from a flag's values."""
    if isinstance(values, str):
        values = values.split(",")
    if not values:
        return
    if len(values) == 1 and name not in UNSHARED:
        values = values * len(rows)
    if len(values) != len(rows):
        raise S2dwError(
            f"--{flag} has {len(values)} values for {len(rows)} channels; the last file named is "
            "the output"
        )
    for row, value in zip(rows, values, strict=True):
        row.setdefault(name, value)


def rows_of(arguments: Namespace, console: Console) -> list[Row]:
    """A flag fills what the table leaves empty."""
    if arguments.channels and arguments.inputs:
        raise S2dwError("with --channels, name only the output")
    rows = [{"file": path} for path in arguments.inputs]
    if arguments.channels:
        rows = console.ranks.on_root(lambda: _table(arguments.channels))
    if not rows:
        raise S2dwError("ilc needs inputs and an output; see s2dw-mpi ilc --help")
    if not arguments.channels and not arguments.overwrite:
        console.ranks.on_root(lambda: _require_new(arguments.output))
    for name, flag in COLUMNS.items():
        if name not in ("file", "field"):  # A list in --field names the parts of one map.
            _fill_column(rows, name, flag, getattr(arguments, flag))
    # So that no output can replace one of them.
    arguments.inputs = [value for row in rows for value in row.values() if isinstance(value, Path)]
    return rows


def open_files(arguments: Namespace, console: Console, rows: list[Row]) -> list[SignalFile]:
    """Only their headers are read."""
    files = []
    for row in rows:
        reading = inputs.read_keywords(arguments)
        reading["units"] = row.get("units")
        reading["field"] = row.get("field", arguments.field)
        files.append(open_signal(row["file"], console.comm, **reading))
    return files


def finest(files: list[SignalFile]) -> SignalFile:
    return max(files, key=lambda file: file.band_limit)


def read_fields(
    arguments: Namespace, console: Console, rows: list[Row], files: list[SignalFile]
) -> Iterator[Field]:
    """Reads each channel when it is wanted, and holds none, so that the ILC can free them."""
    # The tables come first, so that a mistake in one is found before any map is read.
    beams = [_beam(arguments, console, row, file) for row, file in zip(rows, files, strict=True)]
    bandpasses = console.ranks.on_root(lambda: [_bandpass(row) for row in rows])
    _say_convention(console, rows, files)
    states_beams = any("fwhm" in row or "beam" in row for row in rows)
    uses_headers = not states_beams and all("header_beam_fwhm" in file.metadata for file in files)
    for row, file, beam, bandpass in zip(rows, files, beams, bandpasses, strict=True):
        fwhm = row.get("fwhm")
        has_window = False
        if uses_headers:
            fwhm, has_window = beam_in_header(file, console)
        yield Field(
            file,
            fwhm=fwhm,
            beam=beam,
            pixel_window=arguments.pixel_window or has_window,
            frequency=row.get("frequency") or None,  # zero stands for none, which suits the CMB
            bandpass=bandpass,
        )


def _beam(arguments: Namespace, console: Console, row: Row, file: SignalFile) -> np.ndarray | None:
    """A channel's table of b_l, up to -B or to its own band limit."""
    if "beam" not in row:
        return None
    band_limit = min(arguments.band_limit or file.band_limit, file.band_limit)
    with renamed(column="beam_column"):
        return console.ranks.on_root(
            lambda: read_beam(row["beam"], band_limit, column=arguments.beam_column, spin=file.spin)
        )
