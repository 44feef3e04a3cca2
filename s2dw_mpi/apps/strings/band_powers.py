"""The tension from band powers, with what is uncertain in the CMB, noise and beam allowed for.

The data are the logarithms of the masked map's pseudo-C_l in bands. They are taken as Gaussian,
with the covariance of simulated skies. The model has the squared tension and five nuisance
parameters, which have Gaussian priors. Confidence intervals come from the profile likelihood, which
is the least chi^2 over the nuisances at each tension.

The fit works in units that keep its parameters near one. The `strength` of the strings is their
squared tension over the squared sensitivity, and a nuisance's `pull` is its value over the standard
deviation of its prior.

A strength s lies z(s) standard deviations above the best fit, which may itself be negative:

    z(s) = sign(s - best) sqrt((chi^2(s) - chi^2(best)) / inflation)

So z(0) is negative if the map has excess power, and the p-value is the normal distribution's
Phi(z(0)). An interval of n standard deviations runs from z = -n to z = max(z(0), 0) + n, and is cut
at s = 0. The inflation allows for a covariance that comes from few *null skies*, which are Gaussian
simulations of the map's own spectrum.

The spectrum of strings is much like the CMB's, so a CMB that is higher than the model's passes for
them. Every map therefore gets a second fit, with a *free spectrum*: the CMB may have any amplitude,
and a wider range of tilts. That fit is reported if the first one's priors are in doubt.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from s2dw_mpi.observed import Bands, GaussianSkies

from .expectations import Expectations

CONFIDENCE_LEVELS = (0.68, 0.95)
# The standard deviation of each nuisance's prior.
PRIORS = {
    "cmb_amplitude": 0.1,  # of its logarithm
    "cmb_tilt": 0.03,  # the index of a power law about l = B / 2
    "noise_power": 1.0,  # of its logarithm
    "beam_width": 0.1,  # of its logarithm
    "point_sources": 1.0,  # their white power, over the whole power at the band limit
}
LOGARITHMIC = ("cmb_amplitude", "noise_power", "beam_width")
FREE_AMPLITUDE_PRIOR = 1.0  # a factor of e
# Those that differ for a free spectrum. Only their redder slope then tells strings from the CMB, so
# a wider range of tilts or of beams would hide even strings that have 200 times its power.
FREE_SPECTRUM_PRIORS = {"cmb_amplitude": 5.0, "cmb_tilt": 0.1, "beam_width": 0.03}
# Negative sources would hide them too, so for a free spectrum their prior is this much narrower.
NEGATIVE_SOURCES_PENALTY = 50

MOST_BANDS = 16
SKIES_PER_BAND = 4  # the fewest that give a usable covariance
DEGREES_PER_BAND = 3  # the fewest, on average
BAND_GROWTH = 1.3  # the edges follow this power of their index, so the bands widen with l
LOWEST_DEGREE_DIVISOR = 40  # the bands begin at B over this

# These keep the model finite wherever the minimiser tries it.
LARGEST_PULL = 20
LEAST_BEAM = 1e-30
LEAST_BEAM_POWER = 0.01
LEAST_POWER_RATIO = 1e-6  # of the model's band power to the map's
LARGEST_STRENGTH = 1e30
LEAST_STARTING_AMPLITUDE = 1e-3


@dataclass(frozen=True)
class Estimate:
    """What the band powers say of the tension.

    Attributes:
        tension: The best fit, or zero if the map has too little power.
        intervals: The two ends of the confidence interval at each level.
        p_value: The chance of so much power like that of strings, without them.
        fit_p_value: The chance of so high a chi^2, if the model is right.
        nuisances: The best fit of each, by name.
        spectrum_pull: How many standard deviations the CMB's amplitude and tilt, together, lie
            from the middle of their priors.
        amplitude_without_strings: The CMB's amplitude in the best fit that has no strings.
    """

    tension: float
    intervals: dict[float, tuple[float, float]]
    p_value: float
    fit_p_value: float
    nuisances: dict[str, float]
    spectrum_pull: float
    amplitude_without_strings: float


@dataclass(frozen=True)
class _Fit:
    chi_squared: float
    strength: float
    pulls: np.ndarray


def bands_for(band_limit: int, null_count: int) -> Bands:
    """Few enough bands that so many null skies give their covariance."""
    count = max(2, min(MOST_BANDS, null_count // SKIES_PER_BAND, band_limit // DEGREES_PER_BAND))
    lowest = max(2, band_limit // LOWEST_DEGREE_DIVISOR)
    edges = lowest + (band_limit - lowest) * np.linspace(0, 1, count + 1) ** BAND_GROWTH
    return Bands(np.unique(edges.round().astype(int)))


class BandModel:
    """Predicts the band powers of a masked map, from the strength of strings and the nuisances.

    Attributes:
        bands: The bands.
        sensitivity: The tension of strings whose strength is one.
        string_powers: The band powers that such strings add.
        networks: How many simulated networks those are the mean of.
        mean_null_powers: The band powers that a null sky has on average.
        free_spectrum: Whether the CMB may have any amplitude.
    """

    def __init__(
        self,
        expected: Expectations,
        skies: GaussianSkies,
        bands: Bands,
        *,
        free_spectrum: bool = False,
    ) -> None:
        sky = expected.sky
        self.bands = bands
        self.sensitivity = expected.sensitivity
        self.networks = expected.networks
        self._sky = sky
        self._string_spectrum = expected.sensitivity**2 * expected.string_power

        priors = dict(PRIORS)
        if expected.free_amplitude:
            priors["cmb_amplitude"] = FREE_AMPLITUDE_PRIOR
        if free_spectrum:
            priors |= FREE_SPECTRUM_PRIORS
        self.free_spectrum = free_spectrum
        self._prior_widths = np.array(list(priors.values()))
        power_at_band_limit = expected.total_power(0)[-1]
        source_power = power_at_band_limit / max(sky.beam[-1] ** 2, LEAST_BEAM_POWER)
        self._source_spectrum = source_power * sky.beam**2
        self._relative_beam = np.abs(sky.beam / np.abs(sky.beam).max()).clip(LEAST_BEAM)

        # [band, l]: how the gaps spread each C_l over the bands. The dipole was fitted and removed.
        coupling = bands.means(skies.coupling.T).T
        coupling[:, :2] = 0
        self._coupling = coupling[:, : sky.band_limit]
        self.string_powers = self._coupling @ self._string_spectrum
        self.mean_null_powers = coupling @ skies.power + skies.noise_power
        # The model ends at B, so the map's own spectrum stands for what leaks in from above it.
        self._leaked_powers = coupling[:, sky.band_limit :] @ skies.power[sky.band_limit :]
        if skies.sigmas is None:
            self._noise_powers = self._coupling @ sky.noise_power
        else:
            # The map's spectrum leaves out noise that is drawn in pixels, above B as well.
            self._noise_powers = np.full(len(coupling), skies.noise_power)

    def powers(self, strength: float, pulls: np.ndarray) -> np.ndarray:
        log_amplitude, tilt, log_noise, log_width, sources = pulls * self._prior_widths
        band_limit = self._sky.band_limit
        l = np.arange(band_limit).clip(1)
        cmb = np.exp(log_amplitude) * (2 * l / band_limit) ** tilt * self._sky.cmb_power
        spectrum = cmb + strength * self._string_spectrum + sources * self._source_spectrum
        # A Gaussian beam that is w times as wide is b_l to the power w^2.
        spectrum *= self._relative_beam ** (2 * np.expm1(2 * log_width))
        noise = np.exp(log_noise) * self._noise_powers
        return np.asarray(self._coupling @ spectrum + self._leaked_powers + noise)

    def with_matched_amplitude(
        self, strength: float, pulls: np.ndarray, observed: np.ndarray
    ) -> np.ndarray:
        """Where a fit should start. A free amplitude is set so as to give the `observed` powers."""
        cmb_powers = self._coupling @ self._sky.cmb_power
        if not (self.free_spectrum and cmb_powers.any()):
            return pulls
        start = np.zeros(len(pulls))
        excess = observed - self.powers(strength, start)
        weights = cmb_powers / observed**2  # of least squares, with like relative errors
        amplitude = 1 + (weights @ excess) / (weights @ cmb_powers)
        start[0] = math.log(max(amplitude, LEAST_STARTING_AMPLITUDE)) / self._prior_widths[0]
        return start

    def prior_residuals(self, pulls: np.ndarray) -> np.ndarray:
        """How many standard deviations each nuisance lies from the middle of its prior."""
        residuals = pulls.copy()
        if self.free_spectrum and pulls[-1] < 0:
            residuals[-1] *= NEGATIVE_SOURCES_PENALTY
        return residuals

    def nuisances(self, pulls: np.ndarray) -> dict[str, float]:
        """By name, with each logarithm turned into the factor that it stands for."""
        values = dict(zip(PRIORS, (pulls * self._prior_widths).tolist(), strict=True))
        for name in LOGARITHMIC:
            values[name] = math.exp(values[name])
        return values


def estimate_tension(
    model: BandModel, observed: np.ndarray, of_nulls: np.ndarray, network_scatter: float
) -> Estimate:
    """Fits a map's band powers.

    Args:
        model: What the band powers should be.
        observed: What they are.
        of_nulls: Those of the null skies, [sky, band].
        network_scatter: How much the power of strings differs between networks, as a share of it.
    """
    profile = _ProfileLikelihood(model, observed, of_nulls, network_scatter)
    best = profile.best
    z_of_no_strings = profile.z(0)

    def tension_at(z: float) -> float:
        if z <= z_of_no_strings:
            return 0.0
        return model.sensitivity * math.sqrt(profile.strength_at(z))

    intervals = {}
    for level in CONFIDENCE_LEVELS:
        half_width = stats.norm.ppf((1 + level) / 2)
        # A map with too little power gets the limit of one with just enough. Otherwise its limit
        # would be lower than the data could have reached.
        highest_z = max(z_of_no_strings, 0) + half_width
        intervals[level] = (tension_at(-half_width), tension_at(highest_z))

    without_strings = profile.fit_nuisances(0)
    # Each nuisance brings its prior as a further datum, so only the strength costs a degree.
    if best.strength > 0:
        physical = best
        degrees_of_freedom = len(observed) - 1
    else:
        physical = without_strings
        degrees_of_freedom = len(observed)
    return Estimate(
        tension=model.sensitivity * math.sqrt(physical.strength),
        intervals=intervals,
        p_value=float(stats.norm.cdf(z_of_no_strings)),
        fit_p_value=_hotelling_p_value(physical.chi_squared, degrees_of_freedom, len(of_nulls)),
        nuisances=model.nuisances(physical.pulls),
        spectrum_pull=math.hypot(*physical.pulls[:2]),
        amplitude_without_strings=model.nuisances(without_strings.pulls)["cmb_amplitude"],
    )


class _ProfileLikelihood:
    """The least chi^2 at each strength. `best` is the least of all, and may lie below zero."""

    def __init__(
        self, model: BandModel, observed: np.ndarray, of_nulls: np.ndarray, network_scatter: float
    ) -> None:
        self._model = model
        self._observed = observed
        self._network_scatter = network_scatter

        # The simulations show the bias from the logarithm, the pixels and the dipole's fit.
        null_logs = np.log(of_nulls)
        bias = null_logs.mean(axis=0) - np.log(model.mean_null_powers)
        self._observed_logs = np.log(observed) - bias
        # The second term is the error of that bias.
        self._gaussian_covariance = np.cov(null_logs.T) * (1 + 1 / len(of_nulls))
        self._inflation = _variance_inflation(len(of_nulls), len(observed) - 1)

        # The covariance depends on the strength, so the fit is made twice.
        self.best = self._first_guess()
        for _ in range(2):
            self._whitening = self._whitening_at(self.best.strength)
            self.best = self._fit_everything(self.best)

    def fit_nuisances(self, strength: float) -> _Fit:
        solution = optimize.least_squares(
            lambda pulls: self._residuals(strength, pulls),
            self._model.with_matched_amplitude(strength, self.best.pulls, self._observed),
            x_scale="jac",
            method="lm",
        )
        return _Fit(2 * float(solution.cost), strength, solution.x)

    def z(self, strength: float) -> float:
        """How many standard deviations a strength lies above the best: the signed root of chi^2."""
        rise = max(self.fit_nuisances(strength).chi_squared - self.best.chi_squared, 0)
        return math.copysign(math.sqrt(rise / self._inflation), strength - self.best.strength)

    def strength_at(self, z: float) -> float:
        """The inverse of `z`, for a value that is above that of no strings."""
        highest_strength = max(2 * self.best.strength, 1)
        while self.z(highest_strength) < z:
            if highest_strength >= LARGEST_STRENGTH:
                return math.inf  # a model that is far from the map may set no limit
            highest_strength *= 4
        return float(
            optimize.brentq(lambda trial: self.z(trial) - z, 0, highest_strength, rtol=1e-4)
        )

    def _first_guess(self) -> _Fit:
        no_pulls = np.zeros(len(PRIORS))
        excess = self._observed - self._model.powers(0, no_pulls)
        string_powers = self._model.string_powers
        is_seen = string_powers > 0  # a wide beam hides the highest bands
        strength = np.median(excess[is_seen] / string_powers[is_seen])
        strength = max(float(strength), 0)
        if self._model.free_spectrum:
            strength /= 2  # The CMB starts with the other half of the excess.
        pulls = self._model.with_matched_amplitude(strength, no_pulls, self._observed)
        return _Fit(math.inf, strength, pulls)

    def _fit_everything(self, start: _Fit) -> _Fit:
        solution = optimize.least_squares(
            lambda parameters: self._residuals(parameters[0], parameters[1:]),
            np.append(start.strength, start.pulls),
            x_scale="jac",
            method="lm",
        )
        return _Fit(2 * float(solution.cost), float(solution.x[0]), solution.x[1:])

    def _residuals(self, strength: float, pulls: np.ndarray) -> np.ndarray:
        """Those of the bands and then of the priors. Their squares add up to chi^2."""
        powers = self._model.powers(strength, pulls.clip(-LARGEST_PULL, LARGEST_PULL))
        logs = np.log(np.maximum(powers, LEAST_POWER_RATIO * self._observed))
        return np.append(
            self._whitening @ (logs - self._observed_logs), self._model.prior_residuals(pulls)
        )

    def _whitening_at(self, strength: float) -> np.ndarray:
        """The matrix that makes the bands' errors independent, and of unit variance."""
        string_share = (max(strength, 0) * self._model.string_powers / self._observed).clip(0, 1)
        # Networks differ in their whole power, and by as much again in each band on its own.
        in_common = np.outer(string_share, string_share)
        in_each_band = np.diag(string_share**2)
        between_networks = self._network_scatter**2 * (in_common + in_each_band)
        # The strings' spectrum is a mean over some networks, so keeps a part of a cosmic variance.
        cosmic_variance = 2 * string_share**2 / self._model.bands.modes
        of_template = np.diag(cosmic_variance / self._model.networks)
        covariance = self._gaussian_covariance + between_networks + of_template
        return np.linalg.inv(np.linalg.cholesky(covariance))


def _variance_inflation(null_count: int, degrees_of_freedom: int) -> float:
    """How much a fit's variance is understated when its covariance comes from so few skies.

    The covariance of n skies has a Wishart distribution. For a linear fit with k degrees of
    freedom, that has two effects, each against the variance that the true covariance would give.
    The weights are not the best, so the fit scatters by (n - 2) / (n - k - 2) times that variance.
    And the variance that the fit reports is on average (n - k - 1) / (n - 1) times it.
    """
    spare_skies = null_count - degrees_of_freedom
    true_variance = (null_count - 2) / (spare_skies - 2)
    reported_variance = (spare_skies - 1) / (null_count - 1)
    return true_variance / reported_variance


def _hotelling_p_value(chi_squared: float, degrees_of_freedom: int, null_count: int) -> float:
    """With a covariance from simulated skies, chi^2 is Hotelling's T^2, a multiple of an F."""
    spare_skies = null_count - degrees_of_freedom
    f_statistic = chi_squared * spare_skies / (degrees_of_freedom * (null_count - 1))
    return float(stats.f.sf(f_statistic, degrees_of_freedom, spare_skies))
