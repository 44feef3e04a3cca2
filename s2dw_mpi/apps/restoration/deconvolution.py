"""Removes a beam and fills gaps, by the Wiener filter and by iterative thresholding."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from s2dw_mpi.errors import require_integer, require_number
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Signal
from s2dw_mpi.transform import Transform
from s2dw_mpi.wavelets import FilterBank

from .blend import blended
from .detail import shrunk_detail
from .linear import WienerFilter, completed
from .non_gaussianity import sparse_shares
from .problem import Problem, prepare
from .results import Restored
from .thresholding import UNUSED_THRESHOLD, Iterates, continuation, kept_residual, sparse_iterates

THRESHOLD = 1.2
ITERATIONS = 100
TOLERANCE = 1e-4
# Before thresholding, the Wiener filter only has to fill the gaps, so its tolerance is looser.
FILLING_SLACK = 10


def deconvolve(
    field: Field | Signal,
    wavelets: FilterBank | Transform | None = None,
    *,
    threshold: float = THRESHOLD,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Restored:
    """Estimates a signal from a blurred and noisy copy, also where that has gaps.

    A signal that looks Gaussian gets the exact Wiener filter, and any other is thresholded as well.
    If it has not converged when the iterations run out, it warns.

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

    convergence = Convergence(problem, beam, iterations, tolerance, report_progress)
    if problem.noise_spectrum.any():
        alm, fitted_data = _with_noise(problem, beam, threshold, convergence)
    else:
        if threshold != THRESHOLD:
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
        self,
        problem: Problem,
        beam: np.ndarray,
        iterations: int,
        tolerance: float,
        progress: Callable[[float], None],
    ) -> None:
        self._problem = problem
        self._beam = beam
        self._progress = progress
        self.iterations = iterations
        self.tolerance = tolerance
        self.changes: list[float] = []
        self.misfits: list[float] = []
        self._last_filling_change = 0.0

    def fill_gaps(self, changes: Iterator[float]) -> None:
        """Runs the Wiener filter that comes before thresholding. Its steps are not recorded."""
        for change in islice(changes, self.iterations):
            self._last_filling_change = change
            if change <= FILLING_SLACK * self.tolerance:
                break

    def run(self, iterates: Iterates) -> DistributedAlm:
        """Returns the first estimate that is within the tolerance, or else the last one allowed."""
        # Without noise, the misfit is the plain rms over the sphere.
        misfit_unit = _noise_energy(self._problem) or 4 * np.pi
        for change, estimate in islice(iterates, self.iterations):
            residual = kept_residual(self._problem, estimate.filtered(self._beam))
            self.changes.append(change)
            self.misfits.append(math.sqrt(residual.dot(residual) / misfit_unit))
            self._progress(len(self.changes) / self.iterations)
            if change <= self.tolerance:
                break
        return estimate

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
    wiener = WienerFilter(problem, beam, fills_gaps=True)
    shares = sparse_shares(problem, wiener, wiener.completed_data())
    if not shares.any():
        linear = convergence.run((change, wiener.estimate) for change in wiener.iterate())
        return linear, wiener.fitted_data(wiener.completed_data())

    convergence.fill_gaps(wiener.iterate())
    data = wiener.completed_data()
    iterates = sparse_iterates(problem, data, beam, threshold, wiener.estimate)
    sparse = convergence.run(iterates)
    wavelets = problem.transform.wavelets
    estimate = blended(wavelets, wiener.estimate, sparse, shares)
    return estimate, blended(wavelets, wiener.fitted_data(data), data, shares)


def _without_noise(
    problem: Problem, beam: np.ndarray, convergence: Convergence
) -> tuple[DistributedAlm, DistributedAlm]:
    """There is then no Wiener filter, and nothing to threshold once the gaps are filled."""
    start = continuation(problem, beam)
    data = completed(problem, start.filtered(beam))
    return convergence.run(sparse_iterates(problem, data, beam, threshold=0, start=start)), data


def _noise_energy(problem: Problem) -> float:
    """The integral of the noise's square over the kept sky, below the band limit."""
    modes = problem.alm.parts * (2 * np.arange(problem.alm.band_limit) + 1)
    energy = float((modes * problem.noise_spectrum).sum())
    pixels = problem.pixels
    if pixels is None:
        return energy
    return energy * problem.ranks.sum((pixels.areas * pixels.unevenness).sum()) / (4 * np.pi)
