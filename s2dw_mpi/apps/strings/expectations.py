"""What the search expects of a sky, and the paper's least-squares estimate of the tension.

Strings of tension G mu add (G mu)^2 times a known spectrum to that of the CMB and the noise. So the
variance of each depth's wavelet coefficients is linear in the squared tension (section 6.5).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from s2dw_mpi.apps.common.priors import GeneralisedGaussian
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.wavelets import Wavelets, design

from .sky import Sky

FITTED_NETWORKS = 8  # of the toy model, whose moments and spectra are averaged
# The cosmic variance depends on the fitted spectrum, so the fit is repeated with new weights.
REWEIGHTINGS = 3
LEAST_AMPLITUDE = 0.1  # of the CMB, where it sets a variance; a fit may find it negative
SINGULAR = 1e-10  # depths may hold the same few degrees, which makes their covariance singular
LEAST_BEAM = 1e-100  # that may be divided by


@dataclass(frozen=True)
class VarianceFit:
    """The least-squares fit to the variances of the depths.

    Attributes:
        squared_tension: Its estimate, which may be negative.
        error: The standard error of that.
        amplitude: The CMB's power over the model's. It is 1 unless it is free.
    """

    squared_tension: float
    error: float
    amplitude: float


@dataclass(frozen=True, eq=False)
class Expectations:
    """What the search knows before it sees the data.

    Attributes:
        sky: The CMB, the beam and the noise.
        wavelets: Those of the search.
        string_power: The C_l of the strings through the beam, for a tension of one.
        priors: The distribution of the strings' coefficients at each depth, for a tension of one.
        free_amplitude: Whether the CMB's amplitude is fitted together with the tension.
        networks: How many simulated networks of strings `string_power` is the mean of.
    """

    sky: Sky
    wavelets: Wavelets
    string_power: np.ndarray
    priors: list[GeneralisedGaussian]
    free_amplitude: bool
    networks: int

    @cached_property
    def sensitivity(self) -> float:
        """The tension whose square is one standard error of the fit, on a sky without strings."""
        return math.sqrt(self.fit(self.total_power(0)).error)

    def total_power(self, squared_tension: float, amplitude: float = 1.0) -> np.ndarray:
        """The C_l of the CMB, the noise and the strings together."""
        gaussian = max(amplitude, LEAST_AMPLITUDE) * self.sky.cmb_power + self.sky.noise_power
        return gaussian + max(squared_tension, 0) * self.string_power

    def observed_as(self, sky: Sky) -> "Expectations":
        """The same strings on a sky that has another beam or noise."""
        require_background(sky, self.wavelets, free_amplitude=self.free_amplitude)
        old_beam = self.sky.beam
        beam_ratio = np.zeros(sky.band_limit)
        np.divide(sky.beam, old_beam, out=beam_ratio, where=np.abs(old_beam) > LEAST_BEAM)
        return replace(self, sky=sky, string_power=self.string_power * beam_ratio**2)

    def fit(self, spectrum: np.ndarray) -> VarianceFit:
        """Fits the depths' variances, as a sky's `spectrum` gives them."""
        if self.free_amplitude:
            templates = np.array([self.string_power, self.sky.cmb_power])
            excess = spectrum - self.sky.noise_power
        else:
            templates = np.array([self.string_power])
            excess = spectrum - self.sky.noise_power - self.sky.cmb_power
        # einsum and sum round alike with any number of threads, which a matrix product may not.
        template_variances = np.einsum("jl,tl->jt", self._windows, templates)
        excess_variances = (self._windows * excess).sum(axis=1)

        fit = VarianceFit(squared_tension=0.0, error=math.inf, amplitude=1.0)
        for _ in range(REWEIGHTINGS):
            covariance = self._covariance(self.total_power(fit.squared_tension, fit.amplitude))
            best, errors = _least_squares(template_variances, excess_variances, covariance)
            amplitude = float(best[1]) if self.free_amplitude else 1.0
            fit = VarianceFit(float(best[0]), float(errors[0]), amplitude)
        return fit

    @cached_property
    def _windows(self) -> np.ndarray:
        return _depth_windows(self.wavelets)

    def _covariance(self, spectrum: np.ndarray) -> np.ndarray:
        """That of the depths' variances on a Gaussian sky. Neighbouring depths share degrees."""
        modes = 2 * np.arange(len(spectrum)) + 1
        cosmic_variance = 2 * spectrum**2 / modes
        return np.einsum("jl,kl,l", self._windows, self._windows, cosmic_variance)


def require_background(sky: Sky, wavelets: Wavelets, *, free_amplitude: bool) -> None:
    """Refuses a sky on which the fit is undefined. It weighs each depth by its cosmic variance."""
    cosmic_variances = _depth_windows(wavelets) ** 2 @ (sky.cmb_power + sky.noise_power) ** 2
    if not cosmic_variances.all():
        raise S2dwError(
            "the sky has neither CMB nor noise at some depth, so the strings have nothing to be "
            "measured against; pass a `noise_level` above zero"
        )
    if free_amplitude and not sky.cmb_power[2:].any():
        raise S2dwError("`free_amplitude` fits the CMB's amplitude, and its `spectrum` is zero")


def _depth_windows(wavelets: Wavelets) -> np.ndarray:
    """[depth, l]: the weight of each C_l in a depth's variance, K_j(l)^2.

    The monopole and the dipole are left out, since they are the observer's own.
    """
    windows = design.power(wavelets)
    windows[:, :2] = 0
    return windows[windows.any(axis=1)]


def _least_squares(
    templates: np.ndarray, data: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Generalised least squares: the multiple of each column of `templates`, and its error.

    Rows and columns differ by many orders of magnitude, so both are scaled to one first.
    """
    row_scales = np.sqrt(np.diag(covariance)) + 1e-300
    correlation = covariance / np.outer(row_scales, row_scales)
    columns = templates / row_scales[:, None]
    column_scales = np.abs(columns).max(axis=0)
    columns = columns / column_scales

    weighted_columns = np.linalg.pinv(correlation, SINGULAR) @ columns
    inverse_fisher = np.linalg.pinv(weighted_columns.T @ columns)
    best = inverse_fisher @ weighted_columns.T @ (data / row_scales)
    errors = np.sqrt(np.abs(np.diag(inverse_fisher)))
    return best / column_scales, errors / column_scales
