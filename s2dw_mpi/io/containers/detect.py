"""Tells what kind of file this is from its first bytes, never from its name."""

import gzip
from pathlib import Path

import h5py

from s2dw_mpi.errors import S2dwError

from .fits import open_bytes


def container(path: Path) -> str:
    """One of "hdf5", "fits", "npy" and "text"."""
    if not path.exists():
        raise S2dwError(f"{path} does not exist")
    if not path.is_file():
        raise S2dwError(f"{path} is not a regular file")
    with open_bytes(path) as file:
        start, compressed = file.read(512), isinstance(file, gzip.GzipFile)
    if not start:
        raise S2dwError(f"{path} is empty")
    if start.startswith(b"SIMPLE  "):
        return "fits"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"\x89HDF") and compressed:
        raise S2dwError(f"{path} is compressed; gunzip it, so that each rank can read its part")
    if start.startswith(b"\x89HDF") or h5py.is_hdf5(path):
        return "hdf5"
    if start.startswith(b"PK\x03\x04"):
        raise S2dwError(f"{path} is a zip or .npz archive; unpack it, and give one of its files")
    return "text"
