"""Text with a longitude, a latitude and a value on each line, as GMT's grd2xyz writes it."""

import re

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.text import Table, Text
from s2dw_mpi.io.signals.arrangement import MOST_SAMPLES, locate
from s2dw_mpi.io.signals.loader import Loader, joined
from s2dw_mpi.io.signals.map_loader import ParsedMapLoader
from s2dw_mpi.io.signals.options import Reading

_NAMES = (r"lon(g|gitude)?([ _]deg.*)?|glon|ra|x", r"lat(itude)?([ _]deg.*)?|glat|dec|y")


def _looks_gridded(values: np.ndarray) -> bool:
    """Its first two columns repeat, as coordinates do, and cannot be l and m."""
    first, second = values[:, :2].T
    is_harmonic = (first == first.round()) & (second == second.round()) & (abs(second) <= first)
    counts = [len(np.unique(column)) for column in (first, second)]
    repeating = min(counts) > 1 and 2 * max(counts) <= len(values)
    return repeating and is_harmonic.mean() < 0.9 and not (abs(first) <= second).all()


def _coordinate_columns(reading: Reading, table: Table) -> list[int]:
    """Those of longitude and latitude, or none if the table is not a map."""
    named = [[i for i, name in enumerate(table.names) if re.fullmatch(p, name)] for p in _NAMES]
    if all(named):
        return [places[0] for places in named]
    if reading.axis_order:
        return [0, 1] if reading.axis_order == "lon-lat" else [1, 0]
    if reading.input_kind != "map" and (
        reading.input_kind or reading.normalisation or not _looks_gridded(table.values)
    ):
        return []
    beyond = np.abs(table.finite([0, 1])).max(axis=0) > 90.001
    if beyond[0] == beyond[1]:
        reading.assume(
            "does not say which column is which, and the first is taken as longitude; pass "
            "`axis_order='lon-lat'` or `axis_order='lat-lon'`"
        )
    return [1, 0] if beyond[1] and not beyond[0] else [0, 1]


def _axis(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A coordinate's rising values, with any that no line has, and each line's place in them."""
    values, places = np.unique(degrees, return_inverse=True)
    steps = np.diff(values)
    if len(steps) and steps.max() > 1.5 * steps.min() > 360 / MOST_SAMPLES:
        numbers = np.append(
            0, np.round(steps / np.median(steps[steps < 1.5 * steps.min()])).cumsum()
        )
        return np.interp(np.arange(numbers[-1] + 1), numbers, values), numbers.astype(int)[places]
    return values, places


def probe(reading: Reading, text: Text) -> Loader | None:
    table = text.table
    if table.values.shape[1] < 3 or not (coordinates := _coordinate_columns(reading, table)):
        return None
    # A first point without its longitude would pass for a title, and leave a gap.
    for line, cells in text.rows():
        if line >= table.first_line:
            break
        if (
            table.names
            and len(cells) >= len(table.names)
            and all(re.fullmatch(r"-?\d+\.?\d*", c) for c in cells[1:])
        ):
            raise S2dwError(
                f"{reading.path}, line {line}: expected a number, and found {cells[0][:30]!r}"
            )
    (longitudes, columns), (latitudes, rows) = map(_axis, table.finite(coordinates).T)
    arrangement = locate(
        reading.path, np.radians(90 - latitudes[::-1]), np.radians(longitudes), reading.map_grid
    )
    grid, first = arrangement.grid, np.zeros(len(rows), bool)
    first[np.unique(rows * len(longitudes) + columns, return_index=True)[1]] = True
    table.require(first, "this longitude and latitude are listed more than once")

    others = [
        i
        for i in range(table.values.shape[1])
        if i not in coordinates and table.names[i : i + 1] != [""]
    ]
    names = [table.names[i] if table.names else "" for i in others]
    chosen = reading.choose_fields(names)
    kept = columns < grid.longitudes  # without a repeat at 360 degrees
    rings = arrangement.window[0] + len(latitudes) - 1 - rows
    values = joined([table.values[kept, others[i]] for i in chosen])
    field = {"field": names[chosen[0]]} if len(chosen) == 1 and names[chosen[0]] else {}
    return ParsedMapLoader(
        path=reading.path,
        grid=grid,
        band_limit=grid.band_limit,
        parts=len(chosen),
        arrays=((rings * grid.longitudes + columns)[kept], values),
        metadata=arrangement.metadata | field,
    )
