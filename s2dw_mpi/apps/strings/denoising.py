"""The paper's map of the strings, and the statistics of its gradient (sections 6.5 and 6.6).

The CMB and the noise are Gaussian, while the strings' wavelet coefficients are sparse. So the
posterior mean of each coefficient keeps the strings and removes most of the rest.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from s2dw_mpi.apps.common import shrinkage
from s2dw_mpi.apps.common.moments import Samples
from s2dw_mpi.apps.common.priors import GeneralisedGaussian
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform, Transform
from s2dw_mpi.wavelets import Wavelets, design

from .edges import Edges, canny, edge_grid, gradient_alm, taper
from .expectations import Expectations, VarianceFit

RESOLUTIONS = (1, 2, 4)  # the gradient is measured with the band limit divided by each
STATISTICS = (
    "squared_tension",
    *[f"gradient_kurtosis_{divisor}" for divisor in RESOLUTIONS],
    *[f"gradient_variance_{divisor}" for divisor in RESOLUTIONS],
    "segments",
)
SQUARED_TENSION = STATISTICS.index("squared_tension")

# A posterior mean needs a table for each tension and amplitude. With the tension rounded to 2% and
# the amplitude to 1%, many skies share those tables.
TENSIONS_PER_E_FOLD = 50
AMPLITUDE_DECIMALS = 2


@dataclass(frozen=True)
class DenoisedStrings:
    """What denoising finds in one sky.

    Attributes:
        alm: The estimate of its strings.
        edges: Canny's edges of those.
        statistics: In the order of `STATISTICS`.
    """

    alm: DistributedAlm
    edges: Edges
    statistics: np.ndarray


class Denoiser:
    """Denoises skies, real or simulated. It keeps the plans of their transforms."""

    def __init__(self, expected: Expectations, comm: Comm = None, threads: int = 1) -> None:
        self._expected = expected
        self._ranks = Ranks(comm)
        self._transform = Transform(expected.wavelets, comm=comm, threads=threads)
        self._gradient_plans = []
        for divisor in RESOLUTIONS:
            band_limit = expected.sky.band_limit // divisor
            if divisor == 1:
                grid = edge_grid(band_limit)
            else:
                grid = Grid.for_band_limit("equiangular", band_limit)
            self._gradient_plans.append(MapTransform(grid, band_limit, comm, threads))

    def run(self, alm: DistributedAlm) -> DenoisedStrings:
        """The sky's monopole and dipole have no effect."""
        fit = self._expected.fit(alm.spectrum())
        strings = self._posterior_mean(alm, fit)

        gradient = gradient_alm(strings)
        slopes = [_tapered_map(gradient, plan) for plan in self._gradient_plans]
        variances, kurtoses = zip(*map(self._moments_of_magnitude, slopes), strict=True)
        edges = canny(slopes[0])

        statistics = np.array([fit.squared_tension, *kurtoses, *variances, edges.segments])
        return DenoisedStrings(strings, edges, statistics)

    def _posterior_mean(self, alm: DistributedAlm, fit: VarianceFit) -> DistributedAlm:
        expected = self._expected
        tension = self._tension_of_prior(fit)
        gaussian_power = expected.total_power(0, round(fit.amplitude, AMPLITUDE_DECIMALS))
        sigmas = np.sqrt((design.power(expected.wavelets) * gaussian_power).sum(axis=1))

        def shrink(depth: int, coefficients: np.ndarray) -> None:
            unit_prior = expected.priors[depth]
            prior = GeneralisedGaussian(tension * unit_prior.scale, unit_prior.shape)
            shrinkage.in_batches(coefficients, partial(prior.posterior_mean, sigma=sigmas[depth]))

        fluctuations = alm.filtered(np.arange(alm.band_limit) > 1)
        denoised = self._transform.filter(fluctuations, shrink)
        return denoised.filtered(_outside_scaling(expected.wavelets))

    def _tension_of_prior(self, fit: VarianceFit) -> float:
        """It is at least the sensitivity, so that a sky without strings still has a map to test."""
        sensitivity = self._expected.sensitivity
        tension = np.sqrt(max(fit.squared_tension, sensitivity**2))
        steps = round(TENSIONS_PER_E_FOLD * np.log(tension / sensitivity))
        return float(sensitivity * np.exp(steps / TENSIONS_PER_E_FOLD))

    def _moments_of_magnitude(self, slope: SkyMap) -> tuple[float, float]:
        magnitudes = Samples(self._ranks, slope.grid, np.abs(slope.values)[None])
        return magnitudes.variance_and_kurtosis(centred=True)


def _tapered_map(alm: DistributedAlm, plan: MapTransform) -> SkyMap:
    window = taper(plan.band_limit) ** 2
    return plan.map_of(alm.resized(plan.band_limit).filtered(window))


def _outside_scaling(wavelets: Wavelets) -> np.ndarray:
    """What the scaling function keeps was never denoised, so is no part of the string map."""
    scaling = np.pad(wavelets.scaling, (0, wavelets.band_limit - len(wavelets.scaling)))
    return 1 - scaling
