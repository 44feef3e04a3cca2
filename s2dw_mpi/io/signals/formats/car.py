"""Images in the plate carree projection (CAR), as ACT and the Simons Observatory publish them."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.datasets import image_variable
from s2dw_mpi.io.containers.variables import Dataset, Variable
from s2dw_mpi.io.signals.arrangement import MOST_SAMPLES, Arrangement, locate
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import map_loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.stacks import Axis, Stack, choose_columns
from s2dw_mpi.io.signals.stokes import STOKES
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.frames import equatorial_system, sky_frame, system_and_equinox

from .fits_tables import header_facts

GRIDS = ("equiangular", "s2dw", "pole-to-pole", "driscoll-healy")
# In metadata, this key marks a map that came as CAR, and holds the longitude of its CRVAL.
REFERENCE = "map_car_longitude"
# These keep the eight letters that name the axes of a frame which is not of the sky, and the name
# of a reference system other than the ICRS, so that a result is written with them.
_OTHER_AXIS_TYPES = "map_car_axes"
_SYSTEM = "map_car_system"
# What the FITS standard calls the longitude and the latitude in each frame.
_AXIS_TYPES = {"C": ("RA--", "DEC-"), "G": ("GLON", "GLAT"), "E": ("ELON", "ELAT")}
_STOKES = {1: "I", 2: "Q", 3: "U", 4: "V"}
# Two points, in degrees from the reference point, at which the projection is checked to be linear,
# and the miss that is put down to rounding.
_TEST_OFFSETS = np.array([[20.0, 10.0], [-30.0, -20.0]])
_LINEAR_TOLERANCE = 1e-7
_DECIMALS = 9  # of a degree or a pixel, beyond which a difference is rounding


def probe(reading: Reading, units: list[fits.Unit]) -> Loader:
    located = [
        number
        for number, unit in enumerate(units)
        if len(unit.image_shape) > 1 and "CTYPE2" in unit.header
    ]
    if not located:
        raise S2dwError(
            f"{reading.path} holds {_describe_without_wcs(units)}; expected a CAR image, or a "
            "table with a HEALPix map or a_lm"
        )
    number = located[0]
    if len(located) > 1:  # `field` then chooses the image, and `spin` its planes
        names = [units[each].text("EXTNAME") for each in located]
        number = located[replace(reading, spin=None).choose_one_field(names)]
        reading = replace(reading, field=None)
    return _loader(reading, units[number], image_variable(reading.path, units, number))


def _describe_without_wcs(units: list[fits.Unit]) -> str:
    for unit in units:
        if unit.image_shape:
            return f"an image of {' x '.join(map(str, unit.image_shape))} pixels and no WCS"
    return "no data, so may be truncated"


def probe_hdf5(reading: Reading, dataset: Dataset) -> Loader | None:
    """pixell keeps each FITS keyword as a dataset of the group `wcs`."""
    header = {
        name.removeprefix("wcs/"): variable.attributes.get("value")
        for name, variable in dataset.variables.items()
        if name.startswith("wcs/")
    }
    image = dataset.variables.get("data")
    if "CTYPE2" not in header or image is None or len(image.shape) < 2:
        return None
    return _loader(reading, fits.Unit(header, 0), image)


def _loader(reading: Reading, unit: fits.Unit, image: Variable) -> Loader:
    wcs = _linear_wcs(reading.path, unit, image.shape)
    # FITS counts axes from the fastest, and NumPy from the slowest.
    last = len(image.shape) - 1
    latitude_axis = last - wcs.wcs.lat
    longitude_axis = last - wcs.wcs.lng
    reading.confirm_axis_order(latitude_axis, longitude_axis)
    latitudes = _degrees_along(wcs, wcs.wcs.lat, image.shape[latitude_axis])
    longitudes = _degrees_along(wcs, wcs.wcs.lng, image.shape[longitude_axis])
    arrangement = locate(
        reading.path, np.radians(90 - latitudes), np.radians(longitudes), [reading.map_grid]
    )

    other_axes = {
        axis: _other_axis(unit, last + 1 - axis, length)
        for axis, length in enumerate(image.shape[:-2])
    }
    stack = Stack(image, (latitude_axis, longitude_axis), other_axes)
    _, columns = choose_columns(reading, [stack], paired="SPIN" in unit.header)

    facts = header_facts(reading.path, unit, len(columns))
    from_wcs = _wcs_metadata(unit, wcs)
    metadata = from_wcs | arrangement.metadata | facts.metadata
    if system_and_equinox(from_wcs.get("frame")) and sky_frame(metadata["frame"]) == "C":
        metadata["frame"] = from_wcs["frame"]  # COORDSYS cannot tell an old equinox from J2000.
    loader = map_loader(reading, arrangement.grid, columns, replace(facts, metadata=metadata))
    if any(axis.name == "stokes" for axis in other_axes.values()):
        # FITS defines its STOKES axis by the IAU's convention, and pixell reads it so.
        loader.usual_convention = "iau"
    return loader


def _linear_wcs(path: Path, unit: fits.Unit, shape: tuple[int, ...]) -> Any:
    """astropy's WCS of an image, whose rows must be rings with equally spaced pixels."""
    axis_types = [unit.text("CTYPE1"), unit.text("CTYPE2")]
    # This comes first, since images in other projections often have units that astropy refuses.
    if not all(name.endswith("-CAR") for name in axis_types):
        raise _not_car(path, axis_types)
    wcs = _celestial_wcs(path, unit, shape)
    if wcs.naxis != 2:
        raise _not_car(path, axis_types)
    if max(shape[-2:]) > MOST_SAMPLES:
        raise S2dwError(f"{path} claims an image of shape {shape}, which is too large")

    test_pixels = wcs.wcs.crpix + _TEST_OFFSETS / np.diag(wcs.pixel_scale_matrix)
    misses = wcs.wcs_pix2world(test_pixels, 1) - wcs.wcs.crval - _TEST_OFFSETS
    largest_miss = np.abs((misses + 180) % 360 - 180).max()
    if np.isnan(largest_miss) or largest_miss >= _LINEAR_TOLERANCE:
        raise S2dwError(
            f"{path} is a tilted or turned CAR image, whose rows are not at constant latitude; "
            "reproject it with a reference point on the equator"
        )
    return wcs


def _not_car(path: Path, axis_types: list[str]) -> S2dwError:
    finding = f"{path} is an image with the axes {' and '.join(axis_types)}"
    if any(name[4:5] == "-" for name in axis_types):  # A projection's code follows the dash.
        return S2dwError(f"{finding}; reproject it to CAR or HEALPix")
    return S2dwError(
        f"{finding}, which name no projection; if they are longitude and latitude in equal steps "
        "of degrees, rename them in CTYPE, as to CRLN-CAR and CRLT-CAR for the Sun"
    )


def _celestial_wcs(path: Path, unit: fits.Unit, shape: tuple[int, ...]) -> Any:
    from astropy.io.fits import Header  # here, since astropy is slow to import
    from astropy.wcs import WCS

    remarks = ("", "COMMENT", "HISTORY")
    cards = {keyword: value for keyword, value in unit.header.items() if keyword not in remarks}
    try:
        with warnings.catch_warnings(action="ignore"):
            wcs = WCS(Header(cards | fits.axis_cards(shape))).celestial
            wcs.wcs.set()
    except (ValueError, KeyError, TypeError, MemoryError) as error:
        reason = " ".join(str(error).split())
        raise S2dwError(f"{path} has a WCS that cannot be read: {reason}") from error
    return wcs


def _degrees_along(wcs: Any, wcs_axis: int, length: int) -> np.ndarray:
    """The coordinate of each pixel along an axis. FITS counts pixels from 1."""
    step = wcs.pixel_scale_matrix[wcs_axis, wcs_axis]
    pixels = np.arange(1, length + 1)
    return wcs.wcs.crval[wcs_axis] + step * (pixels - wcs.wcs.crpix[wcs_axis])


def _wcs_metadata(unit: fits.Unit, wcs: Any) -> dict[str, Any]:
    """The reference longitude, and the frame that the names of the axes imply."""
    metadata: dict[str, Any] = {REFERENCE: float(wcs.wcs.crval[wcs.wcs.lng])}
    axis_types = [unit.text(f"CTYPE{axis + 1}")[:4] for axis in (wcs.wcs.lng, wcs.wcs.lat)]
    for frame, types_in_frame in _AXIS_TYPES.items():
        if axis_types[0] == types_in_frame[0]:
            metadata["frame"] = frame
    if "frame" not in metadata:
        metadata[_OTHER_AXIS_TYPES] = "".join(axis_types)

    # astropy has filled in the standard's defaults, such as FK4 for an equinox before 1984.
    if wcs.wcs.radesys not in ("", "ICRS"):
        system = equatorial_system(wcs.wcs.radesys, wcs.wcs.equinox)
        metadata[_SYSTEM] = system
        if metadata.get("frame") == "C" and not sky_frame(system):
            metadata["frame"] = system
    return metadata


def _other_axis(unit: fits.Unit, number: int, length: int) -> Axis:
    """An axis of a cube, such as Stokes parameter or frequency, by its number in FITS."""
    name = unit.text(f"CTYPE{number}").lower()
    if not name and number == 3 and length in (2, 3):  # pixell keeps Q and U, or I, Q and U, here.
        return Axis("axis3", length, role=STOKES)
    if not name or length > MOST_SAMPLES:
        return Axis(f"axis{number}", length)
    reference_value = _number(unit, f"CRVAL{number}", 0)
    reference_pixel = _number(unit, f"CRPIX{number}", 0)
    step = _step(unit, number)
    values = [reference_value + step * (pixel - reference_pixel) for pixel in range(1, length + 1)]
    if name == "stokes":
        labels = [_STOKES.get(round(value), f"{value:g}") for value in values]
        return Axis(name, length, labels, "names")
    return Axis(name, length, [f"{value:.12g}" for value in values])


def _step(unit: fits.Unit, number: int) -> float:
    """An axis has CDELT times its element of the matrix PC, or else an element of the matrix CD."""
    scale = _number(unit, f"CDELT{number}", 1)
    for keyword in (
        f"PC{number}_{number}",
        f"PC{number:02}_{number:02}",
        "PC" + f"{number:03}" * 2,
    ):
        if keyword in unit.header:
            return scale * _number(unit, keyword, 1)
    return _number(unit, f"CD{number}_{number}", 0) or scale


def _number(unit: fits.Unit, keyword: str, default: float) -> float:
    """Some writers put numbers in quotes."""
    try:
        value = float(unit.header.get(keyword, default))
    except (TypeError, ValueError):
        return default
    return value if np.isfinite(value) else default


def usual_arrangement(grid: Grid) -> Arrangement:
    """pixell's: from the south, with right ascension falling along a row."""
    return Arrangement.whole(grid, south_first=True, westwards=True)


def wcs_cards(arrangement: Arrangement, metadata: Mapping[str, Any]) -> dict[str, Any]:
    """The header cards that place an array."""
    latitudes, longitudes = arrangement.degrees()
    grid = arrangement.grid
    assert grid._circle
    steps_round_meridian, _ = grid._circle
    longitude_step = (-360 if arrangement.westwards else 360) / grid.longitudes
    latitude_step = (360 if arrangement.south_first else -360) / steps_round_meridian

    # The projection reaches only 180 degrees each way from its reference point.
    reference = float(metadata.get(REFERENCE, np.inf))
    if np.abs(longitudes - reference).max() > 180 + 10**-_DECIMALS:
        reference = float(longitudes[len(longitudes) // 2])

    longitude_type, latitude_type = _axis_types(metadata)
    along_rows = _axis_cards(1, longitude_type, reference, longitude_step, longitudes[0])
    along_columns = _axis_cards(2, latitude_type, 0.0, latitude_step, latitudes[0])
    return along_rows | along_columns | _system_cards(metadata)


def _axis_types(metadata: Mapping[str, Any]) -> tuple[str, str]:
    """A frame that is not of the sky gets the axes that it came with, or else RA and DEC."""
    frame = metadata.get("frame")
    original = metadata.get(_OTHER_AXIS_TYPES)
    if original and not sky_frame(frame) and not system_and_equinox(frame):
        return original[:4], original[4:]
    return _AXIS_TYPES[sky_frame(frame) or "C"]


def _system_cards(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """RADESYS and EQUINOX, without which equatorial and ecliptic axes are those of the ICRS."""
    frame = metadata.get("frame")
    original = metadata.get(_SYSTEM)
    still_holds = sky_frame(frame) == "E" or sky_frame(frame) == sky_frame(original) == "C"
    system = system_and_equinox(original if still_holds else frame)
    if not system:
        return {}
    name, equinox = system
    return {"RADESYS": name, "EQUINOX": equinox}


def _axis_cards(
    number: int, axis_type: str, reference: float, step: float, first: float
) -> dict[str, Any]:
    """The reference point, the step and the first pixel's coordinate are in degrees."""
    return {
        f"CTYPE{number}": f"{axis_type}-CAR",
        f"CUNIT{number}": "deg",
        f"CRVAL{number}": reference,
        f"CDELT{number}": step,
        f"CRPIX{number}": round(float(1 + (reference - first) / step), _DECIMALS),
    }
