"""Reads a catalogue's positions and orientations, and writes it again with more columns."""

import re
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import write_output
from s2dw_mpi.io.containers.catalogues import Catalogue, plain_name, read_catalogue, write_catalogue
from s2dw_mpi.io.containers.columns import abridged
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere.frames import frame_of, sky_frame

from .console import Console

LATITUDE_ROUNDING = 1e-4  # degrees by which a pole in radians and single precision may pass 90
_J2000 = r"_?(j2000|icrs|2000)?"


@dataclass(frozen=True)
class _Names:
    """Regular expressions for the usual names of two columns, and the frame that they imply."""

    longitude: str
    latitude: str
    frame: str | None = None


_USUAL_NAMES = (
    _Names(r"lon(g|gitude)?|lng", r"lat(itude)?"),
    _Names(rf"_?ra{_J2000}|right[ _]ascension", rf"_?dec?{_J2000}|declination", "equatorial"),
    _Names(r"_?glon|l|lii", r"_?glat|b|bii", "Galactic"),
    _Names(r"elon", r"elat", "ecliptic"),
)
_ANY_LONGITUDE = "|".join(names.longitude for names in _USUAL_NAMES)
_ANY_LATITUDE = "|".join(names.latitude for names in _USUAL_NAMES)


@dataclass(frozen=True)
class Positions:
    """Angles in radians for each row of a catalogue, with NaN where one is missing."""

    theta: np.ndarray
    phi: np.ndarray
    chi: np.ndarray | None

    @property
    def is_complete(self) -> np.ndarray:
        """Whether each row has all of its angles."""
        has_position = np.isfinite(self.theta) & np.isfinite(self.phi)
        return has_position if self.chi is None else has_position & np.isfinite(self.chi)


def read(
    arguments: Namespace, console: Console, metadata: Mapping[str, Any]
) -> tuple[Catalogue | None, Positions]:
    """Returns the text on the root, and the angles on every rank. `metadata` are the signal's."""
    catalogue = None
    on_root = None
    with console.ranks.agree():
        if console.ranks.is_root:
            catalogue, on_root = _read_alone(arguments, frame_of(metadata))
    positions = console.ranks.on_root(lambda: on_root)
    assert positions
    incomplete_count = np.count_nonzero(~positions.is_complete)
    if incomplete_count:
        console.ranks.warn(
            f"a position or an angle is missing in {incomplete_count} of the rows of "
            f"{arguments.catalogue}, whose values are left empty"
        )
    return catalogue, positions


def write(
    arguments: Namespace,
    console: Console,
    catalogue: Catalogue | None,
    columns: dict[str, np.ndarray],
) -> None:
    """Writes the root's catalogue to the output, followed by more `columns`."""

    def write_on_root(path: Path) -> None:
        assert catalogue
        repeated = [name for name in columns if name in catalogue.headings]
        if repeated:
            raise S2dwError(f"{catalogue.path} has a column {repeated[0]} already; rename it")
        write_catalogue(path, catalogue, columns)

    write_output(arguments.output, write_on_root, console.comm, overwrite=arguments.overwrite)


def _read_alone(arguments: Namespace, frame: str | None) -> tuple[Catalogue, Positions]:
    longitude = _pattern(arguments.longitude_column, _ANY_LONGITUDE)
    latitude = _pattern(arguments.latitude_column, _ANY_LATITUDE)

    def is_header(headings: list[str]) -> bool:
        names = [plain_name(heading) for heading in headings]
        return bool(_matching(names, longitude) and _matching(names, latitude))

    expected = (
        f"{arguments.latitude_column or 'lat'} and {arguments.longitude_column or 'lon'}; "
        "--latitude-column and --longitude-column name the columns of the positions"
    )
    catalogue = read_catalogue(arguments.catalogue, is_header, expected)
    if not catalogue.rows:
        raise S2dwError(f"{catalogue.path} has no row below its headings")

    longitude_column, latitude_column = _position_columns(arguments, catalogue, frame)
    latitudes = catalogue.degrees(latitude_column)
    is_beyond_pole = np.abs(latitudes) > 90 + LATITUDE_ROUNDING
    if is_beyond_pole.any():
        row = int(is_beyond_pole.argmax())
        catalogue.refuse(row, f"the latitude is {latitudes[row]:g} degrees; expected -90 to 90")
    theta = np.radians(90 - latitudes.clip(-90, 90))
    phi = np.radians(catalogue.degrees(longitude_column))
    return catalogue, Positions(theta, phi, _orientations(arguments, catalogue))


def _pattern(name: str | None, default: str) -> str:
    return re.escape(plain_name(name)) if name else default


def _matching(names: list[str], pattern: str) -> list[int]:
    return [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]


def _named_column(catalogue: Catalogue, name: str) -> int:
    """A heading as it is spelt comes first, since b and B may be different columns."""
    if catalogue.headings.count(name) == 1:
        return catalogue.headings.index(name)
    columns = _matching(catalogue.names, re.escape(plain_name(name)))
    if len(columns) != 1:
        raise S2dwError(
            f"{catalogue.path} has {len(columns) or 'no'} columns named {name!r}; it has "
            f"{abridged(catalogue.headings)}"
        )
    return columns[0]


def _position_columns(
    arguments: Namespace, catalogue: Catalogue, frame: str | None
) -> tuple[int, int]:
    """Those of longitude and latitude. Of several pairs, the one in the signal's frame is taken."""
    if arguments.longitude_column and arguments.latitude_column:
        longitude = _named_column(catalogue, arguments.longitude_column)
        latitude = _named_column(catalogue, arguments.latitude_column)
        if longitude == latitude:
            raise S2dwError("--latitude-column and --longitude-column name the same column")
        for names in _USUAL_NAMES:
            if _matching([catalogue.names[latitude]], names.latitude) and _differ(names, frame):
                Ranks().warn(_other_frame(catalogue, names, frame) + "; they are not converted")
        return longitude, latitude

    advice = "pass both --latitude-column and --longitude-column"
    pairs = _usual_pairs(arguments, catalogue)
    in_frame = [pair for pair in pairs if frame and sky_frame(pair[0].frame) == frame]
    usable = in_frame or [pair for pair in pairs if not _differ(pair[0], frame)]
    if pairs and not usable:
        raise S2dwError(
            f"{_other_frame(catalogue, pairs[0][0], frame)}; convert them, or to take them as they "
            f"are {advice}"
        )
    if len(usable) != 1:
        raise S2dwError(
            f"{catalogue.path} does not show which of {abridged(catalogue.headings)} are the "
            f"positions; {advice}"
        )
    _, longitude, latitude = usable[0]
    return longitude, latitude


def _usual_pairs(arguments: Namespace, catalogue: Catalogue) -> list[tuple[_Names, int, int]]:
    """Each longitude and latitude whose names go together. A flag stands in for its own one."""
    pairs = []
    for names in _USUAL_NAMES:
        longitude = _pattern(arguments.longitude_column, names.longitude)
        latitude = _pattern(arguments.latitude_column, names.latitude)
        for first in _matching(catalogue.names, longitude):
            pairs += [(names, first, second) for second in _matching(catalogue.names, latitude)]
    return [pair for pair in pairs if pair[1] != pair[2]]


def _differ(names: _Names, frame: str | None) -> bool:
    return bool(names.frame and sky_frame(frame)) and sky_frame(names.frame) != frame


def _other_frame(catalogue: Catalogue, names: _Names, frame: str | None) -> str:
    return f"{catalogue.path} has {names.frame} positions, and the signal is in the frame {frame}"


def _orientations(arguments: Namespace, catalogue: Catalogue) -> np.ndarray | None:
    if arguments.chi_column:
        return np.radians(catalogue.degrees(_named_column(catalogue, arguments.chi_column)))
    if arguments.azimuth_column:
        azimuths = catalogue.degrees(_named_column(catalogue, arguments.azimuth_column))
        return np.radians(180 - azimuths)
    if "chi" in catalogue.names and not arguments.chi:
        Ranks().warn(f"the column chi of {catalogue.path} is only copied; pass --chi-column chi")
    return None
