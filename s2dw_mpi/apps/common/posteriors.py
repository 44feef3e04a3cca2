"""The mode and the mean of the posterior exp(-(y - x)^2 / 2 - strength |x|^h), for y >= 0.

The signal x and its observation y are in units of the noise's standard deviation.
"""

import math
from functools import lru_cache

import numpy as np
import scipy  # its subpackages load on first use

# The table of means is evenly spaced in y up to about the knee, where it bends, and then geometric.
TABLE_KNEE = 8.0
TABLE_STEP = 0.02
TABLE_BLOCK = 256  # its length is a multiple of this, so that batches share a table
LEAST_LOG = -700.0  # exp of anything less is as good as zero
NEWTON_STEPS = 200
NEWTON_TOLERANCE = 1e-13
NODES_PER_PANEL = 10  # of Gauss-Legendre quadrature


def mode(y: np.ndarray, strength: float, h: float) -> np.ndarray:
    modes = np.zeros(y.shape)
    is_nonzero = y > _mode_leaves_zero_at(strength, h)
    modes[is_nonzero] = _outer_mode(y[is_nonzero], strength, h)
    return modes


def mean_factor(y: np.ndarray, strength: float, h: float) -> np.ndarray:
    """The mean over y, from a table of cubic pieces."""
    position = np.arcsinh(y / TABLE_KNEE) * (TABLE_KNEE / TABLE_STEP)
    blocks = 1 + int(position.max() + 1) // TABLE_BLOCK
    table = _mean_table(strength, h, TABLE_BLOCK * blocks)
    interval = position.astype(np.intp)
    position -= interval
    factor = table[0].take(interval)
    for coefficients in table[1:]:  # Horner's rule
        factor *= position
        factor += coefficients.take(interval)
    return factor


def _mode_leaves_zero_at(strength: float, h: float) -> float:
    """The y at which a mode away from zero first beats the one at zero."""
    if h > 1:
        return 0
    if h == 1:
        return strength
    x = (2 * strength * (1 - h)) ** (1 / (2 - h))
    return x + strength * h * x ** (h - 1)


def _outer_mode_appears_at(strength: float, h: float) -> float:
    """The y from which there is a local maximum away from zero, with a little to spare."""
    if h >= 1:
        return _mode_leaves_zero_at(strength, h)
    x = (strength * h * (1 - h)) ** (1 / (2 - h))
    return 1.001 * (x + strength * h * x ** (h - 1))


def _outer_mode(y: np.ndarray, strength: float, h: float) -> np.ndarray:
    """The largest root of x + strength h x^(h-1) = y.

    That is convex in ln(x) for any h, so Newton's method falls to the root from above.
    """
    log_x = np.log(y)
    if h > 1:
        root_of_prior_term = (log_x - math.log(strength * h)) / (h - 1)
        log_x = np.minimum(log_x, np.maximum(root_of_prior_term, LEAST_LOG))
    active = np.flatnonzero(log_x > LEAST_LOG)
    for _ in range(NEWTON_STEPS):
        x = np.exp(log_x[active])
        prior_term = strength * h * np.exp((h - 1) * log_x[active])
        step = (x + prior_term - y[active]) / (x + (h - 1) * prior_term)
        log_x[active] -= step
        active = active[(step > NEWTON_TOLERANCE) & (log_x[active] > LEAST_LOG)]
        if not len(active):
            break
    return np.exp(log_x)


@lru_cache(maxsize=512)
def _mean_table(strength: float, h: float, length: int) -> np.ndarray:
    """Cubic pieces of the mean over y, as [power, interval]."""
    positions = np.arange(length + 1)
    y = np.maximum(TABLE_KNEE * np.sinh(positions * TABLE_STEP / TABLE_KNEE), 1e-6)
    return scipy.interpolate.CubicSpline(positions, _integrated_mean(y, strength, h) / y).c


def _integrated_mean(y: np.ndarray, strength: float, h: float) -> np.ndarray:
    """The mean for y > 0, by quadrature over x > 0 with each -x folded onto x."""
    # In the core, |x| < core_edge, the likelihood is flat and the prior's mass has a closed form.
    prior_width = strength ** (-1 / h) * (1 / h) ** (1 / h)
    core_edge = 1e-5 * min(1, prior_width) / max(1, y.max()) ** 0.5
    core_share = scipy.special.gammainc(1 / h, strength * core_edge**h) + 1e-300
    log_prior_mass = math.lgamma(1 + 1 / h) - math.log(strength) / h
    log_core_mass = math.log(core_share) + log_prior_mass - y**2 / 2

    x, weights = _quadrature_rule(y, strength, h, core_edge)
    log_density = -((y[:, None] - x) ** 2) / 2 - strength * x**h
    log_peak = np.maximum(log_density.max(axis=1), log_core_mass)  # divided out, against underflow
    masses = weights * np.exp(log_density - log_peak[:, None])
    asymmetry = -np.expm1(-2 * x * y[:, None])  # the density at -x is less by this share
    total_mass = (masses * (2 - asymmetry)).sum(axis=1) + 2 * np.exp(log_core_mass - log_peak)
    return (masses * x * asymmetry).sum(axis=1) / total_mass


def _quadrature_rule(
    y: np.ndarray, strength: float, h: float, core_edge: float
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for each y, on panels that follow the cusp at zero and the outer mode."""
    centres = y.copy()
    has_mode = y > _outer_mode_appears_at(strength, h)
    centres[has_mode] = _outer_mode(y[has_mode], strength, h)
    curvatures = 1 + strength * h * max(h - 1, 0) * np.maximum(centres, 1e-100) ** (h - 2)
    widths = 1 / np.sqrt(curvatures)
    around_mode = centres[:, None] + widths[:, None] * np.linspace(-10, 10, 9)

    panels_in_cusp = math.ceil(-math.log(core_edge) * max(h, 0.7))
    from_cusp = np.append(np.geomspace(core_edge, 1, panels_in_cusp), [2, 4, 6, 9, 12, 16])
    edges = np.sort(np.hstack([np.tile(from_cusp, (len(y), 1)), around_mode.clip(core_edge)]))

    nodes, weights = np.polynomial.legendre.leggauss(NODES_PER_PANEL)
    half_widths = np.diff(edges)[..., None] / 2
    x = edges[:, :-1, None] + half_widths * (1 + nodes)
    return x.reshape(len(y), -1), (half_widths * weights).reshape(len(y), -1)
