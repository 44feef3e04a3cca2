"""The sparse estimate under a beam or in gaps, by accelerated iterative soft thresholding."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, repeat

import numpy as np

from s2dw_mpi.apps.common import shrinkage
from s2dw_mpi.sphere import DistributedAlm

from .linear import relative_change
from .problem import Problem
from .spectrum import depth_sigmas

# A smaller ridge converges sooner, but lets through more noise than one threshold a depth can stop.
RIDGE = 0.5
# Gaps are filled in this many iterations of falling thresholds, and then this many at the last.
FALLING_ITERATIONS = 20
SETTLING_ITERATIONS = 21
LAST_LEVEL = 0.03  # of the finest depth's rms; without some threshold, gaps would not fill
UNUSED_THRESHOLD = "`threshold` is unused: it is a multiple of the noise, and there is none"

# For each iteration, its `relative_change` and the estimate that it led to.
Iterates = Iterator[tuple[float, DistributedAlm]]
Levels = dict[int, shrinkage.Level]  # the threshold of each depth


def sparse_iterates(
    problem: Problem,
    data: DistributedAlm,
    beam: np.ndarray,
    threshold: float,
    start: DistributedAlm,
) -> Iterates:
    """Removes a beam from the completed `data`, with a `threshold` in units of the local noise."""
    step = _regularised_inverse(beam)
    sigmas = depth_sigmas(problem.transform.wavelets, problem.noise_spectrum * step**2)
    levels = {depth: threshold * sigmas[depth] * problem.local_noise[depth] for depth in sigmas}
    return _iterates(problem, beam, lambda model: data - model, repeat(levels), start)


def continuation(problem: Problem, beam: np.ndarray) -> DistributedAlm:
    """Carries the edges and smooth parts of data without noise across their gaps."""
    if not problem.has_gaps:
        return problem.alm
    is_monopole = np.arange(len(beam)) == 0
    mean = problem.alm.filtered(np.where(is_monopole, 1 / (beam[0] or 1), 0))
    falling = _falling_levels(problem, problem.alm.filtered(~is_monopole))
    schedule = chain(falling, repeat(falling[-1], SETTLING_ITERATIONS))
    estimate = mean
    for _, iterate in _iterates(problem, beam, partial(kept_residual, problem), schedule, mean):
        estimate = iterate
    return estimate


def kept_residual(problem: Problem, model: DistributedAlm) -> DistributedAlm:
    """What is left of the data, outside the gaps, after a model of them."""
    if not problem.has_gaps:
        return problem.alm - model
    pixels = problem.pixels
    assert pixels
    sky = pixels.sky
    residual = (sky.values - pixels.plan.map_of(model).values) * sky.observed
    return pixels.plan.quadrature(sky.with_values(residual)).resized(model.band_limit)


def _falling_levels(problem: Problem, signal: DistributedAlm) -> list[Levels]:
    """Each iteration's threshold for each depth, so that gaps fill from large features to small.

    Across depths they are in the ratios of white noise, which penalises edges by their length.
    Lower ones at fine depths would rather leave a gap empty.
    """
    wavelets = problem.transform.wavelets
    white = depth_sigmas(wavelets, np.ones(signal.band_limit))
    sigmas = depth_sigmas(wavelets, signal.spectrum())
    ratios = [sigmas[depth] / white[depth] for depth in sigmas if sigmas[depth]] or [1.0]
    factors = np.geomspace(max(ratios), LAST_LEVEL * min(ratios), FALLING_ITERATIONS)
    return [{depth: factor * white[depth] for depth in white} for factor in factors]


def _regularised_inverse(beam: np.ndarray) -> np.ndarray:
    return beam * (1 + RIDGE) / (beam**2 + RIDGE * np.abs(beam).max() ** 2)


def _iterates(
    problem: Problem,
    beam: np.ndarray,
    residual_of: Callable[[DistributedAlm], DistributedAlm],
    schedule: Iterable[Levels],
    start: DistributedAlm,
) -> Iterates:
    """FISTA (Beck & Teboulle 2009). The `schedule` has each iteration's level for each depth."""
    step = _regularised_inverse(beam)
    estimate = start
    extrapolated = start
    momentum = 1.0
    for levels in schedule:
        previous = estimate
        stepped = extrapolated + residual_of(extrapolated.filtered(beam)).filtered(step)
        estimate = problem.transform.filter(stepped, partial(_threshold_depth, levels))
        move = estimate - previous

        has_gone_uphill = (extrapolated - estimate).dot(move) > 0
        if has_gone_uphill:
            momentum = 1.0
            extrapolated = estimate
        else:
            next_momentum = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
            extrapolated = estimate + (momentum - 1) / next_momentum * move
            momentum = next_momentum
        yield relative_change(move, estimate), estimate


def _threshold_depth(levels: Levels, depth: int, array: np.ndarray) -> None:
    shrinkage.threshold(array, shrinkage.soft, levels[depth])
