"""SHTOOLS' binary forms of real harmonics: (2, B, B) arrays, netCDF files and .bshc files."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import columns as containers
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.io.containers.detect import first_bytes
from s2dw_mpi.io.containers.variables import Dataset, Variable
from s2dw_mpi.io.signals.alm_loaders import ArrayAlmLoader, Terms, degree_major
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.options import Reading
from s2dw_mpi.io.signals.real_harmonics import Convention, convention_of
from s2dw_mpi.sphere.alm import alm_size
from s2dw_mpi.wavelets.bank import MAX_BAND_LIMIT

from .alm_arrays import is_triangular
from .cf_grids import data_variables


def _planes(
    convention: Convention, size: int, index: np.ndarray, cosines: np.ndarray, sines: np.ndarray
) -> Terms:
    l, m = np.divmod(index, size)
    return l, m, convention.alm(l, m, cosines, sines)


def _complex_planes(
    convention: Convention, size: int, index: np.ndarray, plus: np.ndarray, minus: np.ndarray
) -> Terms:
    """Complex harmonics have the norm of the real ones with m = 0."""
    l, m = np.divmod(index, size)
    factors = convention.factors(l, m) * np.where(m == 0, 1, np.sqrt(2))
    return np.tile(l, 2), np.append(m, -m), np.append(factors * plus, factors * minus * (m > 0))


def _triangles(convention: Convention, size: int, index: np.ndarray, values: np.ndarray) -> Terms:
    """C_lm is at [l, m], and S_lm at [m - 1, l]."""
    row, column = np.divmod(index, size)
    is_sine = column > row
    l, m = np.where(is_sine, column, row), np.where(is_sine, row + 1, column)
    return l, m, convention.alm(l, m, values * ~is_sine, values * is_sine)


def _packed(
    convention: Convention, first: int, index: np.ndarray, cosines: np.ndarray, sines: np.ndarray
) -> Terms:
    l, m = degree_major(index + first)
    return l, m, convention.alm(l, m, cosines, sines)


def _is_pair_of_planes(reading: Reading, variable: Variable) -> bool:
    shape = variable.shape
    if len(shape) != 3 or shape[0] != 2 or not 1 < shape[1] == shape[2] <= MAX_BAND_LIMIT:
        return False
    return reading.input_kind is None and is_triangular(variable.column((1, 2)))


def probe(reading: Reading, dataset: Dataset) -> Loader | None:
    found = [
        v
        for v in data_variables(dataset)
        if (v.dimensions == ("degree", "order") and v.shape[0] == v.shape[1])
        or _is_pair_of_planes(reading, v)
    ]
    if found and reading.map_grid:
        reading.assume(
            "is zero where m > l, as real harmonics are, but is read as a map; pass "
            "`input_kind='map'`, or `normalisation` in place of `map_grid`"
        )
    names = [variable.name for variable in found]
    if not found or reading.map_grid:
        return None
    # The other variable of pyshtools holds the errors.
    stated = "coeffs" in names and reading.field is None
    variable = found[names.index("coeffs") if stated else reading.choose_fields(names)[0]]
    attributes, size = dataset.attributes | variable.attributes, variable.shape[-1]
    convention = convention_of(
        reading, attributes.get("normalization"), phase=attributes.get("csphase") == -1
    )
    convention.require_degrees(size)
    is_complex = variable.dtype.kind == "c"
    # pyshtools itself expands complex unnormalised harmonics in two ways.
    if is_complex and (len(variable.shape) == 2 or convention.normalisation == "unnorm"):
        raise S2dwError(f"{reading.path} holds complex coefficients; save them normalised, as .npy")
    if len(variable.shape) == 2:
        columns, terms = [variable.column((0, 1))], partial(_triangles, convention, size)
    else:
        columns = [variable.column((1, 2), {0: plane}) for plane in (0, 1)]
        terms = partial(_complex_planes if is_complex else _planes, convention, size)
    return ArrayAlmLoader(
        path=reading.path,
        band_limit=size,
        parts=1 + is_complex,
        groups=[columns],
        terms=terms,
        metadata={"units": columns[0].units} if columns[0].units else {},
    )


@dataclass(frozen=True, kw_only=True)
class _Doubles(Column):
    offset: int

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        with fits.open_bytes(self.path) as file:
            for first in range(start, stop, containers.CHUNK):
                count = min(containers.CHUNK, stop - first)
                yield fits.read_exactly(file, self.path, self.offset + 8 * first, self.dtype, count)


def probe_bshc(reading: Reading, path: Path) -> Loader | None:
    """Doubles: the least and the greatest degree, then every C_lm by degree, then every S_lm."""
    dtype = np.dtype("<f8")
    low, high = np.frombuffer(first_bytes(path)[:16].ljust(16, b"\xff"), dtype).tolist()
    if not (0 <= low <= high < 2**31 and high >= 1 and low.is_integer() and high.is_integer()):
        return None
    first, size = alm_size(int(low)), int(high) + 1
    count = alm_size(size) - first
    with fits.open_bytes(path) as file:
        fits.require_length(file, path, 16 + 16 * count)
    convention = convention_of(reading)
    convention.require_degrees(size)
    columns: list[Column] = [
        _Doubles(path=path, name="", shape=(count,), dtype=dtype, offset=16 + 8 * count * i)
        for i in (0, 1)
    ]
    terms = partial(_packed, convention, first)
    return ArrayAlmLoader(path=path, band_limit=size, parts=1, groups=[columns], terms=terms)
