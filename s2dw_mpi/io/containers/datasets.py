"""Lists the variables of each kind of file that holds arrays, without reading their values."""

import math
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Ranks
from s2dw_mpi.parallel.resources import require_memory

from . import fits, hdf5
from .npy import npy_array
from .variables import Dataset, Index, Variable

_DAMAGE = (ValueError, TypeError, IndexError, KeyError, EOFError, OverflowError, zlib.error)
_NOT_NUMBERS = ("char", "cell", "struct", "sparse", "object", "function", "opaque")


def _plain(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """netCDF stores a number as an array of one."""
    found = hdf5.plain_values(attributes).items()
    return {k.lower(): v[0] if isinstance(v, tuple) and len(v) == 1 else v for k, v in found}


def _dataset(variables: list[Variable], attributes: Mapping[str, Any] | None = None) -> Dataset:
    return Dataset({variable.name: variable for variable in variables}, _plain(attributes or {}))


class _Remapped:
    """Maps the file afresh for each slice, which lets go of the pages that have been read."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __getitem__(self, index: Index) -> np.ndarray:
        return npy_array(self._path)[index]


def _open_npy(path: Path) -> Any:
    array = npy_array(path)
    return nullcontext(_Remapped(path) if isinstance(array, np.memmap) else array)


def npy_dataset(path: Path) -> Dataset:
    array, opener = npy_array(path), partial(_open_npy, path)
    return _dataset(
        [Variable(path=path, name="", shape=array.shape, dtype=array.dtype, opener=opener)]
    )


class _MatlabArray:
    """MATLAB 7.3 writes HDF5 with the axes reversed, and complex numbers as pairs."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self.shape = node.shape[::-1]
        self.dtype = np.dtype(complex) if node.dtype.names == ("real", "imag") else node.dtype

    def __getitem__(self, index: Index) -> np.ndarray:
        values = self._node[index[::-1]].T
        return values["real"] + 1j * values["imag"] if self._node.dtype.names else values


def _as_stored(node: Any) -> Any:
    return _MatlabArray(node) if "MATLAB_class" in node.attrs else node


@contextmanager
def _open_hdf5(path: Path, name: str) -> Iterator[Any]:
    with hdf5.readable(path) as file:
        yield _as_stored(file[name])


def hdf5_dataset(path: Path) -> Dataset:
    variables = []

    def add(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or node.shape is None or name.startswith("#refs#"):
            return
        attributes, array = _plain(node.attrs), _as_stored(node)
        bare_dimension = str(attributes.get("name")).startswith("This is a netCDF dimension")
        if bare_dimension or attributes.get("matlab_class") in _NOT_NUMBERS:
            return
        scales = [name] if node.is_scale else [a[0].name[1:] for a in node.dims if len(a)]
        if not node.shape:  # such as a keyword of pixell's
            attributes |= _plain({"value": node[()]})
        variables.append(
            Variable(
                path=path,
                name=name,
                shape=array.shape,
                dtype=array.dtype,
                opener=partial(_open_hdf5, path, name),
                dimensions=tuple(scales) if len(scales) == node.ndim else (),
                attributes=attributes,
            )
        )

    with hdf5.readable(path) as file:
        file.visititems(add)
        return _dataset(variables, file.attrs)


@contextmanager
def _open_netcdf(path: Path) -> Iterator[Any]:
    from scipy.io import netcdf_file

    try:
        with (
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
            path.open("rb") as raw,
            netcdf_file(raw, mmap=True) as file,
        ):
            yield file
    except _DAMAGE as error:
        raise S2dwError(f"{path} is truncated or damaged: {error}") from error


class _NetcdfArray:
    """Like `_Remapped`, for a variable of a classic netCDF file."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self._name = path, name

    def __getitem__(self, index: Index) -> np.ndarray:
        with _open_netcdf(self._path) as file:
            return np.array(file.variables[self._name].data[index])


def netcdf_dataset(path: Path) -> Dataset:
    with _open_netcdf(path) as file:
        variables = [
            Variable(
                path=path,
                name=name,
                shape=node.data.shape,
                dtype=node.data.dtype,
                opener=partial(nullcontext, _NetcdfArray(path, name)),
                dimensions=node.dimensions,
                attributes=_plain(node._attributes),
            )
            for name, node in file.variables.items()
        ]
        return _dataset(variables, file._attributes)


def _call_matlab(reader: str, path: Path, **options: Any) -> Any:
    import scipy.io

    try:
        with path.open("rb") as file:
            return getattr(scipy.io, reader)(file, **options)
    except (*_DAMAGE, OSError, scipy.io.matlab.MatReadError) as error:
        raise S2dwError(f"{path} is truncated or damaged: {error}") from error


def _open_matlab(path: Path, name: str) -> Any:
    return nullcontext(_call_matlab("loadmat", path, variable_names=[name])[name])


def matlab_dataset(path: Path) -> Dataset:
    """MATLAB 5 to 7. Its variables are compressed, so each is read whole."""
    variables = []
    for name, shape, kind in _call_matlab("whosmat", path):
        if kind not in _NOT_NUMBERS:
            size, opener = 16 * math.prod(shape), partial(_open_matlab, path, name)
            require_memory(Ranks(), f"reading {name} of {path}", lambda _, size=size: size)  # type: ignore[misc]
            with opener() as array:  # only its values tell whether it is complex
                dtype = array.dtype
            variables.append(
                Variable(path=path, name=name, shape=shape, dtype=dtype, opener=opener)
            )
    return _dataset(variables)


def image_variable(path: Path, units: list[fits.Unit], number: int) -> Variable:
    """A FITS image, with its keywords under the names that netCDF has for them."""
    unit = units[number]
    names = {
        "BSCALE": "scale_factor",
        "BZERO": "add_offset",
        "BLANK": "_fillvalue",
        "BUNIT": "units",
    }
    bits = unit.integer(path, "ZBITPIX" if "ZIMAGE" in unit.header else "BITPIX", -64, 64)
    if bits not in (8, 16, 32, 64, -32, -64):
        raise S2dwError(f"{path} is damaged: it has BITPIX = {bits}")
    return Variable(
        path=path,
        name=unit.text("EXTNAME"),
        shape=unit.image_shape,
        dtype=np.dtype("u1" if bits == 8 else f"{'i' if bits > 0 else 'f'}{abs(bits) // 8}"),
        opener=partial(fits.open_image, path, number),
        attributes={name: unit.header[key] for key, name in names.items() if key in unit.header},
    )
