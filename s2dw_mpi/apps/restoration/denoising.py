"""Denoising by shrinking wavelet coefficients (the paper's section 6.5)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi import _defaults
from s2dw_mpi._choices import DENOISING_METHODS
from s2dw_mpi.apps.common import shrinkage
from s2dw_mpi.apps.common.moments import Samples, real_planes
from s2dw_mpi.errors import S2dwError, require_choice, require_number
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import Signal
from s2dw_mpi.transform import Coefficients, Transform
from s2dw_mpi.wavelets import FilterBank

from .blend import blended
from .detail import shrunk_detail
from .linear import WienerFilter, completed
from .non_gaussianity import sparse_shares
from .problem import prepare
from .results import Denoised
from .sparse import sparse_estimate
from .thresholding import UNUSED_THRESHOLD, continuation


def denoise(
    field: Field | Signal,
    wavelets: FilterBank | Transform | None = None,
    *,
    method: str = _defaults.DENOISE_METHOD,
    threshold: float | None = None,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Denoised:
    """Estimates a signal in Gaussian noise.

    Gaps are filled first, so that their edges do not ring, and take no part in any estimate. The
    beam is left in the result, so a field that states one gets a warning that it is unused.

    Args:
        field: A `Field`, or a bare signal. If nothing describes the noise, it is taken as white and
            estimated, with a warning if nothing tells it from the signal.
        wavelets: Those in which the signal is sparse. By default they have the field's band limit
            and N = 3; a lower N does worse. A `Transform` also sets the grid, threads and layout.
        method: The posterior "mean" or its maximum, "map", under a generalised Gaussian prior that
            is fitted to each depth; a "hard" or "soft" threshold; or "refined", which takes the
            posterior mean as the pilot of a Wiener filter for each coefficient, and is the exact
            Wiener filter if the signal looks Gaussian.
        threshold: In standard deviations of the noise: by default 3 (hard) or 1.5 (soft).
        threads: Threads on each rank.
        progress: Called with the fraction of the whole job that is done.

    Returns:
        The estimate, as `alm` and through `map()`, with the noise and priors that were used.

    Raises:
        S2dwError: If there is no such method, it takes no threshold, or a_lm have another band
            limit than the wavelets or have their noise given in pixels.

    Example:
        >>> from s2dw_mpi.sphere import Grid
        >>> truth = np.cos(3 * Grid.healpix(16).theta)
        >>> noisy = truth + np.random.default_rng(0).normal(0, 0.5, truth.size)
        >>> result = denoise(Field(noisy, noise_sigma=0.5))
        >>> bool(np.std(result.map().values - truth) < 0.1)
        True
    """
    require_choice("`method`", method, DENOISING_METHODS)
    rule = shrinkage.Rule.named("mean" if method == "refined" else method, threshold)
    report_progress = progress or (lambda fraction: None)

    problem = prepare(field, wavelets, threads)
    problem.field.warn_of_unused("beam", "denoising leaves the beam in; deconvolve removes it")
    no_beam = np.ones(problem.alm.band_limit)

    wiener = None
    if problem.noise_spectrum.any():
        wiener = WienerFilter(problem, no_beam, fills_gaps=False)
        data = wiener.completed_data()
    else:
        if threshold is not None:
            problem.ranks.warn(UNUSED_THRESHOLD)
        data = completed(problem, continuation(problem, no_beam))
    report_progress(0.1 if problem.is_uniform else 0.6)

    if wiener and method == "refined":
        linear_fitted_data = wiener.fitted_data(data)
        shares = sparse_shares(problem, wiener, data)
        report_progress(0.7)
        sparse = sparse_estimate(problem, data, rule, refine=bool(shares.any()))
        alm = blended(problem.transform.wavelets, wiener.estimate, sparse.alm, shares)
        fitted_data = blended(problem.transform.wavelets, linear_fitted_data, data, shares)
    else:
        sparse = sparse_estimate(problem, data, rule, refine=False)
        alm = sparse.alm
        fitted_data = data
    alm.metadata = dict(problem.alm.metadata)
    detail = shrunk_detail(problem, fitted_data)
    report_progress(1)
    return Denoised(
        alm=alm,
        noise_spectrum=problem.noise_spectrum,
        sigmas=sparse.sigmas,
        priors=sparse.priors,
        noise_sigma=problem.noise.sigma,
        kept=problem.field.mask,
        method=method,
        detail=detail,
    )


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

    Raises:
        S2dwError: If there is no such method, it takes no threshold, there is not one sigma for
            each depth, or a coefficient is not finite. The coefficients are then unchanged.
    """
    rule = shrinkage.Rule.named(method, threshold)
    table = np.asarray(sigmas, float)
    if table.shape != (len(coefficients),):
        raise S2dwError(
            f"`sigmas` has shape {table.shape}; expected one for each of {len(coefficients)} depths"
        )
    ranks = Ranks(coefficients.comm)

    def samples_of(depth: int) -> Samples:
        return Samples(ranks, coefficients.grid(depth), real_planes(coefficients[depth]))

    # Every depth is checked before any is overwritten.
    sigma_by_depth = dict(zip(coefficients.depths, table.tolist(), strict=True))
    for depth, sigma in sigma_by_depth.items():
        require_number("each of `sigmas`", sigma, strict=False)
        if samples_of(depth).peak() == np.inf:
            raise S2dwError(f"depth {depth} holds NaN or infinity")
    for depth, sigma in sigma_by_depth.items():
        rule.apply(coefficients[depth], samples_of(depth), sigma)
