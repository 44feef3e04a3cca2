"""The channels of an ILC, from lists on the command line or from a table."""

import csv
import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from s2dw_mpi.apps import Channel
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import open_signal, read_beam
from s2dw_mpi.io.containers.text import decode, read_table

from . import inputs, options
from .console import Console
from .keywords import renamed

# The columns of a table, and the flag that stands for each.
COLUMNS = {
    "file": "inputs",
    "frequency": "frequencies",
    "fwhm": "fwhm",
    "beam": "beams",
    "bandpass": "bandpasses",
    "units": "units",
    "field": "field",
}
Row = dict[str, Any]


def paths(text: str) -> list[Path]:
    return [Path(item) for item in text.split(",")]


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "channels", "Each list has a value for every input, or one for all; so has --units."
    ).add_argument
    add("--frequencies", type=options.numbers, help="in GHz, such as 44,70,100")
    add("--fwhm", type=options.numbers, help="of their Gaussian beams, in arcminutes")
    add("--beams", type=paths, help="or tables of b_l")
    add("--beam-column", help="by name or number from 0, not counting l")
    add("--bandpasses", type=paths, help="tables of GHz and of the response to intensity")
    add("--channels", type=Path, help=f"or a table, with columns named from: {', '.join(COLUMNS)}")


def _cells(line: str, separator: str | None) -> list[str]:
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if separator
        else shlex.split(line, comments=True)
    )
    return [cell.strip() for cell in cells]


def _row(names: list[str], cells: list[str], folder: Path) -> Row:
    if len(cells) != len(names):
        raise ValueError(f"it has {len(cells)} cells, and the table {len(names)} columns")
    row: Row = {
        name: cell for name, cell in zip(names, cells, strict=True) if cell not in ("", "-")
    }
    if "file" not in row:
        raise ValueError("it names no file")
    row |= {name: float(row[name]) for name in ("frequency", "fwhm") if name in row}
    return row | {name: folder / row[name] for name in ("file", "beam", "bandpass") if name in row}


def _table(path: Path) -> list[Row]:
    """Its first line names the columns. That may be a comment, if it starts with "file"."""
    rows, names, separator = [], list[str](), None
    for number, line in enumerate(decode(path).splitlines(), 1):
        bare = line.strip().lstrip("# ").lower()
        if not bare.strip(",; \t") or (
            line.lstrip().startswith("#") and (names or not bare.startswith("file"))
        ):
            continue
        try:
            if names:
                rows.append(_row(names, _cells(line.strip(), separator), path.parent))
                continue
            separator = next((mark for mark in ",;" if mark in bare), None)
            names = _cells(bare, separator)
            named = [name for name in names if name]
            if (
                "file" not in named
                or not set(named) <= set(COLUMNS)
                or len(set(named)) < len(named)
            ):
                raise ValueError(
                    f"it must name the columns: file, and any of {', '.join(list(COLUMNS)[1:])}"
                )
        except (ValueError, csv.Error) as error:
            raise S2dwError(f"{path}, line {number}: {error}") from None
    if not rows:
        raise S2dwError(f"{path} lists no channel")
    return rows


def _require_new(output: Path) -> None:
    """The usual advice, to overwrite it, would destroy a channel if the output was forgotten."""
    if output.is_file():
        raise S2dwError(
            f"{output} exists, and the last file named is the output; if it is a channel, name an "
            "output after it, and if not, pass --overwrite to replace it"
        )


def rows_of(arguments: Namespace, console: Console) -> list[Row]:
    """A flag fills what the table leaves empty."""
    if arguments.channels and arguments.inputs:
        raise S2dwError("with --channels, name only the output")
    rows = [{"file": path} for path in arguments.inputs]
    rows += console.ranks.on_root(lambda: _table(arguments.channels)) if arguments.channels else []
    if not rows:
        raise S2dwError("ilc needs inputs and an output; see s2dw-mpi ilc --help")
    if not arguments.channels and not arguments.overwrite:
        console.ranks.on_root(lambda: _require_new(arguments.output))
    for name, flag in list(COLUMNS.items())[1:-1]:
        given = getattr(arguments, flag)
        values = given.split(",") if isinstance(given, str) else given or []
        if len(values) not in (0, len(rows)) and (
            len(values) > 1 or name in ("frequency", "bandpass")
        ):
            raise S2dwError(
                f"--{flag} has {len(values)} values for {len(rows)} channels; the last file "
                "named is the output"
            )
        for row, value in zip(rows, values * len(rows), strict=False):
            row.setdefault(name, value)
    # So that no output can replace one of them.
    arguments.inputs = [value for row in rows for value in row.values() if isinstance(value, Path)]
    return rows


def opened(
    arguments: Namespace, console: Console, rows: list[Row], size: int | None
) -> list[Channel]:
    """Their maps are not read yet. Beams are read up to `size`, or to what each map holds."""

    def channel(row: Row) -> Channel:
        reading = inputs.read_keywords(arguments) | {
            "units": row.get("units"),
            "field": row.get("field", arguments.field),
        }
        file = open_signal(row["file"], console.comm, **reading)

        def tables() -> Row:
            found = {}
            if "beam" in row:
                with renamed(column="beam_column"):
                    found["beam"] = read_beam(
                        row["beam"],
                        min(size or file.band_limit, file.band_limit),
                        column=arguments.beam_column,
                    )
            if "bandpass" in row:
                found["bandpass"] = read_table(row["bandpass"]).finite()[:, :2]
            return found

        return Channel(file, row.get("frequency"), row.get("fwhm"), **console.ranks.on_root(tables))

    return [channel(row) for row in rows]
