"""The detail of a map: what it holds above the wavelets' band limit."""

import math

import numpy as np

from s2dw_mpi.apps.common import shrinkage
from s2dw_mpi.apps.common.moments import Samples, real_planes
from s2dw_mpi.sphere import DistributedAlm, SkyMap

from .problem import Pixels, Problem

# Where an exact grid is only just fine enough, the a_lm hold nearly all of a pixel's noise.
LEAST_NOISE_SHARE = 0.05
SLOPE_STEP = 0.25  # in standard deviations of the noise, over which a rule's slope is measured
# A share that is measured as above this counts as whole, so that chance leaves no pure noise in.
SHORTFALL = 0.85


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
    if not largest_sigma:
        return sky.with_values(detail)
    local_noise = np.where(sigmas > 0, sigmas / largest_sigma, 1)
    samples = Samples(problem.ranks, sky.grid, real_planes(detail[None]), sky.observed)

    def removed_from(values: np.ndarray) -> np.ndarray:
        planes = values[None].copy()
        shrinkage.Rule("mean").apply(planes, samples, largest_sigma, local_noise)
        return np.asarray(values - planes[0])

    # A few bright pixels give the prior a spike at zero, which would remove faint detail that is
    # well above the noise. By Stein's lemma, the slope of what is removed tells how much of it is
    # noise, and so what share of it to remove for the least error.
    removed = removed_from(detail)
    direction = 1 + 1j if sky.parts == 2 else 1
    rise = removed_from(detail + direction * SLOPE_STEP * sigmas) - removed
    overlap = (
        problem.ranks.sum((pixels.areas * sigmas * (rise.real + rise.imag)).sum()) / SLOPE_STEP
    )
    energy = problem.ranks.sum((pixels.areas * np.abs(removed) ** 2).sum())
    share = np.clip(overlap / (SHORTFALL * energy or 1), 0, 1)
    return sky.with_values(detail - share * removed)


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
