"""The sparse estimate without a beam: each depth's coefficients are shrunk towards zero."""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.apps.common import shrinkage
from s2dw_mpi.apps.common.moments import Samples, real_planes
from s2dw_mpi.apps.common.priors import GeneralisedGaussian
from s2dw_mpi.sphere import DistributedAlm

from .problem import Problem
from .spectrum import depth_sigmas

# The share of a coefficient's power that is taken from the mean over orientations, to steady it.
POOLED_SHARE = 0.1


@dataclass(frozen=True)
class SparseEstimate:
    """The estimate, with each depth's standard deviation of noise, and its prior if it had one."""

    alm: DistributedAlm
    sigmas: dict[int, float]
    priors: dict[int, GeneralisedGaussian]


def sparse_estimate(
    problem: Problem, data: DistributedAlm, rule: shrinkage.Rule, *, refine: bool
) -> SparseEstimate:
    """Shrinks the completed `data` by a rule.

    With `refine`, that result only serves as a pilot: it gives the signal's power at each
    coefficient, with which the data are then Wiener filtered.
    """
    transform = problem.transform
    sigmas = depth_sigmas(transform.wavelets, problem.noise_spectrum)
    priors = {}

    def shrink_depth(depth: int, array: np.ndarray) -> None:
        grid = transform.grid(depth)
        samples = Samples(problem.ranks, grid, real_planes(array), problem.kept[depth])
        prior = rule.apply(array, samples, sigmas[depth], problem.local_noise[depth])
        if prior:
            priors[depth] = prior

    alm = transform.filter(data, shrink_depth)
    if refine:
        alm = _refined(problem, data, alm, sigmas)
    return SparseEstimate(alm, sigmas, priors)


def _refined(
    problem: Problem, data: DistributedAlm, pilot: DistributedAlm, sigmas: dict[int, float]
) -> DistributedAlm:
    """Gives each coefficient its own Wiener factor, with the signal's power from the `pilot`."""
    pilot_depths = problem.transform.stream(pilot).items()  # finest first, as `filter` goes

    def filter_depth(depth: int, array: np.ndarray) -> None:
        _, pilot_array = next(pilot_depths)
        if not sigmas[depth]:
            return
        noise_power = data.parts * (sigmas[depth] * problem.local_noise[depth]) ** 2
        mean_power = sum(np.abs(plane) ** 2 for plane in pilot_array) / len(pilot_array)
        pooled_power = POOLED_SHARE * mean_power
        for plane, pilot_plane in zip(array, pilot_array, strict=True):
            power = (1 - POOLED_SHARE) * np.abs(pilot_plane) ** 2 + pooled_power
            plane *= power / (power + noise_power)

    return problem.transform.filter(data, filter_depth)
