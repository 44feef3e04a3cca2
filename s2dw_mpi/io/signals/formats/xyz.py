"""Text with a longitude, a latitude and a value on each line, as GMT's grd2xyz writes it."""

import re
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.cells import is_number
from s2dw_mpi.io.containers.columns import BLANK_TOLERANCE
from s2dw_mpi.io.containers.text import Table, Text
from s2dw_mpi.io.signals.arrangement import MOST_SAMPLES, locate
from s2dw_mpi.io.signals.loader import Loader, is_first_occurrence, is_whole, join_parts
from s2dw_mpi.io.signals.map_loader import ParsedMapLoader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.sphere.lengths import radius_metadata

_UNITS = r"([ _]deg.*|\(.*\))?"
_LONGITUDE_NAMES = re.compile(rf"(lon(g|gitude)?|glon|ra|x){_UNITS}")
_LATITUDE_NAMES = re.compile(rf"(lat(itude)?|glat|dec|y){_UNITS}")
_ROTATED_NAMES = re.compile(rf"(r|rot_?|rotated[ _]|grid_)lat(itude)?{_UNITS}")
_OTHER_AXES = re.compile(r"time|date|year|month|day|p?lev(el)?|pressure|depth|height|alt(itude)?")
_WESTWARDS = re.compile(r"(\bdeg\w*|\N{DEGREE SIGN}|\blon(g|gitude)?)[ _.(\[]*w(est)?\b", re.I)
# A line above the table may give the number that stands for no data, as ICGEM's gapvalue does.
_GAP_VALUE = re.compile(
    r"\W*(?:(?:gap|no_?data|missing|_?fill|null|blank)(?:[ _]?value)?)[\s:=]+([^\s,;]+).*", re.I
)
_ICGEM_UNIT = re.compile(r"\s*unit\s+(\S.*?)\s*")
_ICGEM_RADIUS = re.compile(r"\s*radiusrefpot\s+(\S+)\s+m\s*")
_ICGEM_SPELLINGS = {"mgal": "mGal", "meter": "m"}
_ICGEM_HEIGHT = re.compile(r"h_over_(geoid|ell\w*)")  # It is a coordinate of the value after it.
_RADIAN_TOLERANCE = 1e-3  # This allows for longitudes that were printed with three decimals.
_LARGEST_LATITUDE = 90.001  # degrees, with room for rounding
# A table is taken for harmonics if this part of its rows could be l and m. It is below 1 so that
# one with a few bad rows is refused for those.
_HARMONIC_ROWS = 0.9
# A step in a coordinate that is this many times the smallest has passed over missing values.
_LONG_STEP = 1.5


def probe(reading: Reading, text: Text) -> Loader | None:
    table = text.table
    _refuse_other_axes(reading, table)
    if table.values.shape[1] < 3:
        return None
    coordinate_columns = _coordinate_columns(reading, table)
    if not coordinate_columns:
        return None
    _refuse_damaged_first_point(text, table)

    point_longitudes, point_latitudes = table.finite(coordinate_columns).T
    longitudes, columns = _regular_axis(point_longitudes)
    latitudes, rows_from_south = _regular_axis(point_latitudes)
    _check_degrees_east(reading, table, longitudes, latitudes)
    theta = np.radians(90 - latitudes[::-1])
    arrangement = locate(reading.path, theta, np.radians(longitudes), [reading.map_grid])
    is_new_point = is_first_occurrence(rows_from_south * len(longitudes) + columns)
    table.require(is_new_point, "this longitude and latitude are listed more than once")
    reading.confirm("south_first", bool(rows_from_south[0] == 0))

    value_columns = _choose_value_columns(reading, table, coordinate_columns)
    metadata = arrangement.metadata | _icgem_metadata(table, value_columns)
    if len(value_columns) == 1 and table.names:
        metadata["field"] = table.names[value_columns[0]]

    grid = arrangement.grid
    southern_ring = arrangement.window.first_ring + len(latitudes) - 1
    indices = (southern_ring - rows_from_south) * grid.longitudes + columns
    is_kept = columns < grid.longitudes  # all but a repeat at 360 degrees
    parts = [_with_gaps(table, table.values[is_kept, column]) for column in value_columns]
    values = join_parts(parts)
    return ParsedMapLoader(
        path=reading.path,
        grid=grid,
        band_limit=grid.band_limit,
        parts=len(value_columns),
        arrays=(indices[is_kept], values),
        metadata=metadata,
    )


def _icgem_metadata(table: Table, value_columns: list[int]) -> dict[str, Any]:
    """The header of a .gdf file has the planet's radius, and the unit of the last column."""
    metadata: dict[str, Any] = {}
    is_last_column = value_columns[-1] == table.values.shape[1] - 1
    for line in table.preamble:
        unit = _ICGEM_UNIT.fullmatch(line)
        if unit and is_last_column:
            metadata["units"] = _ICGEM_SPELLINGS.get(unit[1], unit[1])
        radius = _ICGEM_RADIUS.fullmatch(line)
        if radius and is_number(radius[1]):
            metadata |= radius_metadata(table.text.number(table.first_line, radius[1]))
    return metadata


def _refuse_other_axes(reading: Reading, table: Table) -> None:
    """A table whose headings show that it is no map of the sphere must not be guessed to be one."""
    names = table.names
    has_latitude = any(re.fullmatch(rf"lat(itude)?{_UNITS}", name) for name in names)
    if not has_latitude and any(map(_ROTATED_NAMES.fullmatch, names)):
        if not reading.axis_order:
            raise S2dwError(
                f"{reading.path} is on a grid about a rotated pole; regrid it to true latitudes "
                "and longitudes"
            )
        return
    if not has_latitude or any("lon" in name or _LONGITUDE_NAMES.fullmatch(name) for name in names):
        return
    has_other_axis = any(map(_OTHER_AXES.fullmatch, names[:2]))
    is_profile = len(names) < 3 or len(np.unique(table.values[:, 0])) == len(table.values)
    if has_other_axis or is_profile:
        raise S2dwError(
            f"{reading.path} has latitudes and no longitudes, as a zonal mean does; expected a "
            "longitude, a latitude and a value on each line"
        )


def _check_degrees_east(
    reading: Reading, table: Table, longitudes: np.ndarray, latitudes: np.ndarray
) -> None:
    if len(longitudes) > 1 and len(latitudes) > 1:
        span = np.ptp(longitudes)
        spans = [span, span + longitudes[1] - longitudes[0]]  # with and without a repeat
        goes_round = np.isclose(spans, 2 * np.pi, rtol=0, atol=_RADIAN_TOLERANCE).any()
        if goes_round and np.ptp(latitudes) < np.pi + _RADIAN_TOLERANCE:
            raise S2dwError(f"{reading.path} has its coordinates in radians; expected degrees")
    if any(map(_WESTWARDS.search, table.preamble)):
        reading.assume(
            "speaks of degrees west, and its longitudes are taken to grow eastwards; if they grow "
            "westwards, change their signs"
        )


def _with_gaps(table: Table, values: np.ndarray) -> np.ndarray:
    """The values, with NaN for any that the lines above the table declare to be no data."""
    for line in table.preamble:
        entry = _GAP_VALUE.fullmatch(line)
        if entry and is_number(entry[1]):
            gap_value = table.text.number(table.first_line, entry[1])
            is_gap = np.isclose(values, gap_value, rtol=BLANK_TOLERANCE, atol=0)
            values = np.where(is_gap, np.nan, values)
    return values


def _coordinate_columns(reading: Reading, table: Table) -> list[int]:
    """Those of longitude and latitude, or none if the table is not a map."""
    longitudes = [i for i, name in enumerate(table.names) if _LONGITUDE_NAMES.fullmatch(name)]
    latitudes = [i for i, name in enumerate(table.names) if _LATITUDE_NAMES.fullmatch(name)]
    if longitudes and latitudes:
        reading.confirm_axis_order(latitudes[0], longitudes[0])
        return [longitudes[0], latitudes[0]]
    if reading.axis_order:
        return [0, 1] if reading.take("axis_order") == "lon-lat" else [1, 0]
    if not _is_map(reading, table):
        return []

    first_is_longitude, second_is_longitude = (
        np.abs(table.finite([0, 1])).max(axis=0) > _LARGEST_LATITUDE
    )
    if first_is_longitude == second_is_longitude:
        reading.assume(
            "does not say which column is which, and the first is taken as longitude; pass "
            "`axis_order='lon-lat'` or `axis_order='lat-lon'`"
        )
        return [0, 1]
    return [0, 1] if first_is_longitude else [1, 0]


def _is_map(reading: Reading, table: Table) -> bool:
    """As told, or if its first two columns repeat as coordinates do, and cannot be l and m."""
    if reading.input_kind or reading.normalisation:
        return reading.input_kind == "map"
    first, second = table.values[:, :2].T
    distinct_counts = [len(np.unique(first)), len(np.unique(second))]
    both_repeat = min(distinct_counts) > 1 and 2 * max(distinct_counts) <= len(first)
    could_be_l_and_m = is_whole(first) & is_whole(second) & (abs(second) <= first)
    could_be_m_and_l = (abs(first) <= second).all()
    return both_repeat and could_be_l_and_m.mean() < _HARMONIC_ROWS and not could_be_m_and_l


def _refuse_damaged_first_point(text: Text, table: Table) -> None:
    """A first point without its longitude would pass for a title, and leave a gap in the map."""
    if not table.names:
        return
    for line, cells in text.rows():
        if line >= table.first_line:
            return
        rest_are_numbers = all(re.fullmatch(r"-?\d+\.?\d*", cell) for cell in cells[1:])
        if len(cells) >= len(table.names) and rest_are_numbers:
            raise S2dwError(
                f"{text.path}, line {line}: expected a number, and found {cells[0][:30]!r}"
            )


def _regular_axis(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A coordinate's rising values, with any that no line has, and each line's place in them."""
    values, places = np.unique(degrees, return_inverse=True)
    steps = np.diff(values)
    if not len(steps):
        return values, places
    long_step = _LONG_STEP * steps.min()
    has_missing_values = steps.max() > long_step
    is_too_fine = long_step <= 360 / MOST_SAMPLES
    if not has_missing_values or is_too_fine:
        return values, places

    usual_step = np.median(steps[steps < long_step])
    steps_from_first = np.append(0, np.round(steps / usual_step).cumsum())
    every_value = np.interp(np.arange(steps_from_first[-1] + 1), steps_from_first, values)
    return every_value, steps_from_first.astype(int)[places]


def _choose_value_columns(
    reading: Reading, table: Table, coordinate_columns: list[int]
) -> list[int]:
    columns = [i for i in range(table.values.shape[1]) if i not in coordinate_columns]
    if table.names:
        columns = [i for i in columns if table.names[i]]  # an unnamed one numbers the rows
        names = [table.names[i] for i in columns]
    else:
        names = [""] * len(columns)
    is_left_open = reading.field is None and len(names) == 2
    if is_left_open and _ICGEM_HEIGHT.fullmatch(names[0]):
        return columns[1:]
    return [columns[i] for i in reading.choose_fields(names)]
