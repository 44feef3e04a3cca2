"""How this package reads and writes HDF5, whatever the file holds. None of it is collective."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.storage.rows import Extent


def put_attributes(node: Any, attributes: Mapping[str, Any]) -> None:
    """Sets attributes. Strings get a fixed length, as parallel HDF5 cannot write the other kind."""
    for name, value in attributes.items():
        if isinstance(value, str):
            text = value.encode(errors="backslashreplace").replace(b"\0", b"\\0")
            value = np.array(text, h5py.string_dtype("utf-8", max(1, len(text))))
        node.attrs[name] = value


def get_attributes(node: Any) -> dict[str, Any]:
    """Returns the attributes of a file, a group or a dataset, as `plain_values` does."""
    return plain_values(node.attrs)


def plain_values(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Returns attributes as Python's text, numbers and tuples. Other kinds are left out."""
    values = {}
    for name, value in attributes.items():
        array = np.asarray(value)
        if array.ndim > 1:
            continue
        if array.dtype.kind in "biufSU" or all(isinstance(item, str) for item in array.flat):
            values[name] = _plain(array.tolist())
    return values


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_plain, value))
    return value.decode(errors="replace") if isinstance(value, bytes) else value


@contextmanager
def writable(path: Path, mode: str) -> Iterator[Any]:
    """Opens a file that exists, to start it afresh (mode "w") or to change it ("r+").

    It goes through a Python file, so that HDF5 takes no lock. The format is that of HDF5 1.8, which
    has checksums of its own metadata.
    """
    with path.open("r+b") as raw:
        if mode == "w":
            raw.truncate(0)
        with h5py.File(raw, mode, libver=("v108", "v108")) as file:
            yield file


@contextmanager
def readable(path: Path) -> Iterator[Any]:
    """Opens a file for reading.

    Raises:
        S2dwError: In place of whatever h5py raises, within the context, on a bad or locked file.
    """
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


def reserving_properties() -> Any:
    """Returns the properties by which a new dataset gets its place at once, and is not filled."""
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plist.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    plist.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return plist


def reserve(group: Any, name: str, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    """Returns a new, contiguous dataset that has its place in the file, and is not filled."""
    plist = reserving_properties()
    kind = h5py.h5t.py_create(dtype.newbyteorder("<"))
    space = h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(group.id, name.encode(), kind, space, dcpl=plist))


def offsets_of(dataset: Any) -> np.ndarray:
    """Returns where each chunk of a reserved dataset begins, in the order of its axes.

    A contiguous dataset counts as one chunk.
    """
    if dataset.chunks is None:
        return np.array([dataset.id.get_offset()])
    chunks: list[Any] = []
    if hasattr(dataset.id, "chunk_iter"):
        dataset.id.chunk_iter(chunks.append)
    else:  # An older HDF5 searches its whole index for each chunk.
        chunks += map(dataset.id.get_chunk_info, range(dataset.id.get_num_chunks()))
    chunks.sort(key=lambda chunk: chunk.chunk_offset)
    return np.array([chunk.byte_offset for chunk in chunks])


def extent_of(dataset: Any) -> Extent:
    """Returns where a dataset lies. It has an offset only if it is in one piece in this file."""
    is_contiguous = dataset.chunks is None and dataset.external is None and not dataset.is_virtual
    offset = dataset.id.get_offset() if is_contiguous else None
    return Extent(dataset.name, offset, dataset.dtype.str)


def attach_scales(dataset: Any, scales: Mapping[str, np.ndarray]) -> None:
    """Stores the coordinates of each axis, in order, beside a dataset as its dimension scales."""
    for axis, (name, values) in enumerate(scales.items()):
        scale = dataset.parent.create_dataset(name, data=values)
        scale.make_scale(name)
        dataset.dims[axis].attach_scale(scale)


def require_version(path: Path, attributes: Mapping[str, Any], newest: int) -> None:
    """Raises `S2dwError` if a file's format is later than the `newest` that can be read."""
    if attributes["format_version"] not in range(1, newest + 1):
        raise S2dwError(
            f"{path} has format version {attributes['format_version']}, and this release "
            f"reads up to version {newest}; upgrade s2dw_mpi"
        )
