"""Lists the variables of each kind of file that holds arrays, without reading their values."""

import math
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Ranks
from s2dw_mpi.parallel.resources import require_memory

from . import fits, hdf5
from .npy import npy_array
from .variables import Dataset, Index, Variable, as_text

if TYPE_CHECKING:
    import xarray

# What scipy's readers raise on a bad file.
_DAMAGE = (ValueError, TypeError, IndexError, KeyError, EOFError, OverflowError, zlib.error)
COMPLEX_BYTES = 16
# The classes of MATLAB that hold no plain array.
_NOT_NUMBERS = ("char", "cell", "struct", "sparse", "object", "function", "opaque")
_TYPES_BY_BITPIX = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
# The names that netCDF's CF conventions have for the keywords of a FITS image.
_CF_NAMES = {
    "BSCALE": "scale_factor",
    "BZERO": "add_offset",
    "BLANK": "_fillvalue",
    "BUNIT": "units",
}
# The attributes that name a variable's bounds and its like. xarray may move them to its encoding.
XARRAY_LINKS = ("bounds", "climatology", "grid_mapping", "formula_terms")
# netCDF-4 and HDF5 keep their own records in these.
_HIDDEN_ATTRIBUTES = (
    "CLASS",
    "DIMENSION_LABELS",
    "NAME",
    "_NCProperties",
    "_Netcdf4Coordinates",
    "_Netcdf4Dimid",
    "_nc3_strict",
)


def _plain(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes by their names in lower case. netCDF stores a number as an array of one."""
    values = {}
    for name, value in hdf5.plain_values(attributes).items():
        is_single = isinstance(value, tuple) and len(value) == 1
        values[name.lower()] = value[0] if is_single else value
    return values


def _stored(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Those attributes that netCDF can hold and shows to its users, as text or typed numbers."""
    values: dict[str, Any] = {}
    for name, value in attributes.items():
        array = np.asarray(value)
        if name in _HIDDEN_ATTRIBUTES or array.ndim > 1 or not array.size:
            continue
        if isinstance(value, h5py.Empty):
            values[name] = ""
        elif array.dtype.kind in "biuf":
            values[name] = array.astype(netcdf_type(array.dtype)).squeeze()[()]
        elif all(isinstance(item, str | bytes) for item in array.flat):
            texts = [as_text(item) for item in array.flat]
            values[name] = texts[0] if len(texts) == 1 else texts
    return values


def netcdf_type(dtype: np.dtype) -> np.dtype:
    """Returns the nearest type of real numbers that netCDF has, in the machine's byte order."""
    if dtype.kind == "b":
        return np.dtype("i1")
    if dtype.kind == "f":
        return np.dtype("f4" if dtype.itemsize <= 4 else "f8")
    return dtype.newbyteorder("=")


def _dataset(variables: list[Variable], attributes: Mapping[str, Any] | None = None) -> Dataset:
    by_name = {variable.name: variable for variable in variables}
    return Dataset(by_name, _plain(attributes or {}), _stored(attributes or {}))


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
    """Returns the one array of a .npy file, as a variable with an empty name."""
    array = npy_array(path)
    opener = partial(_open_npy, path)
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
    """Returns the variables of an HDF5 file, which may be netCDF-4 or MATLAB 7.3.

    Raises:
        S2dwError: If the file is damaged or locked.
    """
    variables = []

    def add(name: str, node: Any) -> None:
        if _holds_array(name, node):
            variables.append(_hdf5_variable(path, name, node))

    with hdf5.readable(path) as file:
        file.visititems(add)
        return _dataset(variables, file.attrs)


def _holds_array(name: str, node: Any) -> bool:
    # MATLAB keeps the contents of its cells under #refs#.
    if not isinstance(node, h5py.Dataset) or node.shape is None or name.startswith("#refs#"):
        return False
    attributes = _plain(node.attrs)
    is_bare_dimension = str(attributes.get("name")).startswith("This is a netCDF dimension")
    return not is_bare_dimension and attributes.get("matlab_class") not in _NOT_NUMBERS


def _hdf5_variable(path: Path, name: str, node: Any) -> Variable:
    attributes = _plain(node.attrs)
    if not node.shape:  # A scalar, such as a keyword of pixell's.
        attributes |= _plain({"value": node[()]})
    if node.is_scale:
        dimensions = [name]
    else:
        dimensions = [scales[0].name.removeprefix("/") for scales in node.dims if len(scales)]
    array = _as_stored(node)
    return Variable(
        path=path,
        name=name,
        shape=array.shape,
        dtype=array.dtype,
        opener=partial(_open_hdf5, path, name),
        dimensions=tuple(dimensions) if len(dimensions) == node.ndim else (),
        attributes=attributes,
        stored_attributes=_stored(node.attrs),
        unlimited_axes=tuple(axis for axis, most in enumerate(node.maxshape) if most is None),
    )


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
        self._path = path
        self._name = name

    def __getitem__(self, index: Index) -> np.ndarray:
        with _open_netcdf(self._path) as file:
            return np.array(file.variables[self._name].data[index])


def netcdf_dataset(path: Path) -> Dataset:
    """Returns the variables of a classic netCDF file, or raises `S2dwError` if it is damaged."""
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
                stored_attributes=_stored(node._attributes),
                unlimited_axes=(0,) if node.isrec else (),
            )
            for name, node in file.variables.items()
        ]
        return _dataset(variables, file._attributes)


def held_variable(
    path: Path,
    name: str,
    array: np.ndarray,
    dimensions: tuple[str, ...] = (),
    attributes: Mapping[str, Any] | None = None,
) -> Variable:
    """Returns an array in memory as a variable. `path` is what messages call its owner."""
    return Variable(
        path=path,
        name=name,
        shape=array.shape,
        dtype=array.dtype,
        opener=partial(nullcontext, array),
        dimensions=dimensions,
        attributes=_plain(attributes or {}),
        stored_attributes=_stored(attributes or {}),
    )


def xarray_dataset(path: Path, data: "xarray.Dataset") -> Dataset:
    """Returns the variables of a dataset of xarray's, with times as the numbers of a file.

    Args:
        path: What messages call it.
        data: Its values are not read.
    """
    variables = []
    for name, array in _encoded_variables(data).items():
        attributes = dict(array.attrs)
        for link in XARRAY_LINKS:
            if link in array.encoding:
                attributes[link] = array.encoding[link]
        if name in data.data_vars:
            others = [str(each) for each in data[name].coords if each not in array.dims]
            attributes["coordinates"] = " ".join([attributes.get("coordinates", ""), *others])
        variables.append(
            Variable(
                path=path,
                name=str(name),
                shape=array.shape,
                dtype=array.dtype,
                opener=partial(nullcontext, array),
                dimensions=tuple(map(str, array.dims)),
                attributes=_plain(attributes),
                stored_attributes=_stored(attributes),
            )
        )
    return _dataset(variables, data.attrs)


def _encoded_variables(data: "xarray.Dataset") -> dict[Any, "xarray.Variable"]:
    """Bounds get the units of their times, since other programs read them in those."""
    encoded = {name: _with_times_encoded(variable) for name, variable in data.variables.items()}
    for times in list(encoded.values()):
        links = times.encoding | times.attrs
        name = links.get("bounds", links.get("climatology"))
        if not isinstance(name, str) or name not in encoded or "units" not in times.attrs:
            continue
        bounds = data.variables[name]
        if encoded[name].dtype != bounds.dtype:  # They were times too.
            bounds = bounds.copy(deep=False)
            scale = {key: links[key] for key in ("units", "calendar") if key in links}
            bounds.encoding = scale | {"dtype": np.dtype(float)}
            encoded[name] = _with_times_encoded(bounds)
            encoded[name].attrs |= scale  # CF asks for the same spelling, which xarray changes.
    return encoded


def _with_times_encoded(variable: "xarray.Variable") -> "xarray.Variable":
    """Dates and durations as numbers with units, and any other variable as it is."""
    from xarray.coders import CFDatetimeCoder, CFTimedeltaCoder

    if variable.dtype.kind not in "mMO" or not isinstance(variable.dtype, np.dtype):
        return variable
    try:
        return CFTimedeltaCoder().encode(CFDatetimeCoder().encode(variable))
    except TypeError:  # No file can hold cftime's dates with NaN among them, so they are no field.
        return variable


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
    """Returns the variables of a file of MATLAB 5 to 7. They are compressed, so each is read whole.

    Raises:
        S2dwError: If the file is damaged, or there is no memory for a variable.
    """
    variables = []
    for name, shape, kind in _call_matlab("whosmat", path):
        if kind not in _NOT_NUMBERS:
            variables.append(_matlab_variable(path, name, shape))
    return _dataset(variables)


def _matlab_variable(path: Path, name: str, shape: tuple[int, ...]) -> Variable:
    require_memory(Ranks(), f"reading {name} of {path}", lambda _: COMPLEX_BYTES * math.prod(shape))
    opener = partial(_open_matlab, path, name)
    with opener() as array:  # Only its values tell whether it is complex.
        dtype = array.dtype
    return Variable(path=path, name=name, shape=shape, dtype=dtype, opener=opener)


def image_variable(path: Path, units: list[fits.Unit], number: int) -> Variable:
    """Returns the image of a FITS unit, with its keywords under netCDF's names for them.

    Raises:
        S2dwError: If its header gives no valid type.
    """
    unit = units[number]
    bits = unit.integer(path, "ZBITPIX" if "ZIMAGE" in unit.header else "BITPIX", -64, 64)
    if bits not in _TYPES_BY_BITPIX:
        raise S2dwError(f"{path} is damaged: it has BITPIX = {bits}")
    attributes = {name: unit.header[key] for key, name in _CF_NAMES.items() if key in unit.header}
    return Variable(
        path=path,
        name=unit.text("EXTNAME"),
        shape=unit.image_shape,
        dtype=np.dtype(_TYPES_BY_BITPIX[bits]),
        opener=partial(fits.open_image, path, number),
        attributes=attributes,
    )
