"""The detail of a map: what it holds above the wavelets' band limit."""

import math

import numpy as np

from s2dw_mpi.apps.common import shrinkage
from s2dw_mpi.apps.common.moments import Samples, real_planes
from s2dw_mpi.sphere import DistributedAlm, SkyMap

from .problem import Pixels, Problem

# Where an exact grid is only just fine enough, the a_lm hold nearly all of a pixel's noise.
LEAST_NOISE_SHARE = 0.05


def shrunk_detail(problem: Problem, fitted_data: DistributedAlm) -> SkyMap | None:
    """What the a_lm leave of the map, shrunk by its own signal-to-noise ratio.

    `fitted_data` are the data as the estimate has fitted them, still with their beam and noise.
    What they leave is treated as one more depth, whose coefficients are the pixels. So it is
    dropped if it is all noise, and kept whole far above the noise. It is zero in the gaps.
    """
    pixels = problem.pixels
    if pixels is None:
        return None
    sky = pixels.sky
    detail = (sky.values - pixels.plan.map_of(fitted_data).values) * problem.field.kept
    sigmas = _noise_in_detail(problem, pixels)
    largest_sigma = float(problem.ranks.max(sigmas.max(initial=0)))
    if largest_sigma:
        local_noise = np.where(sigmas > 0, sigmas / largest_sigma, 1)
        planes = detail[None]
        samples = Samples(problem.ranks, sky.grid, real_planes(planes), sky.observed)
        shrinkage.Rule("mean").apply(planes, samples, largest_sigma, local_noise)
    return sky.with_values(detail)


def _noise_in_detail(problem: Problem, pixels: Pixels) -> np.ndarray:
    """The standard deviation in each pixel of the noise that the a_lm do not hold."""
    band_limit = pixels.plan.band_limit
    if problem.noise.sigmas is None:
        return np.full(pixels.areas.shape, _isotropic_noise_above(problem, pixels))
    # The a_lm hold B^2 modes, which are spread evenly over the sphere, and favour trusted pixels.
    share_in_alm = pixels.relative_weights * pixels.areas * band_limit**2 / (4 * np.pi)
    return problem.noise.sigmas * np.sqrt((1 - share_in_alm).clip(LEAST_NOISE_SHARE))


def _isotropic_noise_above(problem: Problem, pixels: Pixels) -> float:
    """The same for isotropic noise, whose last C_l is taken to hold up to the size of a pixel."""
    band_limit = pixels.plan.band_limit
    table = problem.field.observation.noise_spectrum
    table = problem.noise_spectrum if table is None else np.asarray(table)
    pixel_count = math.prod(pixels.sky.grid.shape)
    l = np.arange(band_limit, math.isqrt(pixel_count) + 1)
    modes = np.minimum(2 * l + 1, pixel_count - l**2)  # a map has one mode for each pixel
    return math.sqrt((modes * table.take(l, mode="clip")).sum() / (4 * np.pi))
