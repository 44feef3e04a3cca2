"""Results as JSON or CSV."""

import csv
import json
import math
from pathlib import Path
from typing import Any

from s2dw_mpi.io.storage.output import PathLike, write_output
from s2dw_mpi.parallel.ranks import Comm


def _finite(value: Any) -> Any:
    """The same, with None for each number that is not finite, since JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def json_text(value: Any) -> str:
    """Returns indented JSON, with null for any number that is not finite."""
    return json.dumps(_finite(value), indent=1)


def write_report(
    path: PathLike, report: Any, comm: Comm = None, *, overwrite: bool = False
) -> None:
    """Writes the root's results as JSON, or as CSV. A value that is not finite is left empty.

    Args:
        path: The file's name. It is CSV if this ends in .csv and the report is a list of rows.
        report: Dictionaries, lists, text and numbers. A row is a dictionary.
        comm: An mpi4py communicator, or None for one process.
        overwrite: Whether a file of that name may be replaced.

    Raises:
        S2dwError: If the file exists, cannot be written, or is being written by another job.
    """

    def write(partial: Path) -> None:
        if Path(path).suffix.lower() == ".csv" and isinstance(report, list):
            _write_csv(partial, report)
        else:
            partial.write_text(json_text(report) + "\n")

    write_output(path, write, comm, overwrite=overwrite)


def without_formula(text: str) -> str:
    """Returns a cell of CSV, with a quote before it if a spreadsheet would run it as a formula."""
    return "'" + text if text.lstrip(" ").startswith(tuple("=+-@\t\r\n")) else text


def _cells(row: dict[str, Any]) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for name, value in _finite(row).items():
        if isinstance(value, list):
            cells |= {f"{name}_{i}": item for i, item in enumerate(value)}
        elif isinstance(value, str):
            cells[name] = without_formula(value)
        else:
            cells[name] = value
    return cells


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    """A list in a row becomes a column for each of its items."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        names = list(_cells(rows[0])) if rows else []
        writer = csv.DictWriter(file, names)
        writer.writeheader()
        writer.writerows(map(_cells, rows))
