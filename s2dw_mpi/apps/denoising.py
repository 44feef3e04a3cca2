"""Denoising by shrinking wavelet coefficients (the paper's section 6.5)."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..errors import S2dwError, require_choice, require_number
from ..sphere import DistributedAlm, SkyMap
from ..transform import Coefficients, Transform
from ..transform.signals import Signal
from . import shrinkage
from .deconvolution import fill_gaps
from .moments import Samples, real_planes
from .observations import depth_sigmas, observe
from .priors import GeneralisedGaussian


@dataclass(frozen=True)
class Denoised:
    """The estimate, with the noise's C_l, and each depth's noise and fitted prior."""

    alm: DistributedAlm
    noise_spectrum: np.ndarray
    sigmas: dict[int, float]
    priors: dict[int, GeneralisedGaussian] = field(default_factory=dict)


def _require_method(method: str, threshold: float | None) -> float:
    require_choice("the method", method, shrinkage.METHODS)
    if method in shrinkage.THRESHOLDS:
        level = shrinkage.THRESHOLDS[method] if threshold is None else threshold
        return require_number("the threshold", level, strict=False)
    if threshold is not None:
        raise S2dwError("--threshold goes with --method hard or --method soft")
    return 0


def _shrink(
    samples: Samples, array: np.ndarray, sigma: float, method: str, level: float
) -> GeneralisedGaussian | None:
    if method in shrinkage.THRESHOLDS:
        rule = shrinkage.hard if method == "hard" else shrinkage.soft
        shrinkage.in_batches(array, partial(rule, level=level * sigma))
        return None
    prior = shrinkage.fit_prior(samples, sigma)
    estimate = prior.posterior_mode if method == "map" else prior.posterior_mean
    shrinkage.in_batches(array, partial(estimate, sigma=sigma))
    return prior


def denoise(
    transform: Transform,
    signal: Signal,
    *,
    noise_sigma: float | None = None,
    noise_spectrum: ArrayLike | None = None,
    method: str = "refined",
    threshold: float | None = None,
    mask: SkyMap | ArrayLike | None = None,
) -> Denoised:
    """Estimates a signal in Gaussian noise.

    Args:
        noise_sigma: White noise, in each pixel of a `SkyMap`.
        noise_spectrum: Or its C_l. With neither, white noise is estimated from the finest depth.
        method: The posterior "mean" or its maximum, "map", under a generalised Gaussian prior that
            is fitted to each depth; a "hard" or "soft" threshold; or "refined", which takes the
            posterior mean as the pilot of a Wiener filter for each coefficient.
        threshold: In standard deviations of the noise: by default 3 (hard) or 1.5 (soft).
        mask: 0 where there are no data. Gaps are filled first, so their edges do not ring, and take
            no part in any estimate.
    """
    level = _require_method(method, threshold)
    observation = observe(transform, signal, mask, noise_sigma, noise_spectrum)
    sigmas, priors = depth_sigmas(transform, observation.noise), {}

    def edit(depth: int, array: np.ndarray) -> None:
        grid = transform.grid(depth)
        samples = Samples(transform._team, grid, real_planes(array), observation.kept(grid))
        if prior := _shrink(samples, array, sigmas[depth], method, level):
            priors[depth] = prior

    data = fill_gaps(transform, observation)
    alm = transform.filter(data, edit)
    if method == "refined":
        pilot = transform._each_depth(alm, transform.wavelets.depths)
        alm = transform.filter(
            data, lambda j, array: shrinkage.wiener(array, next(pilot)[1], sigmas[j])
        )
        pilot.close()
    return Denoised(alm, observation.noise, sigmas, priors)


def shrink(
    coefficients: Coefficients,
    sigmas: ArrayLike,
    *,
    method: str = "mean",
    threshold: float | None = None,
) -> None:
    """The one-pass methods of `denoise` on coefficients, in place, given each depth's noise."""
    require_choice("the method", method, shrinkage.METHODS[1:])
    level, table = _require_method(method, threshold), np.asarray(sigmas, float)
    if table.shape != (len(coefficients),):
        raise S2dwError(
            f"sigmas has shape {table.shape}; expected one for each of {len(coefficients)} depths"
        )
    for depth, sigma in zip(coefficients.depths, table.tolist(), strict=True):
        array = coefficients[depth]
        samples = Samples(coefficients._team, coefficients.grid(depth), real_planes(array))
        _shrink(samples, array, require_number("sigma", sigma, strict=False), method, level)
