"""Tells what kind of file this is from its first bytes, never from its name."""

import gzip
from pathlib import Path

import h5py

from s2dw_mpi.errors import S2dwError

from .fits import open_bytes

_SIGNATURES = {
    b"SIMPLE  ": "fits",
    b"\x93NUMPY": "npy",
    b"\x89HDF": "hdf5",
    b"MATLAB 7.3": "hdf5",
    b"MATLAB 5.0": "matlab",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
}
_UNREADABLE = {
    b"PK\x03\x04": "a zip or .npz archive; unpack it, and give one of its files",
    b"CDF\x05": "netCDF's CDF-5 variant; convert it with nccopy -k nc4",
    b"GRIB": "GRIB; convert it to netCDF, as with cdo -f nc4 copy",
    b"\x0e\x03\x13\x01": "HDF4; convert it with h4toh5",
    b"version https://git-lfs": "a Git LFS pointer, and not the data; fetch them with git lfs pull",
    b"# Created by Octave": "in Octave's text format; save it with -v7",
    b"<!DOCTYPE html": "a web page, so its download may have failed",
}
START_BYTES = 512


def first_bytes(path: Path) -> bytes:
    """Returns the start of a file, decompressed if it is gzipped.

    Raises:
        S2dwError: If there is no such file.
    """
    if not path.exists():
        raise S2dwError(f"{path} does not exist")
    if path.is_dir():
        raise S2dwError(f"{path} is a folder, not a regular file; name one of the files in it")
    if not path.is_file():
        raise S2dwError(f"{path} is not a regular file")
    with open_bytes(path) as file:
        return file.read(START_BYTES)


def container(path: Path) -> str:
    """Tells the kind of a file.

    Returns:
        One of "fits", "npy", "hdf5", "netcdf" (the classic format), "matlab", "binary" and "text".

    Raises:
        S2dwError: If the file is absent or empty, or is of a kind that must first be converted.
    """
    start = first_bytes(path)
    if not start:
        raise S2dwError(f"{path} is empty")
    for signature, what in _UNREADABLE.items():
        if start.startswith(signature):
            raise S2dwError(f"{path} is {what}")
    kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)
    with open_bytes(path) as file:
        if kind in ("hdf5", "netcdf", "matlab") and isinstance(file, gzip.GzipFile):
            raise S2dwError(f"{path} is compressed; gunzip it, so that each rank can read its part")
    if kind:
        return kind
    if h5py.is_hdf5(path):  # Its signature may follow a block of the user's.
        return "hdf5"
    # No encoding of text has four zeros in a row, and the double of a whole number does.
    return "binary" if bytes(4) in start else "text"
