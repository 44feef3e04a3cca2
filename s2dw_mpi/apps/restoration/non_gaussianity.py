"""Measures how far from Gaussian the data are, and so how much the sparse estimate can add."""

import math

import numpy as np

from s2dw_mpi.apps.common.moments import Samples, real_planes
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import design

from .linear import WienerFilter
from .problem import Problem
from .spectrum import depth_sigmas

CHANCE = 4.0  # standard errors of kurtosis that a Gaussian sky is allowed
CLEAR_EXCESS = 0.2  # the kurtosis beyond that at which a depth counts as wholly sparse
# A signal with edges is sparse at every depth, also where noise or few modes hide that. So every
# depth gets at least this much of the largest share.
SHARE_OF_SPARSEST = 0.7


def sparse_shares(problem: Problem, wiener: WienerFilter, data: DistributedAlm) -> np.ndarray:
    """For each depth, from 0 if the completed `data` look Gaussian to 1 if they clearly do not."""
    transform = problem.transform
    wavelets = transform.wavelets
    signal_sigmas = depth_sigmas(wavelets, wiener.spectrum * wiener.beam**2)
    noise_sigmas = depth_sigmas(wavelets, wiener.noise)
    shares = np.zeros(len(wavelets.depths))
    for depth, array in transform.stream(data.filtered(wiener.has_prior)).items():
        # Uneven noise would otherwise have a kurtosis of its own.
        local_noise = noise_sigmas[depth] * problem.local_noise[depth]
        spread = np.hypot(signal_sigmas[depth], local_noise) + 1e-300
        planes = real_planes(array) / spread
        samples = Samples(problem.ranks, transform.grid(depth), planes, problem.kept[depth])
        degrees = design.support(wavelets, depth)
        excess = _kurtosis_beyond_chance(samples, degrees.stop**2 - degrees.start**2)
        shares[wavelets.depths.index(depth)] = np.clip(excess / CLEAR_EXCESS, 0, 1)
    return np.maximum(shares, SHARE_OF_SPARSEST * shares.max())


def faint_shares(problem: Problem, data: DistributedAlm, level: float) -> np.ndarray:
    """For each depth, the share of the kept coefficients that are below `level` times the noise."""
    transform = problem.transform
    depths = transform.wavelets.depths
    sigmas = depth_sigmas(transform.wavelets, problem.noise_spectrum)
    shares = np.zeros(len(depths))
    for depth, array in transform.stream(data).items():
        is_faint = np.abs(real_planes(array)) < level * sigmas[depth] * problem.local_noise[depth]
        grid = transform.grid(depth)
        samples = Samples(problem.ranks, grid, is_faint.astype(float), problem.kept[depth])
        area, faint_area = samples.power_sums(1)
        shares[depths.index(depth)] = faint_area / (area or 1)
    return shares


def _kurtosis_beyond_chance(samples: Samples, whole_sky_modes: int) -> float:
    sky_fraction = samples.power_sums(0)[0] / (4 * np.pi * len(samples.values))
    modes = max(sky_fraction * whole_sky_modes, 1)
    _, kurtosis = samples.variance_and_kurtosis()
    return kurtosis - 3 - CHANCE * math.sqrt(24 / modes)
