"""Removes a beam and fills gaps, by iterative thresholding of wavelet coefficients."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice, repeat

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.common import shrinkage
from s2dw_mpi.errors import require_integer, require_number
from s2dw_mpi.observed.observation import Observation
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Signal
from s2dw_mpi.transform import Transform

from .data import Data, data_of, depth_sigmas
from .wiener import Wiener, blended

ITERATIONS, TOLERANCE, THRESHOLD = 100, 1e-4, 1.2
# A smaller ridge converges sooner, but lets through more noise than one threshold a depth can stop.
RIDGE = 0.5
FILLING = 40  # iterations that continue a map across its gaps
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
    observation: Observation | None = None,
    threshold: float = THRESHOLD,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    progress: Callable[[float], None] | None = None,
) -> Restored:
    """Estimates a signal from a blurred and noisy copy, also where that has gaps.

    A signal that looks Gaussian gets the exact Wiener filter, and any other is thresholded as well.
    If it has not converged when the iterations run out, it warns.

    Args:
        transform: The wavelets in which the signal is sparse. N of 3 or more does best.
        signal: The data, in any form that `as_signal` takes.
        beam: b_l for every l below B. Without one, only the gaps and the noise are dealt with.
        noise_sigma: The standard deviation of white noise in each pixel of a map.
        noise_spectrum: Or the noise's C_l. With neither, white noise is estimated.
        mask: A map that is 0 where there are no data, besides the signal's own gaps.
        observation: The beam, noise and mask in any other form. The keywords above replace its own.
        threshold: In standard deviations of the noise. A higher one gives a smoother result.
        iterations: The most steps to take.
        tolerance: It stops when a step is below this share of the estimate.
        progress: Called with the fraction of the steps that are done.
    """
    require_number("the threshold", threshold, strict=False)
    require_number("the tolerance", tolerance, strict=False)
    require_integer("iterations", iterations, 1)
    seen = (observation or Observation()).overridden_by(
        Observation(beam=beam, mask=mask, noise_sigma=noise_sigma, noise_spectrum=noise_spectrum)
    )
    data, report = data_of(transform, signal, seen), progress or (lambda fraction: None)
    b = seen.transfer(data.sky.grid if data.sky else None, data.alm.band_limit)
    require_number("the beam's largest value", np.abs(b).max())
    changes, misfits = list[float](), list[float]()

    def record(change: float, estimate: DistributedAlm) -> bool:
        """Notes an iteration, and says whether to stop."""
        left = _residual(data, estimate.filtered(b))
        noise = left.parts * ((2 * np.arange(len(b)) + 1) * data.noise).sum() * data.mean_noise
        changes.append(change)
        misfits.append(math.sqrt(left.dot(left) / (noise or 4 * np.pi)))
        report(len(changes) / iterations)
        return change <= tolerance or len(changes) >= iterations

    if not data.noise.any():  # there is then no Wiener filter
        estimate, shares = continuation(data, b), {}
    else:
        linear = Wiener(data, b, fills=True)
        shares = linear.sparsity(data.completed(linear.estimate.filtered(b)))
        steps = iter([0.0]) if linear.is_direct else linear.steps()
        if any(shares.values()):  # it only has to fill the gaps
            next((change for change in islice(steps, iterations) if change < 10 * tolerance), None)
        else:
            next(change for change in steps if record(change, linear.estimate))
        estimate = linear.estimate
    if not changes:
        whole = data.completed(estimate.filtered(b))
        iterates = _thresholding(data, b, threshold, lambda model: whole - model, [], estimate)
        sparse = next(new for change, new in iterates if record(change, new))
        estimate = blended(data, estimate, sparse, shares) if shares else sparse
    report(1)
    estimate.metadata = dict(data.alm.metadata)
    if not (converged := changes[-1] <= tolerance):
        Ranks(transform.comm).warn(
            f"not converged after {iterations} iterations: the last step was "
            f"{changes[-1]:.1e} of the estimate; raise --iterations (iterations)"
        )
    return Restored(estimate, converged, changes, misfits, data.noise, data.noise_sigma)


def continuation(data: Data, beam: np.ndarray) -> DistributedAlm:
    """An estimate that carries the edges and smooth parts of the kept sky across the gaps."""
    if not data.has_gaps:
        return data.alm
    descent = _descent(data.transform, data.alm.filtered(np.arange(len(beam)) > 0), FILLING // 2)
    mean = data.alm.filtered((np.arange(len(beam)) == 0) / (beam[0] or 1))
    iterates = _thresholding(data, beam, THRESHOLD, partial(_residual, data), descent, mean)
    return next(islice(iterates, FILLING, None))[1]


def _residual(data: Data, model: DistributedAlm) -> DistributedAlm:
    """What is left of the data, outside the gaps, after a model of them."""
    if data.sky is None or not data.has_gaps:
        return data.alm - model
    left = (data.sky.values - data.pixels.map_of(model).values) * data.sky.observed
    return data.pixels.quadrature(data.sky.with_values(left)).resized(model.band_limit)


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


def _thresholding(
    data: Data,
    beam: np.ndarray,
    threshold: float,
    residual: Callable[[DistributedAlm], DistributedAlm],
    descent: list[dict[int, float]],
    start: DistributedAlm,
) -> Iterator[tuple[float, DistributedAlm]]:
    """Accelerated iterative soft thresholding, with a regularised inverse beam as its step.

    It yields each estimate, after the size of its change.
    """
    step = beam * (1 + RIDGE) / (beam**2 + RIDGE * np.abs(beam).max() ** 2)
    sigmas = depth_sigmas(data.transform, data.noise * step**2)
    floors = {j: threshold * sigma * data.local_noise(j) for j, sigma in sigmas.items()}
    estimate = ahead = start
    momentum = 1.0
    for levels in chain(descent, repeat(descent[-1] if descent else {})):

        def edit(j: int, array: np.ndarray, levels: dict[int, float] = levels) -> None:
            shrinkage.threshold(array, shrinkage.soft, np.maximum(floors[j], levels.get(j, 0)))

        new = data.transform.filter(ahead + residual(ahead.filtered(beam)).filtered(step), edit)
        move = new - estimate
        # Momentum is dropped whenever it has carried the estimate uphill.
        uphill = (ahead - new).dot(move) > 0
        previous, momentum = (
            (1.0, 1.0) if uphill else (momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2)
        )
        estimate, ahead = new, new + (previous - 1) / momentum * move
        yield math.sqrt(move.dot(move) / (new.dot(new) or 1)), new
