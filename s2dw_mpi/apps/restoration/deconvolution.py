"""Removes a beam and fills gaps, by iterative thresholding of wavelet coefficients."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.common import shrinkage
from s2dw_mpi.apps.common.simulation import function_of_l
from s2dw_mpi.errors import require_integer, require_number
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Signal
from s2dw_mpi.transform import MapTransform, Transform, as_alm, map_of

from .observations import Observation, depth_sigmas, observe

ITERATIONS, TOLERANCE, THRESHOLD = 100, 1e-4, 1.2
# A smaller ridge converges sooner, but lets through more noise than one threshold a depth can stop.
RIDGE = 0.5
LAST_LEVEL = 0.03  # of the finest depth's rms; without some threshold, gaps would not fill


@dataclass(frozen=True)
class Restored:
    """The result of `deconvolve`.

    Attributes:
        alm: The estimate.
        converged: Whether the last step was within the tolerance.
        changes: The size of each step, relative to the estimate.
        misfits: At each step, the rms of what the estimate leaves of the data, over the rms of the
            noise if there is any.
        noise_spectrum: The C_l of the noise, as given or estimated.
        noise_sigma: For white noise in a map, its standard deviation in each pixel.
    """

    alm: DistributedAlm
    converged: bool
    changes: list[float] = field(repr=False)
    misfits: list[float] = field(repr=False)
    noise_spectrum: np.ndarray = field(repr=False)
    noise_sigma: float | None = None


def deconvolve(
    transform: Transform,
    signal: Signal,
    beam: ArrayLike | None = None,
    *,
    noise_sigma: float | None = None,
    noise_spectrum: ArrayLike | None = None,
    mask: Signal = None,
    threshold: float = THRESHOLD,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    progress: Callable[[float], None] | None = None,
) -> Restored:
    """Estimates a signal from a blurred and noisy copy, also where that has gaps.

    If it has not converged when the iterations run out, it warns.

    Args:
        transform: The wavelets in which the signal is sparse. N of 3 or more does best.
        signal: The data, in any form that `as_signal` takes.
        beam: b_l for every l below B. Without one, only the gaps and the noise are dealt with.
        noise_sigma: The standard deviation of white noise in each pixel of a map.
        noise_spectrum: Or the noise's C_l. With neither, white noise is estimated.
        mask: A map that is 0 where there are no data, besides the signal's own gaps.
        threshold: In standard deviations of the noise. A higher one gives a smoother result.
        iterations: The most steps to take.
        tolerance: It stops when a step is below this share of the estimate.
        progress: Called with the fraction of the steps that are done.
    """
    band_limit = transform.wavelets.band_limit
    b = (
        np.ones(band_limit)
        if beam is None
        else function_of_l("the beam", beam, band_limit, signed=True)
    )
    require_number("the beam's largest value", np.abs(b).max())
    require_number("the threshold", threshold, strict=False)
    require_number("the tolerance", tolerance, strict=False)
    require_integer("iterations", iterations, 1)
    observation = observe(transform, signal, mask, noise_sigma, noise_spectrum)
    result = _solve(transform, observation, b, threshold, iterations, tolerance, progress)
    if not result.converged:
        Ranks(transform.comm).warn(
            f"not converged after {iterations} iterations: the last step was "
            f"{result.changes[-1]:.1e} of the estimate; raise --iterations (iterations)"
        )
    return result


def fill_gaps(
    transform: Transform, observation: Observation, progress: Callable[[float], None]
) -> DistributedAlm:
    """The data where there are any, and a smooth continuation of them elsewhere."""
    sky = observation.sky
    if sky is None or sky.observed is None:
        return observation.alm
    ones = np.ones(observation.alm.band_limit)
    estimate = _solve(transform, observation, ones, THRESHOLD, 24, 0, progress).alm
    guess = map_of(estimate, sky.grid, threads=transform.threads).values
    filled = sky.with_values(np.where(sky.observed, sky.values, guess))
    return as_alm(filled, estimate.band_limit, threads=transform.threads)


def _residual(
    transform: Transform, observation: Observation
) -> Callable[[DistributedAlm], DistributedAlm]:
    """What is left of the data, outside the gaps, after a model of them."""
    sky, data = observation.sky, observation.alm
    if sky is None:
        return lambda model: data - model
    fitted = min(data.band_limit, sky.grid.highest_band_limit)
    plan = MapTransform(sky.grid, fitted, sky.comm, transform.threads)

    def residual(model: DistributedAlm) -> DistributedAlm:
        left = (sky.values - plan.map_of(model).values) * sky.observed
        return plan.quadrature(sky.with_values(left)).resized(data.band_limit)

    return residual


def _descent(transform: Transform, data: DistributedAlm, steps: int) -> list[dict[int, float]]:
    """Falling thresholds, so that gaps fill from large features to small.

    Across depths they are in the ratios of white noise, which penalises edges by their length.
    Lower ones at fine depths would rather leave a gap empty.
    """
    white = depth_sigmas(transform, np.ones(data.band_limit))
    own = depth_sigmas(transform, data.spectrum())
    ratios = [own[j] / white[j] for j in white if own[j]] or [1.0]
    levels = np.geomspace(max(ratios), LAST_LEVEL * min(ratios), steps)
    return [{j: level * sigma for j, sigma in white.items()} for level in levels]


def _solve(
    transform: Transform,
    observation: Observation,
    beam: np.ndarray,
    threshold: float,
    iterations: int,
    tolerance: float,
    progress: Callable[[float], None] | None,
) -> Restored:
    """Accelerated iterative soft thresholding, with a regularised inverse beam as its step."""
    data, residual = observation.alm, _residual(transform, observation)
    peak = np.abs(beam).max()
    step = beam * (1 + RIDGE) / (beam**2 + RIDGE * peak**2)
    floors = {
        j: threshold * s for j, s in depth_sigmas(transform, observation.noise * step**2).items()
    }
    descent = _descent(transform, data, iterations // 2 + 1) if observation.sky else [floors]
    noise_power = data.parts * ((2 * np.arange(len(beam)) + 1) * observation.noise).sum()

    estimate = ahead = data.filtered(step * (np.arange(len(step)) == 0))
    changes, misfits, momentum = [], [], 1.0
    for iteration in range(iterations):
        levels = descent[min(iteration, len(descent) - 1)]

        def edit(depth: int, array: np.ndarray, levels: dict[int, float] = levels) -> None:
            level = max(floors[depth], levels[depth])
            shrinkage.in_batches(array, partial(shrinkage.soft, level=level))

        left = residual(ahead.filtered(beam))
        new = transform.filter(ahead + left.filtered(step), edit)
        move = new - estimate
        misfits.append(math.sqrt(left.dot(left) / (noise_power or 4 * np.pi)))
        changes.append(math.sqrt(move.dot(move) / (new.dot(new) or 1)))
        # Momentum is dropped whenever it has carried the estimate uphill.
        uphill = (ahead - new).dot(move) > 0
        previous, momentum = (
            (1.0, 1.0) if uphill else (momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2)
        )
        estimate, ahead = new, new + (previous - 1) / momentum * move
        converged = iteration >= len(descent) - 1 and changes[-1] <= tolerance
        if progress:
            progress(1 if converged else (iteration + 1) / iterations)
        if converged:
            break
    estimate.metadata = dict(data.metadata)
    return Restored(
        estimate, converged, changes, misfits, observation.noise, observation.noise_sigma
    )
