"""The linear estimate: the Wiener filter, with a spectrum that is measured from the data.

The signal s has the spectrum C_l, and is seen through the beam b_l. Without gaps and with even
noise N_l, each of the data's a_lm is multiplied by the gain C_l b_l / (C_l b_l^2 + N_l).

Otherwise the noise is split into a white part, which is independent between pixels and has the
least N_l as its power, and a coloured rest. With Y sampling a_lm in the pixels,

    data = Y x + white noise,   where x = b s + coloured noise,
    so that x has the spectrum  X_l = C_l b_l^2 + (N_l - white).

Conjugate gradients find the most probable x, and the estimate of s is then x C_l b_l / X_l.
"""

import math
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import ConjugateGradients, as_alm

from .preconditioner import Preconditioner
from .problem import Problem
from .spectrum import signal_spectrum

STEPS_PER_ITERATION = 10  # of conjugate gradients
# The spectrum and the estimate depend on each other, so they are improved in turn. This many rounds
# come within 0.02 dB of the filter that knows the true spectrum (benchmarks/restoration.py).
ROUNDS = 3
ITERATIONS_PER_ROUND = 2
# Detail above the band limit with more than this many times the noise's power makes the fit ring.
STRONG_DETAIL = 10.0
LEAST_NOISE = 1e-12  # of the noise's highest power, so that no degree divides by zero


class WienerFilter:
    """The best estimate if the signal is Gaussian. The problem must have some noise.

    Args:
        problem: The data.
        beam: The b_l to remove.
        fills_gaps: Whether the estimate must converge inside the gaps too, which takes a
            multilevel preconditioner. The kept sky converges without one.

    Attributes:
        beam: As given.
        noise: The noise's C_l, made positive.
        has_prior: For each l, whether it is shrunk. The monopole and dipole are not, so that an
            offset in the map changes nothing else.
        spectrum: The signal's C_l in each real part, before the beam.
        estimate: It is exact at once for a uniform problem. Otherwise `iterate` improves it.
    """

    spectrum: np.ndarray
    estimate: DistributedAlm

    def __init__(self, problem: Problem, beam: np.ndarray, *, fills_gaps: bool) -> None:
        self._problem = problem
        first_with_prior = 0 if abs(problem.alm.spin) > 1 else 2  # A vector has a dipole too.
        self.beam = beam
        self.noise = np.maximum(problem.noise_spectrum, LEAST_NOISE * problem.noise_spectrum.max())
        self.has_prior = (np.arange(len(beam)) >= first_with_prior) | (beam == 0)
        self._start()
        self._strong_detail = 0.0  # as the C_l of white noise
        if problem.is_uniform:
            return
        self._preconditioner = Preconditioner(problem, multilevel=fills_gaps)
        for _ in range(ROUNDS):
            self.spectrum = self._spectrum_of_kept_sky()
            iterations = self.iterate()
            for _ in range(ITERATIONS_PER_ROUND):
                next(iterations)
            if fills_gaps and problem.has_gaps and not self._strong_detail:
                self._allow_for_detail()

    def iterate(self) -> Iterator[float]:
        """Improves the estimate without end, and yields the `relative_change` of each iteration."""
        if self._problem.is_uniform:
            return repeat(0.0)  # The estimate is exact already.
        return self._iterate_in_pixels()

    @property
    def passed(self) -> np.ndarray:
        """For each l, the share of the data, and of their noise, in the blurred estimate."""
        return np.asarray(self._gains() * self.beam)

    def completed_data(self) -> DistributedAlm:
        """Returns the data, with this estimate of them in the gaps and in the noisiest pixels."""
        return completed(self._problem, self.estimate.filtered(self.beam))

    def fitted_data(self, data: DistributedAlm) -> DistributedAlm:
        """Returns the blurred estimate, plus the noise that the filter takes from completed `data`.

        For a uniform problem that is the data again. Otherwise the estimate is a weighted fit,
        which differs from the data by more than their noise if that is low.
        """
        return self.estimate.filtered(self.beam) + data.filtered(1 - self.passed)

    def _iterate_in_pixels(self) -> Iterator[float]:
        white = self.noise[self._problem.noise_spectrum > 0].min()
        coloured = (self.noise - white).clip(0)
        x_power = self.spectrum * self.beam**2 + coloured + LEAST_NOISE * white
        to_signal = np.where(self.has_prior, self.spectrum * self.beam / x_power, self._gains())
        solver = self._solver(np.where(self.has_prior, (white + self._strong_detail) / x_power, 0))
        while True:
            for _ in range(STEPS_PER_ITERATION):
                if not solver.step():
                    break
            previous = self.estimate
            if self._strong_detail:
                # The detail is no noise at these degrees, so that cautious fit only fills the gaps.
                self.estimate = completed(self._problem, solver.solution).filtered(self._gains())
            else:
                self.estimate = solver.solution.filtered(to_signal)
            yield relative_change(self.estimate - previous, self.estimate)

    def _start(self) -> None:
        """Filters the a_lm as if the problem were uniform."""
        data = self._problem.alm
        self.spectrum = signal_spectrum(data.spectrum() / data.parts, self.noise, self.beam)
        self.estimate = data.filtered(self._gains())

    def _allow_for_detail(self) -> None:
        """Starts again, counting the detail above the band limit as noise, if that is strong.

        A fit would otherwise follow that detail along the edges of the gaps, and ring inside them.
        """
        problem = self._problem
        pixels = problem.pixels
        assert pixels
        detail = pixels.sky.values - pixels.plan.map_of(self.completed_data()).values
        weighted_area = problem.ranks.sum((pixels.weights * pixels.areas).sum())
        energy = problem.ranks.sum((pixels.weights * np.abs(pixels.areas * detail) ** 2).sum())
        power = energy / (weighted_area * pixels.sky.parts)
        if power > STRONG_DETAIL * self.noise.max():
            self._strong_detail = power
            self._start()

    def _gains(self) -> np.ndarray:
        """The filter for a whole sky with even noise."""
        wiener_gains = self.spectrum * self.beam / (self.spectrum * self.beam**2 + self.noise)
        inverse_beam = 1 / np.where(self.beam == 0, 1, self.beam)
        return np.where(self.has_prior, wiener_gains, inverse_beam)

    def _solver(self, precision: np.ndarray) -> ConjugateGradients:
        """Solves (precision + Y' W Y) x = Y' W data, where Y samples a_lm and W weighs pixels.

        The prior's `precision` at each l is in units of that of the white noise.
        """
        pixels = self._problem.pixels
        assert pixels
        weights = pixels.weights * pixels.areas

        def weighted_sums(values: np.ndarray) -> DistributedAlm:
            sums = pixels.plan.adjoint(pixels.sky.with_values(weights * values))
            return sums.resized(len(precision))

        def apply(alm: DistributedAlm) -> DistributedAlm:
            return alm.filtered(precision) + weighted_sums(pixels.plan.map_of(alm).values)

        start = self.estimate.filtered(self.beam)
        residual = weighted_sums(pixels.sky.values) - apply(start)
        preconditioner = self._preconditioner.for_prior(precision)
        return ConjugateGradients(apply, residual, start=start, preconditioner=preconditioner)

    def _spectrum_of_kept_sky(self) -> np.ndarray:
        """Measures the spectrum on a whitened map, in which gaps move no power between degrees."""
        pixels = self._problem.pixels
        assert pixels
        sky = pixels.sky
        floor = self.noise + self._strong_detail
        whitening = np.sqrt(floor / (self.spectrum * self.beam**2 + floor))
        # A map with gaps cannot be filtered as it is. But to multiply by w is to subtract 1 - w
        # times the data, and the completed data can give that part. The kept pixels then still
        # have their own noise. The monopole and dipole are subtracted whole.
        removed = self.completed_data().filtered(np.where(self.has_prior, 1 - whitening, 1))
        whitened = sky.values - pixels.plan.map_of(removed).values
        # However quiet a pixel is, the signal's own variance limits what it says of the spectrum.
        window = pixels.weights / (1 + pixels.weights)
        windowed = pixels.plan.quadrature(sky.with_values(window * whitened))
        pseudo_spectrum = windowed.resized(len(whitening)).spectrum() / sky.parts

        def sky_mean(values: np.ndarray) -> float:
            return float(self._problem.ranks.sum((pixels.areas * values).sum()) / (4 * np.pi))

        window_power = sky_mean(window**2)
        total = pseudo_spectrum / (window_power * whitening**2)
        noise = self.noise * sky_mean(window**2 * pixels.unevenness) / window_power
        sky_fraction = window_power**2 / sky_mean(window**4)
        return signal_spectrum(total, noise, self.beam, sky_fraction)


def relative_change(move: DistributedAlm, estimate: DistributedAlm) -> float:
    """The norm of an iteration's move, over the norm of the estimate that it led to."""
    return math.sqrt(move.dot(move) / (estimate.dot(estimate) or 1))


def completed(problem: Problem, model: DistributedAlm) -> DistributedAlm:
    """Returns the data, with a model of them in the gaps and in the noisiest pixels."""
    if problem.is_uniform:
        return problem.alm
    pixels = problem.pixels
    assert pixels
    model_values = pixels.plan.map_of(model).values
    values = model_values + pixels.relative_weights * (pixels.sky.values - model_values)
    threads = problem.transform.threads
    return as_alm(pixels.sky.with_values(values), problem.alm.band_limit, threads=threads)
