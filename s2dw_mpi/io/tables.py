"""Results as JSON or CSV. Root only."""

import csv
import json
import math
from pathlib import Path
from typing import Any


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Any) -> str:
    return json.dumps(_finite(value), indent=1)


def write_json(path: Path, value: Any) -> None:
    path.write_text(json_text(value) + "\n")


def _cells(row: dict[str, Any]) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for name, value in _finite(row).items():
        if isinstance(value, list):
            cells |= {f"{name}_{i}": item for i, item in enumerate(value)}
        elif isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n")):
            cells[name] = "'" + value  # a spreadsheet would run it as a formula
        else:
            cells[name] = value
    return cells


def write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    """A list in a row becomes a column for each of its items."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.DictWriter(file, list(_cells(rows[0])))
        writer.writeheader()
        writer.writerows(map(_cells, rows))
