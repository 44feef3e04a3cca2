"""SHTOOLS' binary forms of real harmonics: (2, B, B) arrays, netCDF files and .bshc files."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import Column
from s2dw_mpi.io.containers.detect import first_bytes
from s2dw_mpi.io.containers.variables import Dataset, Variable
from s2dw_mpi.io.signals.alm_loaders import ArrayAlmLoader, Terms, degree_major
from s2dw_mpi.io.signals.loader import Loader, chunk_ranges
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.io.signals.real_harmonics import Convention, convention_of
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.lengths import radius_metadata
from s2dw_mpi.wavelets.bank import MAX_BAND_LIMIT

from .alm_arrays import is_triangular
from .cf_variables import attributes_of, data_variables

_DOUBLE = np.dtype("<f8")
_BSHC_HEADER_BYTES = 2 * _DOUBLE.itemsize


def _terms_of_planes(
    convention: Convention, width: int, index: np.ndarray, cosines: np.ndarray, sines: np.ndarray
) -> Terms:
    """C_lm and S_lm are each at [l, m] of their own plane."""
    l, m = np.divmod(index, width)
    return l, m, convention.alm(l, m, cosines, sines)


def _terms_of_complex_planes(
    convention: Convention, width: int, index: np.ndarray, plus: np.ndarray, minus: np.ndarray
) -> Terms:
    """The planes hold m and -m."""
    l, m = np.divmod(index, width)
    factors = convention.complex_factors(l, m)
    minus = np.where(m > 0, minus, 0)
    return np.append(l, l), np.append(m, -m), np.append(factors * plus, factors * minus)


def _terms_of_triangles(
    convention: Convention, width: int, index: np.ndarray, values: np.ndarray
) -> Terms:
    """In one square, C_lm is at [l, m], and S_lm at [m - 1, l]."""
    row, column = np.divmod(index, width)
    is_sine = column > row
    l = np.where(is_sine, column, row)
    m = np.where(is_sine, row + 1, column)
    cosines = np.where(is_sine, 0, values)
    sines = np.where(is_sine, values, 0)
    return l, m, convention.alm(l, m, cosines, sines)


def _terms_by_degree(
    convention: Convention, skipped: int, index: np.ndarray, cosines: np.ndarray, sines: np.ndarray
) -> Terms:
    """The `skipped` terms of the lowest degrees are not in the file."""
    l, m = degree_major(index + skipped)
    return l, m, convention.alm(l, m, cosines, sines)


def probe(reading: Reading, dataset: Dataset) -> Loader | None:
    variables = [
        variable
        for variable in data_variables(dataset)
        if _is_square_of_triangles(variable) or _is_pair_of_planes(reading, variable)
    ]
    if not variables:
        return None
    if reading.map_grid:
        reading.assume(
            "is zero where m > l, as real harmonics are, but is read as a map; pass "
            "`input_kind='map'`, or `normalisation` in place of `map_grid`"
        )
        return None
    names = [variable.name for variable in variables]
    if "coeffs" in names and reading.field is None:  # pyshtools' other variable holds the errors
        return harmonics_loader(reading, dataset, variables[names.index("coeffs")])
    return harmonics_loader(reading, dataset, variables[reading.choose_one_field(names)])


def _is_square_of_triangles(variable: Variable) -> bool:
    return variable.dimensions == ("degree", "order") and variable.shape[0] == variable.shape[1]


def _is_pair_of_planes(reading: Reading, variable: Variable) -> bool:
    if len(variable.shape) != 3 or reading.input_kind is not None:
        return False
    planes, rows, columns = variable.shape
    has_right_shape = planes == 2 and rows == columns and 1 < rows <= MAX_BAND_LIMIT
    return has_right_shape and is_triangular(variable.column((1, 2)))


def harmonics_loader(reading: Reading, dataset: Dataset, variable: Variable) -> Loader:
    attributes = attributes_of(dataset, variable)
    has_phase = attributes.get("csphase") == -1
    convention = convention_of(reading, attributes.get("normalization"), has_phase=has_phase)
    band_limit = variable.shape[-1]
    convention.require_degrees(band_limit)
    is_complex = variable.dtype.kind == "c"
    is_square = len(variable.shape) == 2
    # pyshtools itself expands complex unnormalised harmonics in two ways.
    if is_complex and (is_square or convention.normalisation == "unnorm"):
        raise S2dwError(f"{reading.path} holds complex coefficients; save them normalised, as .npy")

    if is_square:
        columns = [variable.column((0, 1))]
        terms = partial(_terms_of_triangles, convention, band_limit)
    else:
        columns = [variable.column((1, 2), {0: plane}) for plane in (0, 1)]
        terms_of_planes = _terms_of_complex_planes if is_complex else _terms_of_planes
        terms = partial(terms_of_planes, convention, band_limit)
    metadata: dict[str, Any] = radius_metadata(attributes.get("r0"))
    if columns[0].units:
        metadata["units"] = columns[0].units
    return ArrayAlmLoader(
        path=reading.path,
        band_limit=band_limit,
        parts=2 if is_complex else 1,
        groups=[columns],
        terms=terms,
        metadata=metadata,
    )


@dataclass(frozen=True, kw_only=True)
class _Doubles(Column):
    """A run of doubles that starts at an offset in bytes."""

    offset: int

    def _stored(self, start: int, stop: int) -> Iterator[np.ndarray]:
        with fits.open_bytes(self.path) as file:
            for first, end in chunk_ranges(start, stop):
                offset = self.offset + self.dtype.itemsize * first
                yield fits.read_exactly(file, self.path, offset, self.dtype, end - first)


def probe_bshc(reading: Reading, path: Path) -> Loader | None:
    """Doubles: the least and the greatest degree, then every C_lm by degree, then every S_lm."""
    header = first_bytes(path)[:_BSHC_HEADER_BYTES]
    if len(header) < _BSHC_HEADER_BYTES:
        return None
    least_degree, greatest_degree = np.frombuffer(header, _DOUBLE).tolist()
    are_whole = least_degree.is_integer() and greatest_degree.is_integer()
    if not (are_whole and 0 <= least_degree <= greatest_degree and 1 <= greatest_degree < 2**31):
        return None

    band_limit = int(greatest_degree) + 1
    skipped = alm_size(int(least_degree))
    count = alm_size(band_limit) - skipped
    column_bytes = _DOUBLE.itemsize * count
    with fits.open_bytes(path) as file:
        fits.require_length(file, path, _BSHC_HEADER_BYTES + 2 * column_bytes)
    convention = convention_of(reading)
    convention.require_degrees(band_limit)
    cosines = _Doubles(path=path, name="", shape=(count,), dtype=_DOUBLE, offset=_BSHC_HEADER_BYTES)
    sines = replace(cosines, offset=cosines.offset + column_bytes)
    terms = partial(_terms_by_degree, convention, skipped)
    return ArrayAlmLoader(
        path=path, band_limit=band_limit, parts=1, groups=[[cosines, sines]], terms=terms
    )
