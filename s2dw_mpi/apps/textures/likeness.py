"""The loss that `imitate` minimises: how far a map's scattering statistics are from a target's.

The unknowns are a_lm, each degree of which is scaled to the target's power before it is measured.
So the spectrum is exact at every step, and only the shares and phases of the orders m are fitted.
"""

import math
from functools import partial

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field, GaussianSkies, gaussian_alm
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import FilterBank

from .descent import Point
from .fitted_statistics import LEAST_MODES, FittedStatistics, fitted_depths, smoothings
from .plan import ScatteringTransform

ROUNDING = 1e-11  # of a signal's norm, which is above the error of a transform or a HEALPix fit


class Likeness:
    """The target's mean, spectrum and statistics, and the loss.

    Attributes:
        metadata: The target's units, frame and labels.
        spectrum: Its C_l, without the mean.
        statistics: Its normalised statistics that are fitted, as one vector.
        modes: How many of its (l, m) have power, times the share of the sky that is kept.
    """

    def __init__(self, field: Field, wavelets: FilterBank, oversample: int, threads: int) -> None:
        band_limit = wavelets.band_limit
        self._comm = field.comm
        sky_fraction = 1.0 if not field.has_gaps else _integral(field, 1.0) / (4 * math.pi)
        new_plan = partial(
            ScatteringTransform, comm=field.comm, oversample=oversample, threads=threads
        )
        plans = [new_plan(family) for family in _families(wavelets, sky_fraction)]
        for plan in plans:
            plan.require_memory(gradient=True)

        self._target = field.alm(band_limit, threads=threads)
        self.metadata = dict(self._target.metadata)
        noise_floor = ROUNDING**2 * self._target.dot(self._target)
        is_monopole = self._target.l == 0
        if not field.has_gaps:
            self._monopole = Ranks(field.comm).sum(self._target.values[is_monopole].real.sum())
            self.spectrum = self._target.spectrum()
        else:
            self._monopole = math.sqrt(4 * math.pi) * _kept_mean(field, field.sky.values)
            self.spectrum = _spectrum_with_gaps(field, band_limit, threads)
        self._target.values[is_monopole] -= self._monopole
        self.spectrum[0] = 0
        self.spectrum[self.spectrum < noise_floor / band_limit**2] = 0
        self.modes = round(sky_fraction * (2 * np.flatnonzero(self.spectrum) + 1).sum())

        gaussian = self.shaped(self.start([0]))
        self._terms = []
        signals = [self._target, self._target]
        if field.has_gaps:
            # Wavelets need a fill that does not ring. But that one overshoots deep in a gap, which
            # the smoothings would see.
            signals[0] = field.alm(band_limit, fill="smooth", threads=threads)
            signals[0].values[is_monopole] -= self._monopole
        for plan, signal in zip(plans, signals, strict=True):
            of_target = plan if not field.has_gaps else new_plan(plan.wavelets, mask=field.mask)
            measured = of_target.covariances([signal])
            self._terms.append(FittedStatistics(plan, measured, gaussian, noise_floor))
        self.statistics = np.concatenate([term.target for term in self._terms])
        if not self.statistics.size:
            raise S2dwError("the map is constant, so there is nothing to imitate")

    def start(self, seed: list[int]) -> DistributedAlm:
        """Unknowns that stand for a Gaussian field.

        They have equal power in each octave. That is the preconditioner: a statistic then responds
        as strongly to a step at a fine depth, with its many modes, as at a coarse one.
        """
        l = np.arange(len(self.spectrum))
        return gaussian_alm((l + 0.5) ** -2.0, seed, self._comm)

    def shaped(self, position: DistributedAlm) -> DistributedAlm:
        """The map that some unknowns stand for, without its mean."""
        return _with_spectrum(position, self.spectrum)

    def signal(self, position: DistributedAlm) -> DistributedAlm:
        """That map with the target's mean and metadata."""
        alm = self.shaped(position)
        alm.values[alm.l == 0] = self._monopole
        alm.metadata = dict(self.metadata)
        return alm

    def evaluate(self, position: DistributedAlm) -> Point:
        """The loss, and its gradient in the unknowns."""
        alm = self.shaped(position)
        loss = 0.0
        gradient = DistributedAlm(alm.band_limit, self._comm)
        for term in self._terms:
            loss_of_term, gradient_of_term = term.loss_and_gradient(alm)
            loss += loss_of_term
            gradient += gradient_of_term

        # The scaling undoes any change in a degree's size, so that part has no slope.
        power = position.spectrum()
        along_position = _cross_spectrum(gradient, position) / power
        gradient -= position.filtered(along_position)
        gradient = gradient.filtered(np.sqrt(self.spectrum / power))
        return Point(position, loss, gradient)

    def correlation(self, position: DistributedAlm) -> float:
        """The highest with the target, over the turns and mirror images that keep the poles.

        Those would keep the statistics too. Each octave counts alike, since a few coarse modes
        hold most of the variance of many fields, and agree by chance.
        """
        l = np.arange(len(self.spectrum))
        weights = np.where(self.spectrum > 0, 1 / (l + 0.5), 0)
        ours = _with_spectrum(position, weights**2)
        theirs = _with_spectrum(self._target, weights**2)
        mirrored_in_equator = ours.values * (-1.0) ** (ours.l + ours.m)
        best = 0.0
        for values in (ours.values, mirrored_in_equator):
            for image in (values, values.conj()):
                by_order = np.zeros(len(l), complex)
                np.add.at(by_order, ours.m, image * theirs.values.conj())
                turns = 8 * len(l)
                overlaps = turns * np.fft.irfft(Ranks(self._comm).sum(by_order), turns)
                best = max(best, overlaps.max())
        return float(best / ours.dot(ours))


def _with_spectrum(alm: DistributedAlm, spectrum: np.ndarray) -> DistributedAlm:
    power = alm.spectrum()
    return alm.filtered(np.sqrt(spectrum / np.where(power > 0, power, np.inf)))


def _cross_spectrum(first: DistributedAlm, second: DistributedAlm) -> np.ndarray:
    products = np.where(first.m > 0, 2, 1) * (first.values * second.values.conj()).real
    sums = np.bincount(first.l, products, first.band_limit)
    return Ranks(first.comm).sum(sums) / (2 * np.arange(first.band_limit) + 1)


def _families(wavelets: FilterBank, sky_fraction: float) -> list[FilterBank]:
    """The wavelets and the smoothings that are fitted."""
    of_wavelets = fitted_depths(wavelets, sky_fraction)
    of_smoothings = fitted_depths(smoothings(wavelets.band_limit), sky_fraction)
    if of_wavelets is None or of_smoothings is None:
        raise S2dwError(
            f"no depth holds {LEAST_MODES} modes on the kept sky, so there are no statistics to "
            "imitate; raise `band_limit`"
        )
    return [of_wavelets, of_smoothings]


def _integral(field: Field, values: np.ndarray | float) -> float:
    return float(Ranks(field.comm).sum((field.areas * values).sum()))


def _kept_mean(field: Field, values: np.ndarray) -> float:
    return _integral(field, values) / _integral(field, 1.0)


def _spectrum_with_gaps(field: Field, band_limit: int, threads: int) -> np.ndarray:
    """A smooth estimate. The dipole gets the variance that the fitted one has on the kept sky."""
    spectrum = (
        GaussianSkies(Field(field.sky), band_limit, threads=threads).power[:band_limit].copy()
    )
    fitted = field.sky.values - field.without_dipole()
    variance = _kept_mean(field, (fitted - _kept_mean(field, fitted)) ** 2)
    spectrum[1] = 4 * math.pi / 3 * variance
    return spectrum
