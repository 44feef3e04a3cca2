"""The least-squares fit on HEALPix without iteration, for a plan that fits many maps.

The fit a solves (1 + E) a = b, where b is the quadrature (see `healpix_error.py`). Both parts of E
have low rank, so the inverse can be tabulated, and applied to a batch as a few matrix products.

**The error in colatitude** acts on each of the vectors of `order_vectors.py` alone. It has a dozen
or so eigenvalues e above rounding, whose eigenvectors are the columns of U. So any power of
D = 1 + U e U' is 1 + U ((1 + e)^p - 1) U'.

**The aliasing** is A' w A, where A samples the low orders on the short rings, and w moves each
value to its aliases. For each vector, a few orthonormal columns V span all that matters of
D^(-1/2) A'. With Z = D^(-1/2) V, and the small matrix S = (A Z)' w (A Z), that gives

    (1 + E)^-1 = 1 + U (1 / (1 + e) - 1) U' + Z ((1 + S)^-1 - 1) Z'.

The products U' b and Z' b are called *coordinates*. Only those of Z couple different orders.
"""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.parallel.resources import SMALL_JOB, memory_per_rank
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.sphere.alm_layout import alm_size

from .healpix_nodes import Rule, alias_terms, colatitudes, error_nodes, short_rings
from .live_orders import orders_alive
from .order_vectors import SYMMETRIES, OrderVectors, field_count

NEGLIGIBLE = 3e-14  # Eigenvalues and singular values of E below this leave the fit right to 1e-13.
NEGLIGIBLE_ALIAS = NEGLIGIBLE / 10  # Several aliases add up in each order.
ORDERS_AT_ONCE = 16  # Enough to hide the cost of a call, while their padding stays small.

# The tables take as long to make as about six fits by iteration. Small ones are made sooner, since
# little is lost if no more maps come: a fifth of a second at B = 256.
MAPS_THAT_PAY = 6
SMALL_BAND_LIMIT = 256  # Up to this, they are made for the second map.
TINY_BAND_LIMIT = 64  # Up to this, they are made at once. That takes 60 ms at most, without spin.

TABLE_BYTES = 100  # As measured, for each a_lm without spin. With spin it is four times as many.
MOST_BYTES = 2**28  # On a rank. Maps that need more spend most of their time in the quadrature.
MEMORY_SHARE = 1 / 8  # The most of the free memory that the tables may take.


def is_worth_making(grid: Grid, alm: DistributedAlm, maps: int) -> bool:
    """Whether a plan should make a `DirectFit`, once it has been given so many `maps` in all."""
    band_limit = alm.band_limit
    if band_limit > 2 * grid.nside:  # Every ring would alias.
        return False
    if band_limit <= TINY_BAND_LIMIT:
        return True
    if maps < (2 if band_limit <= SMALL_BAND_LIMIT else MAPS_THAT_PAY):
        return False
    needed = TABLE_BYTES * field_count(alm.spin) ** 2 * alm_size(band_limit) / alm._team.size
    if needed < MEMORY_SHARE * SMALL_JOB:
        return True
    return needed < min(MOST_BYTES, MEMORY_SHARE * memory_per_rank(alm._team))


class DirectFit:
    """The inverse of 1 + E, for a_lm that are laid out like `alm`. All ranks make and call it."""

    def __init__(self, grid: Grid, alm: DistributedAlm, threads: int) -> None:
        self._team = alm._team
        self._threads = threads
        self._fields = field_count(alm.spin)
        self._m0 = slice(alm.band_limit if 0 in alm.orders else 0)
        firsts = range(0, len(alm.orders), ORDERS_AT_ONCE)
        chunks = [_Chunk(alm, alm.orders[first : first + ORDERS_AT_ONCE]) for first in firsts]
        rule = error_nodes(grid.nside, alm.band_limit)
        rings = _ShortRings(grid, alm, chunks)

        def tabulate(chunk: _Chunk) -> None:
            chunk.invert_error_in_colatitude(rule)
            chunk.add_aliased_columns(rings)

        for_each(tabulate, chunks, threads)
        self._chunks = [chunk for chunk in chunks if chunk.table.size]
        most_columns = max((chunk.aliased_columns for chunk in chunks), default=0)
        self._aliased_shape = (SYMMETRIES, rings.order_stop, int(self._team.max(most_columns)))
        self._couplings = _couplings(self._team, rings, self._chunks, self._aliased_shape)

    def solve(self, rows: np.ndarray) -> None:
        """Overwrites the quadratures of some maps, with a row for each real part, by their fits."""
        rows[:, self._m0].imag = 0  # Each row is a real signal, whose a_l0 are real.
        coordinates = {}

        def find_coordinates(chunk: _Chunk) -> None:
            coordinates[chunk] = chunk.table @ chunk.vectors.read(rows)

        def add_correction(chunk: _Chunk) -> None:
            chunk.vectors.add(_transposed(chunk.table) @ coordinates[chunk], rows)

        for_each(find_coordinates, self._chunks, self._threads)
        self._apply_inverse(coordinates, rows)
        for_each(add_correction, self._chunks, self._threads)
        rows[:, self._m0].imag = 0

    def _apply_inverse(self, coordinates: "dict[_Chunk, np.ndarray]", rows: np.ndarray) -> None:
        """Turns the coordinates of the quadratures into those of their corrections."""
        # The last axis runs over the maps, and alternates their real and imaginary parts.
        right_hand_sides = 2 * len(rows) // self._fields
        aliased = np.zeros((*self._aliased_shape, right_hand_sides))
        for chunk, values in coordinates.items():
            values[:, :, : chunk.eigen_columns] *= chunk.gains
            if chunk.aliased_columns:
                chunk.part_of(aliased)[...] = values[:, :, chunk.eigen_columns :]

        # An alias may belong to another rank. The matrices are small, so every rank has them all.
        sources = self._team.sum(aliased).reshape(-1, right_hand_sides)
        targets = np.zeros_like(sources)
        for coupling in self._couplings:
            parts = slice(coupling.part, None, 2)
            targets[coupling.places, parts] = coupling.matrix @ sources[coupling.places, parts]

        for chunk, values in coordinates.items():
            if chunk.aliased_columns:
                values[:, :, chunk.eigen_columns :] = chunk.part_of(targets.reshape(aliased.shape))


class _Chunk:
    """The tables of a few neighbouring orders. Their first two axes are the symmetry and the order.

    Attributes:
        table: U' and then Z'. So each column of U or Z is a row here.
        gains: 1 / (1 + e) - 1, for each row of U'.
        rings: The short rings on which these orders have aliases that matter.
        on_rings: A Z, as [ring, field, column].
        is_coupled: Which columns of Z matter. The others only fill up the table.
    """

    def __init__(self, alm: DistributedAlm, orders: range) -> None:
        self.vectors = OrderVectors(alm, orders)
        self.orders = slice(orders.start, orders.stop)
        self._band_limit = alm.band_limit
        self._spin = abs(alm.spin)
        self.table = np.zeros((SYMMETRIES, len(orders), 0, self.vectors.has_harmonic.shape[-1]))
        self.gains = np.zeros((SYMMETRIES, len(orders), 0, 1))
        self.aliased_columns = 0
        self.rings = np.zeros(0, int)
        self.on_rings = np.zeros(0)
        self.is_coupled = np.zeros(0, bool)

    @property
    def eigen_columns(self) -> int:
        return self.gains.shape[2]

    def part_of(self, aliased: np.ndarray) -> np.ndarray:
        """A view of this chunk's columns of Z, in an array [symmetry, order, column] of all."""
        return aliased[:, self.orders, : self.aliased_columns]

    def invert_error_in_colatitude(self, rule: Rule) -> None:
        """Finds U and its gains."""
        theta, weights = rule
        limits = orders_alive(np.sin(theta).astype(float), self._band_limit, self._spin)
        is_alive = limits > self.orders.start
        if not is_alive.any():
            return
        harmonics = _merge_fields(self.vectors.harmonics(theta[is_alive]))
        weights = weights[is_alive].repeat(self.vectors.fields)
        # The error lies in the span of the harmonics, so in a basis of that it is a small matrix.
        basis, triangle = np.linalg.qr(_transposed(harmonics))
        eigenvalues, eigenvectors = np.linalg.eigh((triangle * weights) @ _transposed(triangle))

        largest = np.argsort(-np.abs(eigenvalues))[..., : _rank(eigenvalues)]
        eigenvalues = np.take_along_axis(eigenvalues, largest, axis=2)
        eigenvectors = np.take_along_axis(eigenvectors, largest[:, :, None], axis=3)
        self.table = self._without_padding(_transposed(eigenvectors) @ _transposed(basis))
        self.gains = (-eigenvalues / (1 + eigenvalues))[..., None]

    def add_aliased_columns(self, rings: "_ShortRings") -> None:
        """Finds Z, once U is known."""
        self.rings = rings.that_matter(self.orders)
        if not len(self.rings):
            return
        harmonics = self.vectors.harmonics(rings.theta[self.rings])
        strengths = rings.strengths[self.orders, self.rings]
        weighted = _merge_fields(harmonics * strengths[:, :, None, None])
        spanned = _transposed(self._times_inverse_root(weighted))
        basis, singular_values, _ = np.linalg.svd(spanned, full_matrices=False)

        count = _rank(singular_values)
        columns = self._without_padding(self._times_inverse_root(_transposed(basis[..., :count])))
        self.aliased_columns = count
        self.is_coupled = singular_values[..., :count] > NEGLIGIBLE
        self.on_rings = harmonics @ _transposed(columns)[:, :, None]
        self.table = np.concatenate([self.table, columns], axis=2)

    def _times_inverse_root(self, rows: np.ndarray) -> np.ndarray:
        """Some row vectors times D^(-1/2)."""
        root_gains = np.sqrt(1 + self.gains) - 1
        return rows + (rows @ _transposed(self.table)) @ (root_gains * self.table)

    def _without_padding(self, rows: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(rows * self.vectors.has_harmonic[:, :, None])


class _ShortRings:
    """The aliases that matter, and how strongly each order is coupled on each short ring.

    Attributes:
        theta: The colatitudes of the rings.
        terms: The aliases.
        weights: Of each term, its sign times its ring's solid angle.
        strengths: [order, ring]. The most that a value of 1 there adds to a norm, by its aliases.
        order_stop: The chunks from this m have no aliases.
    """

    def __init__(self, grid: Grid, alm: DistributedAlm, chunks: list[_Chunk]) -> None:
        band_limit = alm.band_limit
        spin = abs(alm.spin)
        self.fields = field_count(spin)
        self.theta = colatitudes(short_rings(grid.nside, band_limit, spin), grid.nside)
        limits = orders_alive(np.sin(self.theta).astype(float), band_limit, spin)
        terms = alias_terms(limits, band_limit)
        weights = terms.sign * 4 * (terms.ring + 1) * grid.weights[0]

        norms = np.zeros((band_limit, len(self.theta)))  # of the harmonics, as [order, ring]
        has_alias = np.zeros(norms.shape, bool)
        has_alias[terms.target, terms.ring] = True
        for chunk in chunks:
            rings = np.flatnonzero(has_alias[chunk.orders].any(axis=0))
            harmonics = chunk.vectors.harmonics(self.theta[rings])
            norms[chunk.orders, rings] = np.sqrt(np.einsum("smrfl,smrfl->mr", harmonics, harmonics))
        norms = alm._team.sum(norms)

        strengths = np.abs(weights) * norms[np.abs(terms.source), terms.ring]
        matters = strengths * norms[terms.target, terms.ring] > NEGLIGIBLE_ALIAS
        self.terms = terms.chosen(matters)
        self.weights = weights[matters]
        self.strengths = np.zeros(norms.shape)
        np.add.at(self.strengths, (self.terms.target, self.terms.ring), strengths[matters])
        self.order_stop = min(band_limit, int(self.terms.target.max(initial=0)) + ORDERS_AT_ONCE)

    def that_matter(self, orders: slice) -> np.ndarray:
        """The rings on which any of some orders has an alias."""
        return np.flatnonzero(self.strengths[orders].any(axis=0))


@dataclass(frozen=True)
class _Coupling:
    """One block of (1 + S)^-1 - 1.

    Attributes:
        places: Its coordinates, in the flattened array [symmetry, order, column] of all of Z's.
        part: 0 if it acts on their real parts, and 1 if on their imaginary parts.
    """

    places: np.ndarray
    part: int
    matrix: np.ndarray


def _couplings(
    team: Team, rings: _ShortRings, chunks: list[_Chunk], shape: tuple[int, int, int]
) -> list[_Coupling]:
    """The independent blocks of 1 + S.

    Every ring has a multiple of four pixels, so m is coupled only to +-m mod 4. That makes three
    classes of m. With two symmetries, and real and imaginary parts, there are twelve blocks.
    """
    is_coupled = np.zeros(shape, int)
    on_rings = np.zeros((*shape, len(rings.theta), rings.fields))
    for chunk in chunks:
        if chunk.aliased_columns:
            chunk.part_of(is_coupled)[...] = chunk.is_coupled
            chunk.part_of(on_rings)[:, :, :, chunk.rings] = np.moveaxis(chunk.on_rings, 4, 2)
    is_coupled = team.sum(is_coupled) > 0
    on_rings = team.sum(on_rings)

    couplings = []
    orders = np.arange(shape[1])
    for is_member in (orders % 4 == 0, orders % 4 == 2, orders % 2 == 1):
        for symmetry in range(SYMMETRIES):
            in_block = is_coupled[symmetry] & is_member[:, None]
            places = symmetry * in_block.size + np.flatnonzero(in_block)
            direct, conjugated = _aliasing(rings, on_rings[symmetry], in_block)
            identity = np.eye(len(places))
            for part, aliasing in enumerate([direct + conjugated, direct - conjugated]):
                matrix = np.linalg.inv(identity + aliasing) - identity
                couplings.append(_Coupling(places, part, matrix))
    return couplings


def _aliasing(rings: _ShortRings, on_rings: np.ndarray, in_block: np.ndarray) -> np.ndarray:
    """One block of S, as two matrices: for the coordinates, and for their conjugates.

    Args:
        rings: The aliases.
        on_rings: A Z, as [order, column, ring, field].
        in_block: Which of [order, column] belong to the block.
    """
    is_used = np.count_nonzero(in_block[rings.terms.target], axis=1) > 0
    terms = rings.terms.chosen(is_used)
    is_conjugate = terms.source < 0
    sources = np.abs(terms.source)
    at_target = on_rings[terms.target, :, terms.ring] * rings.weights[is_used, None, None]
    at_source = on_rings[sources, :, terms.ring]
    at_source[is_conjugate] = at_source[is_conjugate, :, ::-1]  # Order -m is in the other field.
    products = at_target @ _transposed(at_source)  # [term, target's column, source's column]

    positions = in_block.cumsum().reshape(in_block.shape) - 1
    is_wanted = in_block[terms.target, :, None] & in_block[sources, None, :]
    term, target_column, source_column = np.nonzero(is_wanted)
    size = np.count_nonzero(in_block)
    matrices = np.zeros((2, size, size))
    entries = (
        np.where(is_conjugate[term], 1, 0),
        positions[terms.target[term], target_column],
        positions[sources[term], source_column],
    )
    np.add.at(matrices, entries, products[is_wanted])
    return matrices


def _rank(spectrum: np.ndarray) -> int:
    """The most values that matter in any row."""
    return int(np.count_nonzero(np.abs(spectrum) > NEGLIGIBLE, axis=-1).max())


def _merge_fields(harmonics: np.ndarray) -> np.ndarray:
    """Makes one axis of the nodes and their fields."""
    return harmonics.reshape(*harmonics.shape[:2], -1, harmonics.shape[-1])


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)
