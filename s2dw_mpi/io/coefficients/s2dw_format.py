"""The header of a coefficient file of S2DW 1.1, the authors' Fortran code. Root only."""

import gzip
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .header import Header

KEYWORDS = {"units": "BUNIT", "frame": "COORDSYS", "nside": "MAPNSIDE"}
KEYWORDS |= {
    "masked": "MASKED",
    "masked_pixels": "MASKEDPX",
    "removed_monopole_and_dipole": "REMOVED",
}


def is_s2dw(units: list[fits.Unit]) -> bool:
    return bool(units) and "BLSCOEFF" in units[0].header


def s2dw_description(wavelets: Wavelets) -> Description:
    """What S2DW would compute with these parameters."""
    parameters = (wavelets.band_limit, wavelets.azimuthal_band_limit, wavelets.alpha)
    return Description(Wavelets(*parameters, wavelets.max_depth, kernel="s2dw"), "s2dw")


def require_writable(description: Description) -> None:
    bank = description.wavelets
    if description.parts > 1 or not isinstance(bank, Wavelets):
        raise S2dwError("S2DW's formats hold only a real signal and its own wavelets")
    if description != s2dw_description(bank):
        raise S2dwError(
            "S2DW's formats need its grid and kernel: analyse with --grid s2dw --kernel s2dw, "
            "or use s2dw-mpi convert"
        )


def _image(name: str, shape: tuple[int, ...]) -> tuple[bytes, int]:
    cards = {"XTENSION": "IMAGE", "BITPIX": -64, **fits.axis_cards(shape)}
    header = fits.header_bytes(cards | {"PCOUNT": 0, "GCOUNT": 1, "EXTNAME": name})
    return header, 8 * int(np.prod(shape))


def create(path: Path, description: Description) -> dict[int, Extent]:
    bank, low = description.wavelets, len(description.wavelets.scaling)
    cards = {
        "J": bank.max_depth,
        "B": bank.band_limit,
        "N": bank.azimuthal_band_limit,
        "BLSCOEFF": low,
        "ALPHA": bank.attributes["alpha"],
        **{keyword: description.metadata.get(name) for name, keyword in KEYWORDS.items()},
    }
    units = [(fits.primary_header(cards, bitpix=-64), 0)]
    units += [_image(name, (low, low)) for name in ("SCOEFF_REAL", "SCOEFF_IMAG")]
    units += [_image("WAV", description.shape(depth)) for depth in bank.depths]
    offsets = fits.lay_out(path, units)[3:]
    return {j: Extent(None, offset, ">f8") for j, offset in zip(bank.depths, offsets, strict=True)}


def square_of(bank: FilterBank, scaling: np.ndarray) -> np.ndarray:
    """S2DW keeps f_lm itself, as [m, l], and applies Phi^2 at synthesis."""
    kept = bank.scaling
    m, l = np.triu_indices(len(kept))
    square = np.zeros((len(kept), len(kept)), complex)
    square[m, l] = np.divide(scaling[0], kept[l], out=square[m, l], where=kept[l] > 1e-290)
    return square


def scaling_of(bank: FilterBank, square: np.ndarray) -> np.ndarray:
    m, l = np.triu_indices(len(square))
    return (square[m, l] * bank.scaling[l])[None]


def finish(
    path: Path, description: Description, scaling: np.ndarray, checksums: Mapping[int, str]
) -> None:
    """The format has no checksums."""
    square, units = square_of(description.wavelets, scaling), fits.read_units(path)
    with path.open("r+b") as file:
        for unit, part in zip(units[1:3], (square.real, square.imag), strict=True):
            file.seek(unit.offset)
            file.write(part.astype(">f8").tobytes())


def read(path: Path, units: list[fits.Unit]) -> Header:
    header = units[0].header
    try:
        parameters = header["B"], header["N"], header["ALPHA"], header["J"]
        bank = Wavelets(*parameters, kernel="s2dw")
    except (KeyError, S2dwError) as error:
        raise S2dwError(f"{path} has a bad S2DW header: {error}") from error
    metadata = {name: header[keyword] for name, keyword in KEYWORDS.items() if keyword in header}
    description, low = Description(bank, "s2dw", metadata=metadata), len(bank.scaling)

    expected = [(low, low)] * 2 + [description.shape(depth) for depth in bank.depths]
    found = [unit.shape for unit in units[1 : len(expected) + 1] if unit.header["BITPIX"] == -64]
    if found != expected:
        raise S2dwError(
            f"{path} is truncated or damaged: its images of doubles have shapes {found}, "
            f"and its header calls for {expected}"
        )
    with fits.open_bytes(path) as file:
        if isinstance(file, gzip.GzipFile):
            raise S2dwError(f"{path} is compressed; gunzip it, so that each rank can read its part")
        real, imaginary = (
            fits.read_exactly(file, path, u.offset, ">f8", low**2) for u in units[1:3]
        )
    scaling = scaling_of(bank, (real + 1j * imaginary).reshape(low, low))
    extents = {j: Extent(None, units[3 + j].offset, ">f8") for j in bank.depths}
    return Header(description, scaling, extents, None)
