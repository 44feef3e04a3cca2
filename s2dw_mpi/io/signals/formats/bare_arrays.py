"""Arrays without coordinates, which is all that .npy and many HDF5 and MATLAB files hold."""

import math
from typing import Any

import numpy as np

from s2dw_mpi._choices import READING_CHOICES
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.variables import ArrayColumn, Dataset, Variable
from s2dw_mpi.io.signals.arrangement import MOST_SAMPLES, Arrangement, grid_name
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import PixelLayout, map_loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.stacks import Stack, choose_columns
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.grids import OVERSAMPLED, repeats_first_column
from s2dw_mpi.sphere.skymap import healpix_grid_of

from .alm_arrays import alm_loader
from .cf_variables import attribute_facts, attributes_of, data_variables

MOST_FIELDS = 16  # a longer axis is not taken for a list of fields, such as I, Q and U
_SHORTEST_SIGNAL = 6  # values, which is what a_lm with B = 3 have


def probe(reading: Reading, dataset: Dataset) -> Loader:
    unnamed = dataset.variables.get("")  # the one array of a .npy file
    variables = [unnamed] if unnamed else data_variables(dataset)
    if not variables:
        raise S2dwError(f"{reading.path} holds no dataset that could be a map or a_lm")
    stacks = [_stack_of(reading, dataset, variable) for variable in variables]
    stack, columns = choose_columns(reading, stacks)
    attributes = attributes_of(dataset, stack.variable)
    facts = attribute_facts(dataset, stack.variable)
    map_grid = reading.map_grid or attributes.get("grid")

    shape = columns[0].shape
    if len(shape) == 2:
        reading.take("axis_order")  # which `_stack_of` has followed
        if max(shape) > MOST_SAMPLES:
            raise S2dwError(f"{reading.path} claims an array of shape {shape}, which is too large")
    coefficients = alm_loader(reading, columns, facts, has_grid=bool(map_grid))
    if coefficients:
        return coefficients
    if len(shape) == 2:
        arrangement = _arrangement(reading, columns[0], map_grid)
        facts = facts.with_metadata(arrangement.metadata)
        return map_loader(reading, arrangement.grid, columns, facts)

    grid = Grid.healpix(math.isqrt(shape[0] // 12))
    ordering = str(attributes["ordering"]) if "ordering" in attributes else None
    layout = PixelLayout(nested=reading.is_nested(ordering))
    return map_loader(reading, grid, columns, facts, layout)


def _stack_of(reading: Reading, dataset: Dataset, variable: Variable) -> Stack:
    if variable.dtype.kind not in "biufc" or not variable.size or not variable.shape:
        raise S2dwError(
            f"{reading.path} holds {variable.dtype} of shape {variable.shape}; expected a map "
            "or a_lm"
        )
    map_grid = reading.map_grid or attributes_of(dataset, variable).get("grid")
    axes = _signal_axes(variable.shape, is_gridded=map_grid not in (None, "healpix"))
    if reading.axis_order == "lon-lat":
        axes = axes[::-1]
    return Stack.of(dataset, variable, axes)


def _signal_axes(shape: tuple[int, ...], *, is_gridded: bool) -> tuple[int, ...]:
    """The last two axes, or one of them if the other only lists fields or HEALPix maps."""
    last = len(shape) - 1
    if math.prod(shape[:-1]) == 1:
        return (last,)
    rows, columns = shape[-2:]
    shorter = min(rows, columns)
    longer = max(rows, columns)
    # No grid of latitudes and longitudes, and no array [l, m], is more elongated than this.
    is_elongated = longer > 2 * shorter + 2
    lists_fields = shorter <= MOST_FIELDS and longer >= _SHORTEST_SIGNAL
    if not is_gridded and is_elongated and (lists_fields or healpix_grid_of(longer)):
        return (last - 1,) if rows > columns else (last,)
    return last - 1, last


def _arrangement(reading: Reading, column: ArrayColumn, map_grid: Any) -> Arrangement:
    """How a (theta, phi) array lies on the grid that the user or an attribute names."""
    rings, width = column.shape
    _require_grid(reading, rings, width, map_grid)
    reading.take("map_grid")
    repeats_longitude = _repeats_longitude(reading, column, map_grid)
    longitudes = width - 1 if repeats_longitude else width
    name = grid_name(map_grid)
    if name == "driscoll-healy" and repeats_longitude and rings % 2:
        name = "pole-to-pole"  # pyshtools' extended grid has the south pole as well
    phi0 = math.radians(_first_longitude(reading, map_grid, longitudes))
    return Arrangement.whole(
        Grid(name, rings, longitudes, phi0),
        south_first=reading.take("south_first"),
        repeats_longitude=repeats_longitude,
    )


def _require_grid(reading: Reading, rings: int, width: int, map_grid: Any) -> None:
    choices = [choice for choice in READING_CHOICES["map_grid"] if choice != "healpix"]
    if map_grid not in choices:
        raise S2dwError(
            f"{reading.path} holds a {rings} x {width} array, and does not say where its samples "
            f"lie; if it is a map, pass `map_grid` with one of {', '.join(choices)}"
        )
    least_width = rings - 1
    if map_grid in OVERSAMPLED:  # these have twice the rings that their band limit needs
        least_width -= rings // 2
    if width < least_width or 2 * width <= rings:
        raise S2dwError(
            f"{reading.path} holds a {rings} x {width} array, which has too few longitudes; if "
            "its rows are longitudes, pass `axis_order='lon-lat'`, or transpose it"
        )


def _first_longitude(reading: Reading, map_grid: str, longitudes: int) -> float:
    """In degrees. The grids of the Earth sciences have no one custom, so it is a guess there."""
    if reading.first_longitude is not None:
        return reading.take("first_longitude")
    degrees = 180 / longitudes if map_grid == "cell-centred" else 0
    if reading.map_grid in ("cell-centred", "pole-to-pole"):
        start = f"at longitude {degrees:g}"
        if not reading.south_first:
            start += " and in the north (`south_first=True` changes that)"
        reading.assume(f"is taken to start {start}; pass `first_longitude`")
    return degrees


def _repeats_longitude(reading: Reading, column: ArrayColumn, map_grid: str) -> bool:
    """Whether the last column is the first again: as told, or as its values or the shape show."""
    if reading.repeated_longitude is not None:
        return reading.take("repeated_longitude")
    rings, width = column.shape
    _, rows = column.sample_rows()
    values_repeat = repeats_first_column(rows, rings, map_grid)
    last_differs = np.nan_to_num(rows[:, -1] - rows[:, 0]).any()
    shape_repeats = map_grid == "pole-to-pole" and width == 2 * rings - 1

    advice = "pass `repeated_longitude=True` or `repeated_longitude=False`"
    if values_repeat and not shape_repeats:
        reading.assume(
            "has a last column like its first, which is taken as its repeat at 360 degrees; "
            f"{advice}"
        )
    elif shape_repeats and not values_repeat and last_differs:
        reading.assume(
            "has a last column that is dropped as a repeat of the first, but differs from it; "
            f"{advice}"
        )
    return values_repeat or shape_repeats
