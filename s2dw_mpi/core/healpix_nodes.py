"""Where HEALPix's quadrature goes wrong: near a few colatitudes, and on its shortest rings.

In the ring number u, equal-area weights are the trapezoid rule. That is exact except where z(u) has
a kink: at the poles, and at z = 2/3, where the caps meet the belt. So with a smooth window round
each of those, the sum over all rings less the integral is the windowed sum less the windowed
integral. That in turn depends only on the integrand's derivatives at the kink, so it equals a sum
over a few nodes there. All is for band limits up to 2 nside.
"""

import math

import numpy as np

from s2dw_mpi.sphere.quadrature import PI, gauss_legendre

WIDEST_STEP = 0.895  # the largest distance between two rings, times nside
FASTEST = 4 * WIDEST_STEP  # the frequency of a product of two harmonics, in radians a ring
# The window's own spectrum must fit between that and the sampling frequency. Both are in rings.
WIDTH = 11 / (2 * math.pi - FASTEST)
REACH = 11.6 * WIDTH
NODES = 32  # at each kink
SPACING = 0.4  # between them, times nside


def error_nodes(nside: int, band_limit: int) -> tuple[np.ndarray, np.ndarray]:
    """Ascending northern colatitudes, and solid angles. Each stands for its mirror image too."""
    rings = np.arange(1, 2 * nside + 1)
    theta = colatitudes(rings, nside)
    weights = np.minimum(rings, nside) * (4 * PI / (3 * nside**2))
    weights[-1] /= 2  # the equator is its own mirror image
    if nside < 2 * REACH + 2:
        count = band_limit + band_limit % 2
        nodes, rule = (values[: count // 2] for values in gauss_legendre(count))
        theta, weights = np.append(theta, nodes), np.append(weights, -2 * PI * rule)
        return np.sort(theta), weights[theta.argsort()].astype(float)

    cap, first, kink, last = colatitudes(
        np.array([REACH, nside - REACH, nside, nside + REACH]), nside
    )
    angles, rule = gauss_legendre(2 * round(REACH))
    even = np.arange(first, last, step := np.longdouble(WIDEST_STEP) / nside)
    # The integral has no kink at z = 2/3, so there it can take equal steps in theta.
    integrals = {0: (cap * np.sin(angles / 2) ** 2, cap * rule / 2), nside: (even, step)}
    found = []
    for ring, (nodes, steps) in integrals.items():
        near = np.abs(rings - ring) < REACH
        nodes, areas = (
            np.append(theta[near], nodes),
            np.append(weights[near], -2 * PI * steps * np.sin(nodes)),
        )
        distances = np.abs(_ring_numbers(nodes, nside) - ring)
        window = [math.erfc((distance - REACH / 2) / WIDTH) / 2 for distance in distances.tolist()]
        found.append(_condensed(nodes, areas * window, kink if ring else 0, nside))
    return np.concatenate([nodes for nodes, _ in found]), np.concatenate([w for _, w in found])


def _condensed(
    theta: np.ndarray, weights: np.ndarray, centre: float, nside: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fewer nodes that give the same sum for every frequency of a product of two harmonics."""
    k = 4 * nside * np.cos(np.linspace(0, np.pi / 2, 3 * NODES))[:, None]
    offsets = (np.arange(NODES) + 0.5 - NODES // 2 * bool(centre)) * (SPACING / nside)
    phases = (k * (theta - centre)).astype(float)
    waves = (np.cos, np.sin) if centre else (np.cos,)  # a product is even about the pole
    wanted = np.concatenate([wave(phases) @ weights.astype(float) for wave in waves])
    design = np.concatenate([wave(k * offsets) for wave in waves])
    return centre + offsets.astype(np.longdouble), np.linalg.lstsq(design, wanted, rcond=1e-14)[0]


def colatitudes(rings: np.ndarray, nside: int) -> np.ndarray:
    u = rings.astype(np.longdouble)
    cap = 2 * np.arcsin(np.minimum(u, nside) / (nside * np.sqrt(np.longdouble(6))))
    return np.where(u < nside, cap, np.arccos((4 - 2 * np.maximum(u, nside) / nside) / 3))


def _ring_numbers(theta: np.ndarray, nside: int) -> np.ndarray:
    z = np.cos(theta)
    return nside * np.where(z > 2 / 3, math.sqrt(6) * np.sin(theta / 2), 2 - 1.5 * z)


def short_rings(nside: int, band_limit: int, order: int) -> np.ndarray:
    """The numbers u of the rings whose 4 u pixels are too few for the orders that they hold.

    Both orders of an aliased pair must be above rounding together, so the fringe is a narrow one.
    """
    rings = np.arange(1, nside)
    held = band_limit * np.sin(colatitudes(rings, nside)).astype(float)
    return rings[2 * rings < np.minimum(band_limit, held + 7 * np.cbrt(held) + 4 + order)]


def alias_terms(alive: np.ndarray, orders: int) -> np.ndarray:
    """Rows of (ring - 1, m, m', sign): on that ring, order m gains sign times order m'.

    Ring u holds the orders below `alive[u - 1]`. Its first pixel is half a pixel from longitude 0,
    so an order that is j times its 4 u pixels away comes with the sign (-1)^j.
    """
    terms = [np.empty((0, 4), np.intp)]
    for ring, held in enumerate(np.minimum(alive, orders).astype(int).tolist()):
        most, m = 2 * held // (4 * ring + 4), np.arange(held)
        j = np.arange(-most, most + 1)[:, None]
        others = m + j * (4 * ring + 4)
        row, m = np.nonzero((np.abs(others) < held) & (j != 0))
        terms.append(
            np.transpose([np.full(len(m), ring), m, others[row, m], 1 - 2 * (j[row, 0] % 2)])
        )
    return np.concatenate(terms)
