"""Denoising by shrinking wavelet coefficients (the paper's section 6.5)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.common import shrinkage
from s2dw_mpi.apps.common.moments import Samples, real_planes
from s2dw_mpi.apps.common.priors import GeneralisedGaussian
from s2dw_mpi.errors import S2dwError, require_choice, require_number
from s2dw_mpi.observed.observation import Observation
from s2dw_mpi.observed.sky_masks import kept_share
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap
from s2dw_mpi.transform import Coefficients, Transform, map_of

from .data import data_of, depth_sigmas
from .deconvolution import continuation
from .wiener import Wiener, blended


@dataclass(frozen=True)
class Denoised:
    """The result of `denoise`.

    Attributes:
        alm: The estimate. It continues smoothly across any gaps.
        noise_spectrum: The C_l of the noise, as given or estimated.
        sigmas: The noise's standard deviation at each depth.
        priors: The prior that was fitted to each depth, if the method has one.
        noise_sigma: For white noise in a map, its standard deviation in each pixel.
        kept: If there were gaps, a mask that is 1 where there were data.
    """

    alm: DistributedAlm
    noise_spectrum: np.ndarray = field(repr=False)
    sigmas: dict[int, float] = field(repr=False)
    priors: dict[int, GeneralisedGaussian] = field(default_factory=dict, repr=False)
    noise_sigma: float | None = None
    kept: SkyMap | None = field(default=None, repr=False)

    def map(self, grid: Grid | str | None = None, *, threads: int = 1) -> SkyMap:
        """Returns the estimate as a map, masked again where there were no data.

        Args:
            grid: The map's grid, or its name. By default, the one that the data came on.
            threads: Threads on each rank.
        """
        target = Grid.for_signal(self.alm.metadata, self.alm.band_limit, grid)
        sky = map_of(self.alm, target, threads=threads)
        return sky.masked(self.kept) if self.kept else sky


def _require_method(method: str, threshold: float | None) -> float:
    require_choice("the method", method, shrinkage.METHODS)
    if method in shrinkage.THRESHOLDS:
        level = shrinkage.THRESHOLDS[method] if threshold is None else threshold
        return require_number("the threshold", level, strict=False)
    if threshold is not None:
        raise S2dwError("--threshold goes with --method hard or --method soft")
    return 0


def _shrink(
    samples: Samples,
    array: np.ndarray,
    sigma: float,
    method: str,
    level: float,
    local: np.ndarray | float = 1.0,
) -> GeneralisedGaussian | None:
    """The noise in each sample is `sigma` times `local`."""
    if method in shrinkage.THRESHOLDS:
        shrinkage.threshold(
            array, shrinkage.hard if method == "hard" else shrinkage.soft, level * sigma * local
        )
        return None
    prior = shrinkage.fit_prior(samples, sigma * local)
    estimate = prior.posterior_mode if method == "map" else prior.posterior_mean
    if not np.ndim(local):
        shrinkage.in_batches(array, partial(estimate, sigma=sigma))
        return prior
    # Each level of noise needs a table of its own, so they are rounded to steps of a fifth.
    steps = np.round(5 * np.log(local))
    for step in np.unique(steps):
        chosen = np.ascontiguousarray(array[:, steps == step])
        shrinkage.in_batches(chosen, partial(estimate, sigma=sigma * np.exp(step / 5)))
        array[:, steps == step] = chosen
    return prior


def denoise(
    transform: Transform,
    signal: Signal,
    *,
    noise_sigma: float | None = None,
    noise_spectrum: ArrayLike | None = None,
    method: str = "refined",
    threshold: float | None = None,
    mask: Signal = None,
    observation: Observation | None = None,
    progress: Callable[[float], None] | None = None,
) -> Denoised:
    """Estimates a signal in Gaussian noise.

    Args:
        transform: The wavelets in which the signal is sparse. N of 3 or more does best.
        signal: The data, in any form that `as_signal` takes.
        noise_sigma: The standard deviation of white noise in each pixel of a map.
        noise_spectrum: Or the noise's C_l. If nothing describes the noise, it is taken as white and
            estimated, with a warning if nothing tells it from the signal.
        method: The posterior "mean" or its maximum, "map", under a generalised Gaussian prior that
            is fitted to each depth; a "hard" or "soft" threshold; or "refined", which takes the
            posterior mean as the pilot of a Wiener filter for each coefficient, and is the exact
            Wiener filter if the signal looks Gaussian.
        threshold: In standard deviations of the noise: by default 3 (hard) or 1.5 (soft).
        mask: 0 where there are no data. Gaps are filled first, so their edges do not ring, and take
            no part in any estimate.
        observation: The noise and the mask in any other form. The keywords above replace its own.
            The beam is left in the result.
        progress: Called with the fraction of the whole job that is done.
    """
    level = _require_method(method, threshold)
    seen = (observation or Observation()).overridden_by(
        Observation(mask=mask, noise_sigma=noise_sigma, noise_spectrum=noise_spectrum)
    )
    data, report = data_of(transform, signal, seen), progress or (lambda fraction: None)
    sigmas, priors = depth_sigmas(transform, data.noise), {}
    local = cache(data.local_noise)

    def edit(depth: int, array: np.ndarray) -> None:
        grid = transform.grid(depth)
        samples = Samples(Ranks(transform.comm), grid, real_planes(array), data.kept(grid))
        if prior := _shrink(samples, array, sigmas[depth], method, level, local(depth)):
            priors[depth] = prior

    ones = np.ones(data.alm.band_limit)
    linear = Wiener(data, ones, fills=False) if data.noise.any() else None
    report(0.6 if data.has_gaps else 0.1)
    whole = data.completed(linear.estimate if linear else continuation(data, ones))
    alm = transform.filter(whole, edit)
    if method == "refined" and linear:
        report(0.7)
        if any((shares := linear.sparsity(whole)).values()):
            pilot = transform.stream(alm).items()  # finest first, as `filter` goes
            alm = transform.filter(
                whole,
                lambda j, array: shrinkage.wiener(array, next(pilot)[1], sigmas[j] * local(j)),
            )
        alm = blended(data, linear.estimate, alm, shares)
    report(1)
    kept = data.sky.with_values(kept_share(data.sky)) if data.sky and data.has_gaps else None
    return Denoised(alm, data.noise, sigmas, priors, data.noise_sigma, kept)


def shrink(
    coefficients: Coefficients,
    sigmas: ArrayLike,
    *,
    method: str = "mean",
    threshold: float | None = None,
) -> None:
    """Applies a one-pass method of `denoise` to coefficients, in place.

    Args:
        coefficients: Those of a noisy signal.
        sigmas: The noise's standard deviation at each depth; see `design.variances`.
        method: "mean", "map", "hard" or "soft".
        threshold: For the last two, in standard deviations. By default it is 3 or 1.5.
    """
    require_choice("the method", method, shrinkage.METHODS[1:])
    level, table = _require_method(method, threshold), np.asarray(sigmas, float)
    if table.shape != (len(coefficients),):
        raise S2dwError(
            f"sigmas has shape {table.shape}; expected one for each of {len(coefficients)} depths"
        )
    for depth, sigma in zip(coefficients.depths, table.tolist(), strict=True):
        array = coefficients[depth]
        samples = Samples(Ranks(coefficients.comm), coefficients.grid(depth), real_planes(array))
        if samples.peak() == np.inf:
            raise S2dwError(f"depth {depth} holds NaN or infinity")
        _shrink(samples, array, require_number("sigma", sigma, strict=False), method, level)
