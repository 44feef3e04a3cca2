"""Images in the plate carree projection (CAR), as ACT and the Simons Observatory publish them."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.datasets import image_variable
from s2dw_mpi.io.containers.variables import Dataset, Variable
from s2dw_mpi.io.signals.arrangement import MOST_SAMPLES, Arrangement, locate
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import map_loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.io.signals.stacks import Axis, Stack, choose_columns
from s2dw_mpi.sphere import Grid

from .healpix_fits import described, sign_convention

GRIDS = ("equiangular", "s2dw", "pole-to-pole", "driscoll-healy")
# In metadata, marks a map that came as CAR, and keeps its CRVAL.
REFERENCE = "map_car_longitude"
_AXES = {"C": ("RA--", "DEC-"), "G": ("GLON", "GLAT"), "E": ("ELON", "ELAT")}
_STOKES = {1: "I", 2: "Q", 3: "U", 4: "V"}


def probe(reading: Reading, units: list[fits.Unit]) -> Loader:
    images = [i for i, unit in enumerate(units) if unit.image_shape]
    located = [i for i in images if "CTYPE2" in units[i].header and len(units[i].image_shape) > 1]
    if not located:
        sizes = [" x ".join(map(str, units[i].image_shape)) for i in images]
        holds = (
            f"an image of {sizes[0]} pixels and no WCS" if sizes else "no data, so may be truncated"
        )
        raise S2dwError(
            f"{reading.path} holds {holds}; expected a CAR image, or a table with a HEALPix map "
            "or a_lm"
        )
    number = located[0]
    if len(located) > 1:  # `field` then chooses the image, and not a plane in it
        names = [units[i].text("EXTNAME") for i in located]
        number = located[replace(reading, spin=None).choose_fields(names)[0]]
        reading = replace(reading, field=None)
    return _loader(reading, units[number], image_variable(reading.path, units, number))


def probe_hdf5(reading: Reading, dataset: Dataset) -> Loader | None:
    """pixell keeps each keyword as a dataset of the group `wcs`."""
    variables = dataset.variables
    header = {
        n[4:]: v.attributes.get("value") for n, v in variables.items() if n.startswith("wcs/")
    }
    if "CTYPE2" not in header or "data" not in variables or len(variables["data"].shape) < 2:
        return None
    return _loader(reading, fits.Unit(header, 0), variables["data"])


def _loader(reading: Reading, unit: fits.Unit, image: Variable) -> Loader:
    from astropy.io.fits import Header
    from astropy.wcs import WCS

    path, last = reading.path, len(image.shape) - 1
    try:
        with warnings.catch_warnings(action="ignore"):
            cards = {k: v for k, v in unit.header.items() if k and k not in ("COMMENT", "HISTORY")}
            wcs = WCS(Header(cards | fits.axis_cards(image.shape))).celestial
            wcs.wcs.set()
    except (ValueError, KeyError, TypeError, MemoryError) as error:
        raise S2dwError(
            f"{path} has a WCS that cannot be read: {' '.join(str(error).split())}"
        ) from error
    kinds = [unit.text("CTYPE1"), unit.text("CTYPE2")]
    if not all(kind.endswith("-CAR") for kind in kinds) or wcs.naxis != 2:
        raise S2dwError(
            f"{path} has the axes {' and '.join(kinds)}; reproject it to CAR or HEALPix"
        )
    if max(image.shape[-2:]) > MOST_SAMPLES:
        raise S2dwError(f"{path} claims an image of shape {image.shape}, which is too large")

    east, north, steps = wcs.wcs.lng, wcs.wcs.lat, np.diag(wcs.pixel_scale_matrix)
    # Rows are rings only if the coordinates are linear in the pixels.
    offsets = np.array([[20.0, 10.0], [-30.0, -20.0]])
    misses = wcs.wcs_pix2world(wcs.wcs.crpix + offsets / steps, 1) - wcs.wcs.crval - offsets
    if not np.abs((misses + 180) % 360 - 180).max() < 1e-7:
        raise S2dwError(
            f"{path} is a tilted or turned CAR image, whose rows are not at constant latitude; "
            "reproject it with a reference point on the equator"
        )
    longitudes, latitudes = (
        wcs.wcs.crval[i] + steps[i] * (np.arange(image.shape[last - i]) + 1 - wcs.wcs.crpix[i])
        for i in (east, north)
    )
    arrangement = locate(path, np.radians(90 - latitudes), np.radians(longitudes), reading.map_grid)

    others = {i: _axis(unit, last + 1 - i, n) for i, n in enumerate(image.shape[:-2])}
    stack = Stack(image, (last - north, last - east), others)
    _, columns = choose_columns(reading, [stack], "SPIN" in unit.header)
    details = described(path, unit, len(columns))
    frame = {name: frame for frame, (name, _) in _AXES.items()}.get(kinds[east][:4])
    own = {REFERENCE: float(wcs.wcs.crval[east])} | ({"frame": frame} if frame else {})
    details["metadata"] = own | arrangement.metadata | details["metadata"]
    # FITS defines its STOKES axis by the IAU's convention, and pixell reads it so.
    usual = "iau" if any(axis.name == "stokes" for axis in others.values()) else "cosmo"
    return map_loader(
        reading,
        arrangement.grid,
        columns,
        convention=sign_convention(unit),
        usual_convention=usual,
        **details,
    )


def _axis(unit: fits.Unit, number: int, length: int) -> Axis:
    name = unit.text(f"CTYPE{number}").lower()
    if not name or length > MOST_SAMPLES:
        return Axis(f"axis{number}", length)
    value, step, pixel = (
        unit.header.get(f"{key}{number}", 1) for key in ("CRVAL", "CDELT", "CRPIX")
    )
    values = [value + step * (i + 1 - pixel) for i in range(length)]
    if name == "stokes":
        return Axis(name, length, [_STOKES.get(round(v), f"{v:g}") for v in values], "names")
    return Axis(name, length, [f"{v:.12g}" for v in values])


def usual_arrangement(grid: Grid) -> Arrangement:
    """pixell's: from the south, with right ascension falling along a row."""
    return Arrangement.whole(grid, south_first=True, westwards=True)


def wcs_cards(arrangement: Arrangement, metadata: Mapping[str, Any]) -> dict[str, Any]:
    latitudes, longitudes = arrangement.degrees()
    grid = arrangement.grid
    assert grid._circle
    across = (-360 if arrangement.westwards else 360) / grid.longitudes
    up = (360 if arrangement.south_first else -360) / grid._circle[0]
    # The projection reaches 180 degrees each way from its reference point.
    reference = float(metadata.get(REFERENCE, np.inf))
    if np.abs(longitudes - reference).max() > 180 + 1e-9:
        reference = float(longitudes[len(longitudes) // 2])
    frame = str(metadata.get("frame", "C")).upper()
    names = _AXES.get("C" if frame.startswith("EQ") else frame[:1], _AXES["C"])
    pixels = 1 + (reference - longitudes[0]) / across, 1 - latitudes[0] / up
    cards: dict[str, Any] = {}
    for i, row in enumerate(zip(names, (reference, 0.0), (across, up), pixels, strict=True), 1):
        cards |= {f"CTYPE{i}": f"{row[0]}-CAR", f"CUNIT{i}": "deg", f"CRVAL{i}": row[1]}
        cards |= {f"CDELT{i}": row[2], f"CRPIX{i}": round(float(row[3]), 9)}
    return cards
