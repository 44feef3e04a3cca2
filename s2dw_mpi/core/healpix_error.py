"""A shortcut to the least-squares fit on HEALPix, which does not go through the pixels again.

Let Y sample a_lm at the pixels, and let Q be the quadrature that sums the pixels into a_lm. On an
exact grid Q Y is the identity. On HEALPix it is 1 + E, with a small error E. The pixels have equal
areas, so Q is the adjoint of Y times a constant, and the least-squares fit a of a map f solves

    (1 + E) a = b,  where b = Q f.  So  a = b - E b + E^2 b - ...

Only b needs the pixels. An iterative solver would apply 1 + E as a pair of whole transforms, each
over 4 nside rings. But E alone is much cheaper, because it has just two small parts, which
`healpix_nodes.py` derives:

- The sum over rings differs from the integral over colatitude. That difference is itself a
  weighted sum over a few dozen colatitudes, and it acts on each order m separately.
- The shortest rings have too few pixels, so there a few low orders alias onto one another.

Each part is applied by evaluating the signal at its colatitudes, the *nodes*, weighting the values,
and summing them back into a_lm (`node_sampler.py`). E is large only at low m, so most orders drop
out of the series after two terms. A plan that fits many maps inverts 1 + E instead
(`healpix_inverse.py`).

The same holds for wavelet synthesis from HEALPix. Y is then the analysis, and E has a term for each
depth.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from s2dw_mpi.parallel.team import Team, divide_up
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm_layout import order_start
from s2dw_mpi.sphere.description import Description

from .channels import DepthChannels
from .healpix_nodes import alias_terms, colatitudes, error_nodes, short_rings
from .node_sampler import NodeSampler
from .progress import Progress
from .solver import MAX_ITERATIONS, TOLERANCE, Solution, normalise, scale

LEAST_BAND_LIMIT = 100  # Below this, whole transforms are as fast.
ORDERS_AT_ONCE = 128  # The most that a thread samples in one go, which bounds its memory.


def applies(kind: Description, depths: Sequence[int]) -> bool:
    """Whether the shortcut is right and pays. Above B = 2 nside, every ring would alias."""
    if kind.wavelets.band_limit < LEAST_BAND_LIMIT:
        return False
    for depth in depths:
        grid = kind.grid(depth)
        if not grid.is_healpix or kind.wavelets.depth_band_limit(depth) > 2 * grid.nside:
            return False
    return True


class DepthError:
    """One depth's term of E. A map is such a depth."""

    def __init__(
        self, kind: Description, depth: int, channels: DepthChannels, team: Team, threads: int
    ) -> None:
        nside = kind.grid(depth).nside
        band_limit = kind.wavelets.depth_band_limit(depth)
        self._threads = threads

        theta, self._weights = error_nodes(nside, band_limit)
        self._sampler = NodeSampler(kind, depth, channels, theta)
        # The last node is farthest from the pole, so an m that is negligible there is so at all.
        first_negligible_order = math.ceil(self._sampler.order_limits[-1])
        self._order_stop = min(band_limit, first_negligible_order)

        rings = short_rings(nside, band_limit, channels.order)
        self._aliasing = None
        if len(rings):
            sampler = NodeSampler(kind, depth, channels, colatitudes(rings, nside))
            pixel_area = kind.grid(depth).weights[0]
            self._aliasing = _Aliasing(sampler, band_limit, pixel_area, team, threads)

    def add(
        self, signal: DistributedAlm, orders: np.ndarray, result: DistributedAlm, floor: float
    ) -> int:
        """Adds E times some of this rank's orders of a signal to the result. It is collective.

        Aliases that would add less than `floor` to an order are left out.

        Returns:
            An m above all the `orders`, from which this rank's part of the result is unchanged.
        """

        def add_error_in_colatitude(chunk: np.ndarray) -> None:
            values = self._sampler.values(signal, chunk)
            self._sampler.add_quadrature(values * self._weights, chunk, result)

        _in_chunks(add_error_in_colatitude, orders[orders < self._order_stop], self._threads)
        stop = _stop(orders)
        if self._aliasing is not None:
            aliased_orders = self._aliasing.add(signal, orders, result, floor)
            stop = max(stop, _stop(aliased_orders))
        return stop


class _Aliasing:
    """The part of E that comes from the short rings, which are the nodes of its sampler.

    Each of its *terms* adds the value of a source order on one ring to a target order there. The
    values have a *row* for each field of each real part of the signal, in each hemisphere.
    """

    def __init__(
        self, sampler: NodeSampler, band_limit: int, pixel_area: float, team: Team, threads: int
    ) -> None:
        self._sampler = sampler
        self._team = team
        self._threads = threads
        terms = alias_terms(sampler.order_limits, band_limit)
        self._terms = terms
        self._order_stop = _stop(terms.target)
        ring_pixels = 4 * (terms.ring + 1)
        self._weights = terms.sign * ring_pixels * pixel_area
        # The sampler takes order m only at the nodes before `node_stops[m]`. It can stop after the
        # last ring on which m has an alias.
        sampler.node_stops[:] = 0
        np.maximum.at(sampler.node_stops, terms.target, terms.ring + 1)

    def add(
        self, signal: DistributedAlm, orders: np.ndarray, result: DistributedAlm, floor: float
    ) -> np.ndarray:
        """As `DepthError.add`. Returns the orders of the result that it changed."""
        values = self._values_on_all_ranks(signal, orders[orders < self._order_stop])

        # This rank computes the terms that lead from a sampled order to one of its own.
        terms = self._terms
        is_sampled = np.abs(terms.source) < values.shape[1]
        is_local = (terms.target >= signal.orders.start) & (terms.target < signal.orders.stop)
        chosen = is_sampled & is_local
        rings = terms.ring[chosen]
        sources = terms.source[chosen]
        targets = terms.target[chosen]
        term_values = values[:, np.abs(sources), rings] * self._weights[chosen]  # [row, term]
        np.conjugate(term_values, out=term_values, where=sources < 0)

        aliases = self._zeros(_stop(targets))
        np.add.at(aliases.transpose(1, 2, 0), (targets, rings), term_values.T)
        # This is the most that each term can add to the norm of its target order.
        norm_bounds = np.abs(term_values).max(axis=0) * self._sampler.norm_per_value
        changed_orders = np.unique(targets[norm_bounds > floor])

        def add_aliases(chunk: np.ndarray) -> None:
            self._sampler.add_quadrature(aliases[:, chunk], chunk, result)

        _in_chunks(add_aliases, changed_orders, self._threads)
        return changed_orders

    def _values_on_all_ranks(self, signal: DistributedAlm, orders: np.ndarray) -> np.ndarray:
        """Every rank's `orders` on the short rings, since an alias may belong to another rank."""
        values = self._zeros(int(self._team.max(_stop(orders))))

        def sample(chunk: np.ndarray) -> None:
            values[:, chunk] = self._sampler.values(signal, chunk)

        _in_chunks(sample, orders, self._threads)
        return self._team.sum(values)

    def _zeros(self, order_stop: int) -> np.ndarray:
        """An array [row, m, ring]."""
        return np.zeros((self._sampler.row_count, order_stop, self._sampler.node_count), complex)


def _stop(orders: np.ndarray) -> int:
    """One more than the highest of some orders, or zero if there are none."""
    return int(orders.max(initial=-1)) + 1


def _in_chunks(task: Callable[[np.ndarray], None], orders: np.ndarray, threads: int) -> None:
    """Shares orders among the threads. Low ones cost more, so the chunks are interleaved."""
    count = threads * divide_up(len(orders), ORDERS_AT_ONCE * threads)
    chunks = [orders[first::count] for first in range(min(count, len(orders)))]
    for_each(task, chunks, threads)


def undo_error(
    errors: list[DepthError], quadrature: DistributedAlm, progress: Progress
) -> Solution | None:
    """Sums the series b - E b + E^2 b - ..., where b is the `quadrature` and E the sum of `errors`.

    An order stays *active*, and has E applied to it, while its next term is expected to matter.
    Returns None if the terms do not shrink, so that the caller can fall back on a solver.
    """
    team = quadrature._team
    series = _Series(quadrature)
    orders = np.array(quadrature.orders, np.intp)

    # In every array of norms, index i is this rank's i-th order, `orders[i]`. Each ends with the
    # last order of its term. A new term has all the orders that were active, so `active` is a valid
    # index into the norms both before and after a step.
    norms = _norms(series.term, orders)
    expected_norms = norms  # of the next term
    first_size = _total_norm(team, norms)
    previous_size = first_size
    # If each of the B orders leaves this much out, the whole is within the tolerance.
    floor = TOLERANCE * first_size / math.sqrt(quadrature.band_limit)

    for iteration in range(MAX_ITERATIONS):
        active = np.flatnonzero(expected_norms > floor)
        if team.max(len(active)) == 0:
            return Solution(series.finish(), iteration, TOLERANCE)
        order_count = series.add_next_term(errors, orders[active], floor)

        previous_norms = norms
        norms = _norms(series.term, orders[:order_count])
        expected_norms = norms.copy()
        # The ratio of E b to b says little. After that, each order keeps shrinking at its own rate.
        if iteration > 0:
            ratios = norms[active] / previous_norms[active]
            expected_norms[active] *= np.minimum(ratios, 1)

        size = _total_norm(team, norms)
        if size > previous_size:
            return None
        previous_size = size
        # Progress is the share of the wanted digits that has been gained.
        relative_size = max(size / first_size, TOLERANCE)
        progress(min(1, math.log(relative_size) / math.log(TOLERANCE)))
    return None


class _Series:
    """The sum so far and its latest term, scaled so that their squares cannot overflow."""

    def __init__(self, first_term: DistributedAlm) -> None:
        self._total = first_term.copy()
        self._exponent = normalise(self._total)
        self.term = self._total.copy()
        self._product = first_term._like()  # E times the term. It is zero between steps.

    def add_next_term(self, errors: list[DepthError], orders: np.ndarray, floor: float) -> int:
        """Replaces the term by -E times some of its `orders`, and adds that to the sum.

        Returns how many orders the new term has, counted from this rank's first. They include all
        the `orders`. What lies beyond them in `term` is stale.
        """
        product = self._product
        stop = max(error.add(self.term, orders, product, floor) for error in errors)
        if 0 in product.orders:  # Each part is a real signal, whose a_l0 are real.
            product._rows[:, : product.band_limit].imag = 0

        # The later terms are short, so only their part of the arrays is touched.
        order_count = len(range(product.orders.start, min(stop, product.orders.stop)))
        order_stop = product.orders.start + order_count
        end = order_start(product.band_limit, order_stop) - product.indices.start
        np.negative(product._rows[:, :end], out=self.term._rows[:, :end])
        product._rows[:, :end] = 0
        self._total._rows[:, :end] += self.term._rows[:, :end]
        return order_count

    def finish(self) -> DistributedAlm:
        """The sum, at its true scale."""
        scale(self._total, self._exponent)
        return self._total


def _norms(alm: DistributedAlm, orders: np.ndarray) -> np.ndarray:
    """The norm of each of some of this rank's orders."""
    runs = map(alm.of_order, orders.tolist())
    return np.sqrt([np.vdot(run, run).real for run in runs])


def _total_norm(team: Team, norms: np.ndarray) -> float:
    return math.sqrt(team.sum((norms**2).sum()))
