"""The header of a coefficient file of S2DW 1.1, the authors' Fortran code. Root only."""

import gzip
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import FilterBank, Wavelets

from . import fits_masks
from .header import Header
from .old_masking import DIPOLE_ENTRY, ZEROS_ENTRY, take_old_masking
from .stored_masks import MaskLayout

# The metadata that these formats keep, and the keyword of each in a FITS header.
KEYWORDS = {"units": "BUNIT", "frame": "COORDSYS", "nside": "MAPNSIDE", "masked_pixels": "MASKEDPX"}
READ_KEYWORDS = KEYWORDS | {ZEROS_ENTRY: "MASKED", DIPOLE_ENTRY: "REMOVED"}
# The primary unit, and the real and imaginary images of the scaling part.
UNITS_BEFORE_DEPTHS = 3


def is_s2dw(units: list[fits.Unit]) -> bool:
    return bool(units) and "BLSCOEFF" in units[0].header


def s2dw_description(wavelets: Wavelets) -> Description:
    """What S2DW would compute with these parameters."""
    parameters = (wavelets.band_limit, wavelets.azimuthal_band_limit, wavelets.alpha)
    return Description(Wavelets(*parameters, wavelets.max_depth, kernel="s2dw"), "s2dw")


def require_writable(description: Description, precision: str) -> None:
    bank = description.wavelets
    if precision != "double":
        raise S2dwError(
            "S2DW's formats hold only double precision; write .h5, or leave out `precision`"
        )
    if description.parts > 1 or not isinstance(bank, Wavelets):
        raise S2dwError("S2DW's formats hold only a real signal and its own wavelets")
    if description != s2dw_description(bank):
        raise S2dwError(
            "S2DW's formats need its grid and kernel: analyse with `grid='s2dw'` and "
            "`kernel='s2dw'`, or use s2dw-mpi convert"
        )


def _image(name: str, shape: tuple[int, ...]) -> tuple[bytes, int]:
    cards = {"XTENSION": "IMAGE", "BITPIX": -64, **fits.axis_cards(shape)}
    header = fits.header_bytes(cards | {"PCOUNT": 0, "GCOUNT": 1, "EXTNAME": name})
    return header, 8 * int(np.prod(shape))


def create(path: Path, description: Description) -> dict[int, Extent]:
    bank = description.wavelets
    scaling_limit = len(bank.scaling)
    cards = {
        "J": bank.max_depth,
        "B": bank.band_limit,
        "N": bank.azimuthal_band_limit,
        "BLSCOEFF": scaling_limit,
        "ALPHA": bank.attributes["alpha"],
        **{keyword: description.metadata.get(name) for name, keyword in KEYWORDS.items()},
    }
    units = [(fits.primary_header(cards, bitpix=-64), 0)]
    for name in ("SCOEFF_REAL", "SCOEFF_IMAG"):
        units.append(_image(name, (scaling_limit, scaling_limit)))
    units += [_image("WAV", description.shape(depth)) for depth in bank.depths]
    offsets = fits.lay_out(path, units)[UNITS_BEFORE_DEPTHS:]
    return {j: Extent(None, offset, ">f8") for j, offset in zip(bank.depths, offsets, strict=True)}


def square_of(bank: FilterBank, scaling: np.ndarray) -> np.ndarray:
    """S2DW keeps f_lm itself, as [m, l], and applies Phi^2 at synthesis."""
    size = len(bank.scaling)
    m, l = np.triu_indices(size)
    factors = bank.scaling[l]
    can_divide = factors > 1e-290
    square = np.zeros((size, size), complex)
    square[m, l] = np.divide(scaling[0], factors, out=square[m, l], where=can_divide)
    return square


def scaling_of(bank: FilterBank, square: np.ndarray) -> np.ndarray:
    m, l = np.triu_indices(len(square))
    return (square[m, l] * bank.scaling[l])[None]


def reserve_masks(
    path: Path, description: Description, sky_grid: Grid | None, *, has_kept: bool
) -> MaskLayout:
    """Makes room for the masks after the last depth."""
    last = fits.read_units(path)[UNITS_BEFORE_DEPTHS + description.wavelets.max_depth]
    end = last.offset + fits.padded(last.size)
    return fits_masks.append(path, end, description, sky_grid, has_kept=has_kept)


def finish(
    path: Path, description: Description, scaling: np.ndarray, checksums: Mapping[Extent, str]
) -> None:
    """Writes the scaling part. The format has no checksums."""
    square = square_of(description.wavelets, scaling)
    scaling_units = fits.read_units(path)[1:UNITS_BEFORE_DEPTHS]
    with path.open("r+b") as file:
        for unit, part in zip(scaling_units, (square.real, square.imag), strict=True):
            file.seek(unit.offset)
            file.write(part.astype(">f8").tobytes())


def read(path: Path, units: list[fits.Unit]) -> Header:
    cards = units[0].header
    try:
        bank = Wavelets(cards["B"], cards["N"], cards["ALPHA"], cards["J"], kernel="s2dw")
    except (KeyError, S2dwError) as error:
        raise S2dwError(f"{path} has a bad S2DW header: {error}") from error
    metadata = {name: cards[key] for name, key in READ_KEYWORDS.items() if key in cards}
    old_masking = take_old_masking(path, metadata, 1)
    description = Description(bank, "s2dw", metadata=metadata)
    _require_images(path, units, description)

    extents = {}
    for depth in bank.depths:
        extents[depth] = Extent(None, units[UNITS_BEFORE_DEPTHS + depth].offset, ">f8")
    scaling = scaling_of(bank, _read_square(path, units[1], units[2]))
    masks = fits_masks.read(path, units, description)
    return Header(description, scaling, extents, None, masks, old_masking)


def _require_images(path: Path, units: list[fits.Unit], description: Description) -> None:
    size = len(description.wavelets.scaling)
    expected: list[tuple[int, ...]] = [(size, size), (size, size)]
    expected += [description.shape(depth) for depth in description.wavelets.depths]
    images = units[1 : len(expected) + 1]
    shapes = [unit.shape for unit in images if unit.header["BITPIX"] == -64]
    if shapes != expected:
        raise S2dwError(
            f"{path} is truncated or damaged: its images of doubles have shapes {shapes}, "
            f"and its header calls for {expected}"
        )


def _read_square(path: Path, real_unit: fits.Unit, imaginary_unit: fits.Unit) -> np.ndarray:
    count = math.prod(real_unit.shape)
    with fits.open_bytes(path) as file:
        if isinstance(file, gzip.GzipFile):
            raise S2dwError(f"{path} is compressed; gunzip it, so that each rank can read its part")
        real = fits.read_exactly(file, path, real_unit.offset, ">f8", count)
        imaginary = fits.read_exactly(file, path, imaginary_unit.offset, ">f8", count)
    return np.reshape(real + 1j * imaginary, real_unit.shape)
