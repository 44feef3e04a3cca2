"""Which entries of the statistics are defined, and which of those repeat another.

Entries repeat because the two factors of a product can be exchanged, and because a depth that has
no direction is the same at every orientation. To find the repeats, each entry gets a whole number
that is made of its indices, like the digits of a numeral: the first factor, the second, and p.

- A depth without direction uses the index of its first orientation for all of them. So
  P00[depth, chi 0] and P00[depth, chi 1] get one number.
- C11[p, q, r] gets a second number with q and r exchanged, and the smaller of the two counts. So
  it shares that with C11[p, r, q].
- An isotropic entry is a mean of several, and gets the smallest of their numbers.
"""

from collections.abc import Sequence

import numpy as np

from s2dw_mpi.wavelets import FilterBank

from .covariances import Covariances, covariances_of, finest_first, isotropic


def distinct_entries(
    wavelets: FilterBank, fields: int, *, is_isotropic: bool, spins: Sequence[int] = ()
) -> Covariances:
    """Marks each entry that is defined, and does not repeat an earlier one.

    E and B have no degree below their `spins`, so what is zero for that reason is not marked.
    """
    numbers, exchanged = _numbered_entries(wavelets, fields, is_isotropic=is_isotropic)
    firsts = map(_first_of_each, map(np.minimum, numbers, exchanged))
    defined = _defined_entries(wavelets, spins or [0] * fields)
    if is_isotropic:
        defined = isotropic(defined, np.all)
    return Covariances(*map(np.logical_and, firsts, defined))


def complex_entries(wavelets: FilterBank, fields: int, *, is_isotropic: bool) -> Covariances:
    """Marks the entries to which complex wavelets can give an imaginary part.

    An exchange of its factors conjugates a product, so one that this leaves alone is real.
    """
    numbers, exchanged = _numbered_entries(wavelets, fields, is_isotropic=is_isotropic)
    marks = Covariances(*map(np.not_equal, numbers, exchanged))
    if is_isotropic:  # P00 is then a sum over the cross-spectrum of two real fields.
        marks.P00[...] = False
    for place, depth in enumerate(wavelets.depths):
        harmonics = wavelets.harmonics(depth).ravel()
        has_one_phase = np.linalg.matrix_rank([harmonics.real, harmonics.imag]) < 2
        if has_one_phase and not _has_direction(wavelets, depth):
            for products in (marks.P00, marks.C01, marks.C11):
                products[:, :, place] = False
    return marks


def _numbered_entries(
    wavelets: FilterBank, fields: int, *, is_isotropic: bool
) -> tuple[Covariances, Covariances]:
    """A number for each entry, and the number that it has with its two factors exchanged."""
    depths = len(wavelets.depths)
    orientations = len(wavelets.chi)
    p = np.arange(depths * orientations).reshape(depths, orientations)
    for place, depth in enumerate(wavelets.depths):
        if not _has_direction(wavelets, depth):
            p[place] = p[place, 0]
    sources = np.concatenate([[0], 1 + p.ravel()])
    factors = np.arange(fields)[:, None] * len(sources) + sources  # [field, source]

    def numbered(first: np.ndarray, second: np.ndarray) -> Covariances:
        numbers = covariances_of(
            means=np.arange(fields)[:, None, None] * p.size + p,
            products=(first * factors.size + second) * p.size + p[:, :, None, None],
        )
        return isotropic(numbers, np.min) if is_isotropic else numbers

    rows = factors[:, None, None, None, :, None]
    columns = factors[None, :, None, None, None, :]
    return numbered(rows, columns), numbered(columns, rows)


def _has_direction(wavelets: FilterBank, depth: int) -> bool:
    harmonics = wavelets.harmonics(depth)
    return bool(np.delete(harmonics, wavelets.azimuthal_band_limit - 1, axis=1).any())


def _defined_entries(wavelets: FilterBank, spins: Sequence[int]) -> Covariances:
    fields = len(spins)
    shape = (len(wavelets.depths), len(wavelets.chi))
    sources = 1 + shape[0] * shape[1]
    means = np.zeros((fields, *shape), bool)
    products = np.zeros((fields, fields, *shape, sources, sources), bool)
    for place in finest_first(wavelets):
        harmonics = wavelets.harmonics(wavelets.depths[place])
        responds = np.array([[harmonics[abs(spin) :].any()] for spin in spins])
        # So far, only the finer depths are marked among the means.
        has_source = np.hstack([responds, means.reshape(fields, -1)])
        products[:, :, place] = np.einsum("fa,gb->fgab", has_source, has_source)[:, :, None]
        means[:, place] = responds
    return covariances_of(means, products)


def _first_of_each(numbers: np.ndarray) -> np.ndarray:
    _, places = np.unique(numbers, return_index=True)
    is_first = np.zeros(numbers.size, bool)
    is_first[places] = True
    return is_first.reshape(numbers.shape)
