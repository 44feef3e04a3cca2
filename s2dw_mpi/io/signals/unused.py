"""Finds the options that were given for a file and did nothing, so that none is lost silently."""

from collections.abc import Sequence

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import abridged

from .arrangement import TOLERANCE, Arrangement, grid_name
from .loader import Loader
from .options import ReadOptions
from .reading import Reading
from .selection import SELECTING_OPTIONS, selections

# To ignore one of these would give wrong values, so they are refused where they do not apply.
_REFUSED = ("normalisation", "condon_shortley", "mmax", "polarisation_convention", "coarse_pixels")
# These only say what a file might have said itself. If it does, they get a warning.
_WARNED_OF = (
    "field",
    "ordering",
    "map_grid",
    "first_longitude",
    "south_first",
    "repeated_longitude",
    "axis_order",
    "input_kind",
)


def refuse_unused_options(reading: Reading) -> None:
    """Raises `S2dwError` if an option that would change the values was not followed."""
    for option in _REFUSED:
        if _is_unused(reading, option):
            raise S2dwError(f"`{option}` does not apply to {reading.path}, as it is read here")
    for option in SELECTING_OPTIONS:
        for axis in selections(reading, option):
            if (option, axis) not in reading.selections_used:
                choices = abridged(sorted(reading.axes))
                raise S2dwError(f"{reading.path} has no axis {axis!r}; `{option}` takes {choices}")


def unused_option_warnings(reading: Reading, sources: Sequence[Loader]) -> list[str]:
    """A warning for each option that neither had an effect on any source nor agrees with one."""
    messages = list(reading.ignored.values())
    for option in _WARNED_OF:
        if not _is_unused(reading, option):
            continue
        if not any(_agrees(reading, option, source) for source in sources):
            reason = _reason(option, sources[0])
            messages.append(f"`{option}` has no effect on {reading.path}, which {reason}")
    return messages


def _is_unused(reading: Reading, option: str) -> bool:
    value = getattr(reading, option)
    is_off_by_default = getattr(ReadOptions, option) is False
    is_given = bool(value) if is_off_by_default else value is not None
    return is_given and option not in reading.used


def _agrees(reading: Reading, option: str, source: Loader) -> bool:
    """Whether an option says what the file was found to hold anyway."""
    value = getattr(reading, option)
    grid = source.grid
    if option == "field":
        return str(value) == "0" and source.parts == 1
    if option == "input_kind":
        return value == ("map" if grid else "alm")
    if grid is None:
        return False
    if option == "map_grid":
        return grid_name(value) == grid.name
    if grid.is_healpix:
        return False

    arrangement = Arrangement.of(source.metadata, grid)
    if option == "south_first":
        return arrangement.south_first
    if option == "repeated_longitude":
        return value == arrangement.repeats_longitude
    if option == "first_longitude":
        _, longitudes = arrangement.degrees()
        difference = (value - longitudes[0] + 180) % 360 - 180
        return abs(difference) < TOLERANCE * 360 / grid.longitudes
    return False


def _reason(option: str, source: Loader) -> str:
    if option == "field":
        return "has no fields to choose from"
    if source.grid is None:
        return "is read as a_lm"
    if source.grid.is_healpix:
        return "is read as a HEALPix map"
    if option in ("ordering", "input_kind"):
        return f"is read as a map on the {source.grid.name} grid"
    return f"says itself where its samples lie, on the {source.grid.name} grid"
