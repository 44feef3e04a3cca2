"""Removes a beam and fills gaps, by iterative thresholding of wavelet coefficients."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..errors import require_integer, require_number
from ..sphere import DistributedAlm, SkyMap
from ..transform import Transform
from ..transform.maps import MapTransform, highest_band_limit, map_of
from ..transform.signals import Signal
from . import shrinkage
from .observations import Observation, depth_sigmas, observe
from .simulation import function_of_l

ITERATIONS, TOLERANCE, THRESHOLD = 100, 1e-4, 1.2
# A smaller ridge converges sooner, but lets through more noise than one threshold a depth can stop.
RIDGE = 0.5
LAST_LEVEL = 0.03  # of the finest depth's rms; without some threshold, gaps would not fill


@dataclass(frozen=True)
class Restored:
    """The estimate, and how the iteration went.

    `changes` are each step's size relative to the estimate. `misfits` are the rms of what the
    estimate leaves of the data, over the rms of the noise if there is any.
    """

    alm: DistributedAlm
    converged: bool
    changes: list[float]
    misfits: list[float]
    noise_spectrum: np.ndarray


def deconvolve(
    transform: Transform,
    signal: Signal,
    beam: ArrayLike | None = None,
    *,
    noise_sigma: float | None = None,
    noise_spectrum: ArrayLike | None = None,
    mask: SkyMap | ArrayLike | None = None,
    threshold: float = THRESHOLD,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    progress: Callable[[float], None] | None = None,
) -> Restored:
    """Estimates f from beam * f + noise, also where the mask or the map leaves gaps.

    `beam` is b_l; without one, only the gaps and the noise are dealt with. The noise and the mask
    are as for `denoise`. A higher `threshold`, in standard deviations, gives a smoother result.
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
    return _solve(transform, observation, b, threshold, iterations, tolerance, progress)


def fill_gaps(transform: Transform, observation: Observation) -> DistributedAlm:
    """The data where there are any, and a smooth continuation of them elsewhere."""
    sky = observation.sky
    if sky is None or sky.observed is None:
        return observation.alm
    ones = np.ones(observation.alm.band_limit)
    estimate = _solve(transform, observation, ones, THRESHOLD, 24, 0, None).alm
    guess = map_of(estimate, sky.grid, threads=transform._engine.threads).values
    return transform._distribute(sky._with(np.where(sky.observed, sky.values, guess)))


def _residual(
    transform: Transform, observation: Observation
) -> Callable[[DistributedAlm], DistributedAlm]:
    """What is left of the data, outside the gaps, after a model of them."""
    sky, data = observation.sky, observation.alm
    if sky is None:
        return lambda model: _combined(data, 1, model, -1)
    fitted = min(data.band_limit, highest_band_limit(sky.grid))
    plan = MapTransform(
        sky.grid, fitted, sky._team, transform._engine.threads, data.parts, data.spin
    )

    def residual(model: DistributedAlm) -> DistributedAlm:
        left = (sky.values - plan.values(model.resized(fitted))) * sky.observed
        return plan.quadrature(left, overwrite=True).resized(data.band_limit)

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


def _combined(a: DistributedAlm, x: float, b: DistributedAlm, y: float) -> DistributedAlm:
    result = a._like()
    result._rows[...] = x * a._rows + y * b._rows
    return result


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
        new = transform.filter(_combined(ahead, 1, left.filtered(step), 1), edit)
        move = _combined(new, 1, estimate, -1)
        misfits.append(math.sqrt(left._dot(left) / (noise_power or 4 * np.pi)))
        changes.append(math.sqrt(move._dot(move) / (new._dot(new) or 1)))
        # Momentum is dropped whenever it has carried the estimate uphill.
        uphill = _combined(ahead, 1, new, -1)._dot(move) > 0
        previous, momentum = (
            (1.0, 1.0) if uphill else (momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2)
        )
        estimate, ahead = new, _combined(new, 1, move, (previous - 1) / momentum)
        converged = iteration >= len(descent) - 1 and changes[-1] <= tolerance
        if progress:
            progress(1 if converged else (iteration + 1) / iterations)
        if converged:
            break
    estimate.metadata = dict(data.metadata)
    return Restored(estimate, converged, changes, misfits, observation.noise)
