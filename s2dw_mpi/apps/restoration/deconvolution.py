"""Removes a beam and fills gaps, by the Wiener filter and by iterative thresholding."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.errors import require_integer, require_number
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Signal
from s2dw_mpi.transform import Transform
from s2dw_mpi.wavelets import FilterBank, design

from .blend import blended, by_degree
from .detail import shrunk_detail
from .linear import WienerFilter, completed
from .misfit import least_misfit_above, misfit_below
from .non_gaussianity import faint_shares, sparse_shares
from .problem import Problem, prepare
from .results import Restored
from .thresholding import UNUSED_THRESHOLD, Iterates, continuation, kept_residual, sparse_iterates

# Before thresholding, the Wiener filter only has to fill the gaps, so its tolerance is looser.
FILLING_SLACK = 10
# By Stein's estimate of its error, a soft threshold breaks even if this share of coefficients is
# below it.
ENOUGH_FAINT = 0.5
# So it does if the Wiener filter loses this share of a depth (benchmarks/restoration.py).
ENOUGH_LOST = 0.1
LEAST_SHARE = 0.02  # of a depth; a smaller one is not worth the iterations
UNDERSTATED = 1.25  # a misfit above this, beyond chance, gets a warning
MISFIT_CHANCE = 3.0  # over B: about four standard errors of the misfit of B^2 modes
REVEALING_BEAM = 0.7  # of its peak; a beam that stays above this cannot tell noise from signal


def deconvolve(
    field: Field | Signal,
    wavelets: FilterBank | Transform | None = None,
    *,
    threshold: float = _defaults.DECONVOLVE_THRESHOLD,
    iterations: int = _defaults.DECONVOLVE_ITERATIONS,
    tolerance: float = _defaults.DECONVOLVE_TOLERANCE,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Restored:
    """Estimates a signal from a blurred and noisy copy, also where that has gaps.

    A signal that looks Gaussian gets the exact Wiener filter, and any other is thresholded as well.
    If it has not converged when the iterations run out, it warns. So it does if the data show more
    noise than was stated.

    Args:
        field: A `Field`, or a bare signal. Without a beam, only the gaps and the noise are dealt
            with. If nothing describes the noise, it is taken as white and estimated.
        wavelets: Those in which the signal is sparse. By default they have the field's band limit
            and N = 3; a lower N does worse. A `Transform` also sets the grid, threads and layout.
        threshold: In standard deviations of the noise. A higher one gives a smoother result.
            Without noise it has no effect, and any but the default gets a warning.
        iterations: The most steps to take.
        tolerance: It stops when a step is below this share of the estimate.
        threads: Threads on each rank.
        progress: Called with the fraction of the steps that are done.

    Returns:
        The estimate, as `alm` and through `map()`, and how it converged. Both have the gaps filled.

    Raises:
        S2dwError: If a limit is negative, the beam is zero or its table too short, or a_lm have
            another band limit than the wavelets or have their noise given in pixels.

    Example:
        >>> from s2dw_mpi.observed import Observation, cmb_spectrum, gaussian_alm
        >>> from s2dw_mpi.sphere import Grid
        >>> truth = gaussian_alm(cmb_spectrum(32))
        >>> blurred = Observation(fwhm=400, noise_sigma=1).observe(truth, Grid.healpix(16))
        >>> result = deconvolve(Field(blurred, fwhm=400, noise_sigma=1))
        >>> error = result.alm - truth
        >>> result.converged, error.dot(error) < 0.01 * truth.dot(truth)
        (True, True)
    """
    require_number("`threshold`", threshold, strict=False)
    require_number("`tolerance`", tolerance, strict=False)
    require_integer("`iterations`", iterations, 1)
    report_progress = progress or (lambda fraction: None)

    problem = prepare(field, wavelets, threads)
    beam = problem.field.transfer(problem.alm.band_limit)
    require_number("the beam's largest value", np.abs(beam).max())

    convergence = Convergence(iterations, tolerance, report_progress)
    if problem.noise_spectrum.any():
        alm, fitted_data = _with_noise(problem, beam, threshold, convergence)
    else:
        if threshold != _defaults.DECONVOLVE_THRESHOLD:
            problem.ranks.warn(UNUSED_THRESHOLD)
        alm, fitted_data = _without_noise(problem, beam, convergence)
    alm.metadata = dict(problem.alm.metadata)
    detail = shrunk_detail(problem, fitted_data)
    report_progress(1)

    shortfall = convergence.shortfall()
    if shortfall:
        problem.ranks.warn(
            f"not converged after {iterations} iterations: {shortfall}; raise `iterations`"
        )
    is_understated = convergence.noise_misfit > UNDERSTATED + MISFIT_CHANCE / len(beam)
    reveals_noise = abs(beam[-1]) < REVEALING_BEAM * np.abs(beam).max()
    if is_understated and reveals_noise and problem.field.observation.has_noise:
        problem.ranks.warn(
            f"the data show at least {convergence.noise_misfit:.2g} times the stated noise, where "
            "the beam leaves too little signal to explain them, and that noise is magnified; check "
            "the noise and the beam"
        )
    return Restored(
        alm=alm,
        converged=shortfall is None,
        changes=convergence.changes,
        misfits=convergence.misfits,
        noise_spectrum=problem.noise_spectrum,
        noise_sigma=problem.noise.sigma,
        detail=detail,
    )


class Convergence:
    """Runs an iteration to its end, and records the `changes` and `misfits` of `Restored`."""

    def __init__(
        self, iterations: int, tolerance: float, progress: Callable[[float], None]
    ) -> None:
        self._progress = progress
        self.iterations = iterations
        self.tolerance = tolerance
        self.changes: list[float] = []
        self.misfits: list[float] = []
        self.noise_misfit = 0.0  # the Wiener filter's, which no threshold affects
        self._last_filling_change = 0.0

    def fill_gaps(self, changes: Iterator[float]) -> float:
        """Runs the Wiener filter that comes before thresholding, and returns only its last step."""
        for change in islice(changes, self.iterations):
            self._last_filling_change = change
            if change <= FILLING_SLACK * self.tolerance:
                break
        return self._last_filling_change

    def run(
        self, iterates: Iterates, misfit_of: Callable[[DistributedAlm], float]
    ) -> DistributedAlm:
        """Returns the first estimate that is within the tolerance, or else the last one allowed."""
        for change, estimate in islice(iterates, self.iterations):
            self.changes.append(change)
            self.misfits.append(misfit_of(estimate))
            self._progress(len(self.changes) / self.iterations)
            if change <= self.tolerance:
                break
        return estimate

    def judge_noise(self, below: float, above: float) -> None:
        """Takes the Wiener filter's misfits on either side of the band limit. The larger counts."""
        self.noise_misfit = max(below, above)
        self.misfits = [max(misfit, above) for misfit in self.misfits]

    def shortfall(self) -> str | None:
        """Says which iteration ended outside its tolerance, or returns None if neither did."""
        if not self.changes[-1] <= self.tolerance:
            return f"the last step was {self.changes[-1]:.1e} of the estimate"
        if not self._last_filling_change <= FILLING_SLACK * self.tolerance:
            change = self._last_filling_change
            return f"the Wiener filter's last step was {change:.1e} of its estimate"
        return None


def _with_noise(
    problem: Problem, beam: np.ndarray, threshold: float, convergence: Convergence
) -> tuple[DistributedAlm, DistributedAlm]:
    """Returns the estimate, and the data as it has fitted them, with their beam and noise."""
    wavelets = problem.transform.wavelets
    wiener = WienerFilter(problem, beam, fills_gaps=True)
    data = wiener.completed_data()
    shares = sparse_shares(problem, wiener, data)
    if shares.any():
        faint = faint_shares(
            problem, data.filtered(wiener.has_prior), _defaults.DECONVOLVE_THRESHOLD
        )
        shares = np.minimum(shares, _useful_shares(wavelets, wiener, faint))

    def linear_misfit(_: DistributedAlm) -> float:
        residual = wiener.completed_data().filtered(1 - wiener.passed)
        return misfit_below(problem, residual, wiener.passed)

    if not shares.any():
        linear_iterates = ((change, wiener.estimate) for change in wiener.iterate())
        linear = convergence.run(linear_iterates, linear_misfit)
        fitted_data = wiener.fitted_data(wiener.completed_data())
        above = least_misfit_above(problem, wiener, fitted_data, convergence.changes[-1])
        convergence.judge_noise(convergence.misfits[-1], above)
        return linear, fitted_data

    filling_change = convergence.fill_gaps(wiener.iterate())
    data = wiener.completed_data()
    linear_residual = data.filtered(1 - wiener.passed)
    # A soft threshold takes in the noise of the coefficients that lie above it.
    absorbed = (1 - by_degree(wavelets, shares)) * wiener.passed
    absorbed += by_degree(wavelets, shares * (1 - faint))

    def blended_misfit(iterate: DistributedAlm) -> float:
        residual = blended(wavelets, linear_residual, data - iterate.filtered(beam), shares)
        return misfit_below(problem, residual, absorbed)

    iterates = sparse_iterates(problem, data, beam, threshold, wiener.estimate)
    sparse = convergence.run(iterates, blended_misfit)
    fitted_data = wiener.fitted_data(data)
    above = least_misfit_above(problem, wiener, fitted_data, filling_change)
    convergence.judge_noise(misfit_below(problem, linear_residual, wiener.passed), above)
    estimate = blended(wavelets, wiener.estimate, sparse, shares)
    return estimate, blended(wavelets, fitted_data, data, shares)


def _useful_shares(wavelets: FilterBank, wiener: WienerFilter, faint: np.ndarray) -> np.ndarray:
    """The largest share of each depth that thresholding can take without doing harm.

    It removes the noise of `faint` coefficients, and only biases the others. But where the Wiener
    filter loses some of the signal, thresholding can bring that back.
    """
    powers = design.power(wavelets)  # [depth, l]
    lost = powers @ (1 - wiener.passed) / powers.sum(axis=1).clip(1e-300)
    shares = np.maximum(faint / ENOUGH_FAINT, lost / ENOUGH_LOST)
    return np.where(shares < LEAST_SHARE, 0, shares)


def _without_noise(
    problem: Problem, beam: np.ndarray, convergence: Convergence
) -> tuple[DistributedAlm, DistributedAlm]:
    """There is then no Wiener filter, and nothing to threshold once the gaps are filled."""
    start = continuation(problem, beam)
    data = completed(problem, start.filtered(beam))

    def rms_of_residual(estimate: DistributedAlm) -> float:
        residual = kept_residual(problem, estimate.filtered(beam))
        return math.sqrt(residual.dot(residual) / (4 * np.pi))

    iterates = sparse_iterates(problem, data, beam, threshold=0, start=start)
    return convergence.run(iterates, rms_of_residual), data
