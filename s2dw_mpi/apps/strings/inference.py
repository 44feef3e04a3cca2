"""The tension, from band powers, with what is uncertain in the CMB, noise and beam allowed for."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from s2dw_mpi.observed.gaussian_skies import GaussianSkies
from s2dw_mpi.observed.spectra import Bands, white_power

from .measurement import Expectations

LEVELS = (0.68, 0.95)
MISFIT = 0.002  # below this chance, the model does not fit
# Standard deviations of the priors: of ln amplitude, of the tilt, of ln noise power, of ln FWHM,
# and of the power of point sources, over the whole power at the band limit.
PRIORS = {
    "cmb_amplitude": 0.1,
    "cmb_tilt": 0.03,
    "noise_power": 1.0,
    "beam_width": 0.1,
    "point_sources": 1.0,
}
MOST_BANDS = 16


@dataclass(frozen=True)
class Estimate:
    tension: float
    intervals: dict[float, tuple[float, float]]
    p_value: float  # of no excess like that of strings
    fit_p_value: float
    nuisances: dict[str, float]


def bands_for(band_limit: int, nulls: int) -> Bands:
    """Few enough that the simulations give their covariance."""
    count = max(2, min(MOST_BANDS, nulls // 4, band_limit // 3))
    low = max(2, band_limit // 40)
    return Bands(
        np.unique(
            (low + (band_limit - low) * np.linspace(0, 1, count + 1) ** 1.3).round().astype(int)
        )
    )


class BandPowers:
    """The likelihood of the logarithms of the masked map's band powers.

    Args:
        known: The model of the sky and of the strings.
        skies: Those that share the map's spectrum.
        bands: The bands.
        observed: The map's band powers.
        null: Those of the simulations, which give the covariance.
        scatter: How much the power of strings differs between networks, as a share of it.
    """

    def __init__(
        self,
        known: Expectations,
        skies: GaussianSkies,
        bands: Bands,
        observed: np.ndarray,
        null: np.ndarray,
        scatter: float,
    ) -> None:
        sky, size = known.sky, known.sky.band_limit
        self._known, self._scatter, self._count = known, scatter, len(null)
        coupling = bands.means(skies.coupling.T).T * (np.arange(len(skies.power)) > 1)
        self._coupling, self._above = coupling[:, :size], coupling[:, size:] @ skies.power[size:]
        # Uneven noise is white above the band limit too, and `power` then leaves it out.
        self._noise = self._coupling @ sky.noise_power
        if skies.sigmas is not None:
            self._noise = np.full(len(observed), white_power(skies.field.sky, skies.sigmas))
        # The simulations also show what the logarithm, the pixels and the dipole's fit do.
        logs, own = np.log(null), coupling @ skies.power + skies.noise_power
        self._observed = np.log(observed) - (logs.mean(axis=0) - np.log(own))
        self._covariance = np.cov(logs.T) * (1 + 1 / len(null))
        self._total, self._modes = observed, bands.modes
        self._widths = np.array(list(PRIORS.values()))
        self._widths[0] *= 10 if known.free_amplitude else 1
        self._unit = known.sensitivity**2
        self._sources = (sky.cmb_power + sky.noise_power)[-1] / max(sky.beam[-1] ** 2, 0.01)

    def _expected(self, squared: float, nuisances: np.ndarray) -> np.ndarray:
        sky = self._known.sky
        amplitude, tilt, noise, width, sources = nuisances * self._widths
        l = np.arange(sky.band_limit).clip(1)
        power = np.exp(amplitude) * (2 * l / sky.band_limit) ** tilt * sky.cmb_power
        power = (
            power
            + squared * self._unit * self._known.string_power
            + sources * self._sources * sky.beam**2
        )
        relative = np.abs(sky.beam / np.abs(sky.beam).max()).clip(1e-30)
        power *= relative ** (2 * np.expm1(2 * width))
        return np.asarray(
            self._coupling @ power + self._above + np.exp(noise.clip(-50, 50)) * self._noise
        )

    def _whitening(self, squared: float) -> np.ndarray:
        """Strings add scatter of their own, in their amount and in the shape of their spectrum."""
        share = (
            max(squared, 0) * self._unit * self._coupling @ self._known.string_power / self._total
        ).clip(0, 1)
        own = self._scatter**2 * (np.outer(share, share) + np.diag(share**2)) + np.diag(
            share**2 / (4 * self._modes)
        )
        return np.linalg.inv(np.linalg.cholesky(self._covariance + own))

    def _solve(
        self, whitening: np.ndarray, start: np.ndarray, fixed: float | None = None
    ) -> tuple[float, np.ndarray]:
        """The least chi^2, and where it is: the squared tension, and then the nuisances."""

        def residuals(x: np.ndarray) -> np.ndarray:
            nuisances = x[-len(PRIORS) :]
            expected = self._expected(x[0] if fixed is None else fixed, nuisances.clip(-20, 20))
            misfit = np.log(np.maximum(expected, 1e-6 * self._total)) - self._observed
            return np.append(whitening @ misfit, nuisances)

        found = optimize.least_squares(
            residuals, start[fixed is not None :], x_scale="jac", method="lm"
        )
        return 2 * float(found.cost), found.x

    def estimate(self) -> Estimate:
        """Each interval holds the tensions whose profile likelihood is close enough to the best."""
        best = np.zeros(1 + len(PRIORS))
        best[0] = np.median(
            (self._total - self._expected(0, best[1:]))
            / (self._unit * self._coupling @ self._known.string_power)
        ).clip(0)
        for _ in range(2):
            whitening = self._whitening(best[0])
            least, best = self._solve(whitening, best)
        # The covariance comes from few skies, which widens the errors.
        n, free = self._count, len(self._total) - 1
        inflation = (n - 1) * (n - 2) / ((n - free - 1) * (n - free - 2))

        def sigmas(squared: float) -> float:
            """How far a trial is above the best, in standard deviations."""
            rise = max(self._solve(whitening, best, squared)[0] - least, 0)
            return math.copysign(math.sqrt(rise / inflation), squared - best[0])

        def crossing(level: float) -> float:
            """The tension at which `sigmas` reaches a level."""
            if level <= at_zero:
                return 0.0
            top = max(2 * best[0], 1)
            while sigmas(top) < level and top < 1e30:
                top *= 4
            return math.sqrt(
                self._unit * optimize.brentq(lambda s: sigmas(s) - level, 0, top, rtol=1e-4)
            )

        at_zero, intervals = sigmas(0), {}
        for level in LEVELS:
            cut = stats.norm.ppf((1 + level) / 2)
            # Too little power must not give a limit that the data could not have reached.
            intervals[level] = crossing(-cut), crossing(max(at_zero, 0) + cut)
        chi2, nuisances = (least, best[1:]) if best[0] > 0 else self._solve(whitening, best, 0)
        free += best[0] <= 0
        fit = stats.f.sf(chi2 * (n - free) / (free * (n - 1)), free, n - free)
        values = dict(zip(PRIORS, (nuisances * self._widths).tolist(), strict=True))
        values |= {
            name: math.exp(values[name]) for name in ("cmb_amplitude", "noise_power", "beam_width")
        }
        return Estimate(
            math.sqrt(self._unit * max(best[0], 0)),
            intervals,
            float(stats.norm.cdf(at_zero)),
            float(fit),
            values,
        )
