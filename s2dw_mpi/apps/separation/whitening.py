"""The factor by which each degree l is multiplied before the analysis, and divided afterwards.

It decides which degrees of a depth count most in the covariance. The error that chance
correlations cause is least if the result is white. The foregrounds that are left are least if
nothing is whitened.
"""

from collections.abc import Sequence

import numpy as np

from s2dw_mpi.sphere import DistributedAlm

from .covariances import band_covariances, band_edges
from .least_variance import bounded_weights, variance

# The spectrum is measured in bands that have this many modes for each channel, and this much width.
MODES_PER_CHANNEL = 20
BAND_GROWTH = 1.15
# A measured factor stays within this of l + 1/2, so that rounding is not magnified.
LARGEST_DEPARTURE = 1e3


def by_degree(parts: int, band_limit: int) -> np.ndarray:
    """[part, l]: l + 1/2, which flattens a sky whose spectrum falls as l^-2, as the CMB's does."""
    return np.tile(np.arange(band_limit) + 0.5, (parts, 1))


def measured(alms: Sequence[DistributedAlm], responses: np.ndarray) -> np.ndarray:
    """[part, l]: the factor that flattens the spectrum of a harmonic ILC of these channels."""
    first = alms[0]
    factors = by_degree(first.parts, first.band_limit)
    edges = np.array(band_edges(first.band_limit, MODES_PER_CHANNEL * len(alms), BAND_GROWTH))
    sums = band_covariances([alm.filtered(factors[0]) for alm in alms], edges.tolist())
    modes = np.diff(edges**2)
    centres = np.sqrt((edges[1:] ** 2 + edges[:-1] ** 2) / 2)
    for part, factor in enumerate(factors):
        powers = np.array([_least_power(band, responses) for band in sums[:, part]]) / modes
        if powers.any():
            powers = np.maximum(powers / powers.max(), LARGEST_DEPARTURE**-2)
            factor /= np.exp(np.interp(np.arange(len(factor)), centres, np.log(powers)) / 2)
    return factors


def _least_power(covariance: np.ndarray, responses: np.ndarray) -> float:
    """A channel that is not used at these degrees is zero there, and is left out."""
    is_used = np.diagonal(covariance) > 0
    if not responses[is_used].any():
        return 0.0
    covariance = covariance[np.ix_(is_used, is_used)]
    weights = bounded_weights(covariance[None], responses[is_used, None])[0]
    return float(abs(variance(weights, covariance)))
