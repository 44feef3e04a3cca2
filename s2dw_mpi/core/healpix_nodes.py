"""Where HEALPix's quadrature goes wrong: near a few colatitudes, and on its shortest rings.

A quadrature sums a product of two harmonics over the pixels, in place of integrating it over the
sphere. For band limits up to 2 nside, the two differ for just two reasons.

**In colatitude.** Number the rings u = 1, 2, ... from the north pole. Each pixel has the same area,
so the sum over rings is the trapezoid rule in u, with a step of one. That rule is exact for a
smooth integrand that oscillates by less than 2 pi in a step, and ours does. It fails only at the
*kinks*, where z = cos(theta) is no smooth function of u: at the poles, and at z = 2/3, where a
polar cap meets the equatorial belt. So

    error = (sum over rings - integral) of the product
          = (sum over rings - integral) of the product times a smooth window round each kink.

The second line is a weighted sum over colatitudes near the kinks, in which rings have positive
weights and the integral's nodes negative ones. The product is band-limited, so a few dozen nodes
with other weights give the same sum. `error_nodes` returns those.

**In longitude.** Ring u of a polar cap has 4u pixels, so it cannot tell orders m apart that differ
by a multiple of 4u. Near a pole only the low orders are above rounding, and so only the first rings
hold such a pair. `short_rings` finds those rings, and `alias_terms` lists the pairs.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.sphere.quadrature import PI, gauss_legendre

WIDEST_STEP = 0.895  # The largest distance between two rings, in radians times nside.
# A product of two harmonics with l < 2 nside oscillates by at most this, in radians a ring.
FASTEST = 4 * WIDEST_STEP

# The window is erfc((distance - REACH / 2) / WIDTH) / 2, with all three in rings. It broadens the
# product's spectrum by a Gaussian, exp(-(frequency WIDTH / 2)^2), which has to fit between FASTEST
# and the sampling frequency 2 pi. The factor 11 leaves exp(-30) of it there.
WIDTH = 11 / (2 * math.pi - FASTEST)
REACH = 11.6 * WIDTH  # erfc(5.8) is below rounding, so the window is one at the kink and zero here.

# The nodes that stand in for a window's: how many, and how far apart in radians times nside. That
# is about half of the Nyquist spacing pi / 4, which keeps their weights small.
NODES = 32
SPACING = 0.4

Rule = tuple[np.ndarray, np.ndarray]  # The colatitudes of a quadrature, and their solid angles.


def error_nodes(nside: int, band_limit: int) -> Rule:
    """A rule whose sum of any product of two harmonics is the error of the sum over rings.

    The colatitudes are northern and ascend. Each stands for its mirror image in the south too.
    """
    windows_would_overlap = nside < 2 * REACH + 2
    if windows_would_overlap:
        return _rings_less_integral(nside, band_limit)
    polar_theta, polar_weights = _error_at_pole(nside)
    belt_theta, belt_weights = _error_at_belt(nside)
    return np.append(polar_theta, belt_theta), np.append(polar_weights, belt_weights)


def _northern_rings(nside: int) -> Rule:
    """HEALPix's own rule, from the pole to the equator."""
    rings = np.arange(1, 2 * nside + 1)
    areas = np.minimum(rings, nside) * (4 * PI / (3 * nside**2))
    areas[-1] /= 2  # The equator is its own mirror image.
    return colatitudes(rings, nside), areas


def _rings_less_integral(nside: int, band_limit: int) -> Rule:
    """The error with no windows: all the rings, less a Gauss-Legendre rule, which is exact."""
    ring_theta, ring_areas = _northern_rings(nside)
    northern_count = (band_limit + 1) // 2
    exact_theta, exact_weights = gauss_legendre(2 * northern_count)
    theta = np.append(ring_theta, exact_theta[:northern_count])
    weights = np.append(ring_areas, -2 * PI * exact_weights[:northern_count])
    ascending = theta.argsort()
    return theta[ascending], weights[ascending].astype(float)


def _error_at_pole(nside: int) -> Rule:
    # The integral is a Gauss-Legendre rule in theta, from the pole to the end of the window.
    end = colatitudes(np.array([REACH]), nside)[0]
    angles, weights = gauss_legendre(2 * round(REACH))
    nodes = end * np.sin(angles / 2) ** 2
    rule = _windowed_error(nside, 0, nodes, steps=end * weights / 2)
    # A product of harmonics is even about the pole, so cosines and nodes on one side will do.
    offsets = (np.arange(NODES) + 0.5) * (SPACING / nside)
    return _condensed(rule, nside, centre=0, offsets=offsets, waves=(np.cos,))


def _error_at_belt(nside: int) -> Rule:
    # The integrand has no kink in theta, so equal steps in theta integrate it exactly.
    start, kink, stop = colatitudes(np.array([nside - REACH, nside, nside + REACH]), nside)
    step = np.longdouble(WIDEST_STEP) / nside
    rule = _windowed_error(nside, nside, np.arange(start, stop, step), steps=step)
    offsets = (np.arange(NODES) + 0.5 - NODES // 2) * (SPACING / nside)
    return _condensed(rule, nside, centre=kink, offsets=offsets, waves=(np.cos, np.sin))


def _windowed_error(
    nside: int, kink_ring: int, nodes: np.ndarray, steps: np.ndarray | np.floating
) -> Rule:
    """The rings near a kink less an integral, with `nodes` and `steps` in theta, in a window."""
    ring_theta, ring_areas = _northern_rings(nside)
    is_near = np.abs(np.arange(1, 2 * nside + 1) - kink_ring) < REACH
    theta = np.append(ring_theta[is_near], nodes)
    areas = np.append(ring_areas[is_near], -2 * PI * steps * np.sin(nodes))
    distances = np.abs(_ring_numbers(theta, nside) - kink_ring)
    window = [math.erfc((distance - REACH / 2) / WIDTH) / 2 for distance in distances.tolist()]
    return theta, areas * window


def _condensed(
    rule: Rule, nside: int, centre: float, offsets: np.ndarray, waves: tuple[np.ufunc, ...]
) -> Rule:
    """A rule on the nodes `centre + offsets` that gives the same sums as a longer one.

    A product of two harmonics is a sum of waves in theta, with frequencies up to 4 nside. So the
    new weights are fitted to sum such waves as the old ones do, at Chebyshev-spaced frequencies.
    """
    theta, weights = rule
    frequencies = 4 * nside * np.cos(np.linspace(0, np.pi / 2, 3 * NODES))[:, None]
    phases = (frequencies * (theta - centre)).astype(float)
    wanted_sums = np.concatenate([wave(phases) @ weights.astype(float) for wave in waves])
    waves_at_nodes = np.concatenate([wave(frequencies * offsets) for wave in waves])
    new_weights = np.linalg.lstsq(waves_at_nodes, wanted_sums, rcond=1e-14)[0]
    return centre + offsets.astype(np.longdouble), new_weights


def colatitudes(rings: np.ndarray, nside: int) -> np.ndarray:
    """theta(u), in long double, for ring numbers u that need not be whole."""
    u = rings.astype(np.longdouble)
    in_cap = 2 * np.arcsin(np.minimum(u, nside) / (nside * np.sqrt(np.longdouble(6))))
    in_belt = np.arccos((4 - 2 * np.maximum(u, nside) / nside) / 3)
    return np.where(u < nside, in_cap, in_belt)


def _ring_numbers(theta: np.ndarray, nside: int) -> np.ndarray:
    """u(theta), the inverse of `colatitudes`."""
    z = np.cos(theta)
    return nside * np.where(z > 2 / 3, math.sqrt(6) * np.sin(theta / 2), 2 - 1.5 * z)


def short_rings(nside: int, band_limit: int, order: int) -> np.ndarray:
    """The numbers u of the rings whose 4u pixels are too few for the orders m that they hold.

    A ring holds the orders up to l sin(theta), and a fringe in which they fade. An aliased pair
    matters only if its product is above rounding, so the fringe is narrower than `orders_alive`'s.
    `order` is the filter's highest n.
    """
    rings = np.arange(1, nside)
    turning_point = band_limit * np.sin(colatitudes(rings, nside)).astype(float)
    orders_held = turning_point + 7 * np.cbrt(turning_point) + 4 + order
    nyquist_order = 2 * rings
    return rings[nyquist_order < np.minimum(band_limit, orders_held)]


@dataclass(frozen=True)
class AliasTerms:
    """For each term, on ring u = `ring` + 1, order `target` gains `sign` times order `source`.

    Targets are not negative. A negative source stands for the conjugate of the positive one.
    """

    ring: np.ndarray
    target: np.ndarray
    source: np.ndarray
    sign: np.ndarray

    def chosen(self, is_chosen: np.ndarray) -> "AliasTerms":
        """Some of the terms."""
        return AliasTerms(
            self.ring[is_chosen],
            self.target[is_chosen],
            self.source[is_chosen],
            self.sign[is_chosen],
        )


def alias_terms(order_limits: np.ndarray, band_limit: int) -> AliasTerms:
    """Every aliased pair of the first rings. Ring u holds the orders below `order_limits[u - 1]`.

    A ring's first pixel is half a pixel from longitude 0. So an order that is j times the ring's
    length away comes with the sign (-1)^j.
    """
    terms: list[ArrayLike] = [np.zeros((4, 0), int)]  # There may be no ring.
    order_stops = np.minimum(order_limits, band_limit).astype(int)
    for ring, order_stop in enumerate(order_stops.tolist()):
        pixels = 4 * (ring + 1)
        most_wraps = 2 * order_stop // pixels
        wraps = np.arange(-most_wraps, most_wraps + 1)[:, None]
        sources = np.arange(order_stop) + wraps * pixels  # [wrap, target]
        rows, targets = np.nonzero((np.abs(sources) < order_stop) & (wraps != 0))
        signs = np.where(wraps[rows, 0] % 2 == 0, 1, -1)
        terms.append([np.full(len(targets), ring), targets, sources[rows, targets], signs])
    return AliasTerms(*np.concatenate(terms, axis=1))
