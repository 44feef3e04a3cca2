"""How this package reads and writes HDF5, whatever the file holds. Root only."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.storage.rows import Extent


def put_attributes(node: Any, attributes: Mapping[str, Any]) -> None:
    """Strings have a fixed length, because parallel HDF5 cannot write the other kind."""
    for name, value in attributes.items():
        if isinstance(value, str):
            text = value.encode(errors="backslashreplace").replace(b"\0", b"\\0")
            value = np.array(text, h5py.string_dtype("utf-8", max(1, len(text))))
        node.attrs[name] = value


def get_attributes(node: Any) -> dict[str, Any]:
    return plain_values(node.attrs)


def plain_values(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes as plain text, numbers and tuples. Other kinds are left out."""

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(plain, value))
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    arrays = {name: np.asarray(value) for name, value in attributes.items()}
    return {
        name: plain(array.tolist())
        for name, array in arrays.items()
        if array.ndim < 2
        and (array.dtype.kind in "biufSU" or all(isinstance(v, str) for v in array.flat))
    }


@contextmanager
def writable(path: Path, mode: str) -> Iterator[Any]:
    """Goes through a Python file, so HDF5 takes no lock. Format 1.8 checksums its own metadata."""
    with path.open("r+b") as raw:
        if mode == "w":
            raw.truncate(0)
        with h5py.File(raw, mode, libver=("v108", "v108")) as file:
            yield file


@contextmanager
def readable(path: Path) -> Iterator[Any]:
    """Turns what h5py raises on a bad file into one message."""
    try:
        with h5py.File(path, "r") as file:
            yield file
    except S2dwError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, IndexError) as error:
        reason = str(error).strip("'\"").splitlines()[0]
        if "lock" in reason.replace("block", ""):
            raise S2dwError(
                f"{path} could not be locked: another program is writing it, or this file system "
                "has no locks; in that case set HDF5_USE_FILE_LOCKING=FALSE"
            ) from error
        state = "truncated" if "truncated" in reason else "damaged"
        raise S2dwError(f"{path} is {state}: {reason}") from error


def reserve(group: Any, name: str, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    """A contiguous dataset that has its place in the file, and is not filled."""
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plist.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    plist.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    kind, space = h5py.h5t.py_create(dtype.newbyteorder("<")), h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(group.id, name.encode(), kind, space, dcpl=plist))


def extent_of(dataset: Any) -> Extent:
    plain = dataset.chunks is None and dataset.external is None and not dataset.is_virtual
    return Extent(dataset.name, dataset.id.get_offset() if plain else None, dataset.dtype.str)


def attach_scales(dataset: Any, scales: Mapping[str, np.ndarray]) -> None:
    for axis, (name, values) in enumerate(scales.items()):
        scale = dataset.parent.create_dataset(name, data=values)
        scale.make_scale(name)
        dataset.dims[axis].attach_scale(scale)


def require_version(path: Path, attributes: Mapping[str, Any], newest: int) -> None:
    if attributes["format_version"] not in range(1, newest + 1):
        raise S2dwError(
            f"{path} has format version {attributes['format_version']}, and this release "
            f"reads up to version {newest}; upgrade s2dw_mpi"
        )
