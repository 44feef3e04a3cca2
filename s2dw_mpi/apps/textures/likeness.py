"""The loss that `imitate` minimises: how far a map's scattering statistics are from a target's.

The unknowns are a_lm, each degree of which is scaled to the target's power before it is measured.
So the spectrum is exact at every step, and only the shares and phases of the orders m are fitted.
"""

import math

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field, GaussianSkies, gaussian_alm
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import FilterBank

from .covariances import Covariances, amplitudes, distinct_entries
from .descent import Point
from .plan import ScatteringTransform

ROUNDING = 1e-11  # of a signal's norm, which is above the error of a transform or a HEALPix fit


class Likeness:
    """The target's mean, spectrum and statistics, and the loss.

    Attributes:
        metadata: The target's units, frame and labels.
        spectrum: Its C_l, without the mean.
        statistics: Its normalised statistics that are fitted, as one real or complex vector.
    """

    def __init__(self, field: Field, wavelets: FilterBank, oversample: int, threads: int) -> None:
        self._comm = field.comm
        self._plan = ScatteringTransform(
            wavelets, field.comm, oversample=oversample, threads=threads
        )
        self._plan.require_memory(gradient=True)
        self._target = field.alm(wavelets.band_limit, fill="smooth", threads=threads)
        self.metadata = dict(self._target.metadata)
        if field.mask is None:
            self._monopole = Ranks(field.comm).sum(
                self._target.values[self._target.l == 0].real.sum()
            )
            self.spectrum = self._target.spectrum()
            plan = self._plan
        else:
            self._monopole = math.sqrt(4 * math.pi) * _kept_mean(field, field.sky.values)
            self.spectrum = _spectrum_with_gaps(field, wavelets.band_limit, threads)
            plan = ScatteringTransform(
                wavelets, field.comm, mask=field.mask, oversample=oversample, threads=threads
            )
        noise_floor = ROUNDING**2 * self._target.dot(self._target)
        self.spectrum[0] = 0
        self.spectrum[self.spectrum < noise_floor / wavelets.band_limit**2] = 0
        self._target.values[self._target.l == 0] = 0

        # Gaps lower the target's P00, so each map is normalised by its own. That of a new map
        # follows from the spectrum, once it is averaged over the orientations.
        measured = plan.covariances([self._target])
        of_new_map = self._plan.covariances([self.shaped(self.start([0]))])
        target_units = _units(measured, noise_floor)
        self._units = _units(of_new_map, noise_floor)
        distinct = distinct_entries(wavelets, 1, is_isotropic=False)
        self._fitted = [
            is_distinct & np.isfinite(ours) & np.isfinite(theirs)
            for is_distinct, ours, theirs in zip(distinct, self._units, target_units, strict=True)
        ]
        self.statistics = self._vector(measured, target_units)
        if not self.statistics.size:
            raise S2dwError("the map has no power at any depth, so there is nothing to imitate")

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
        """The loss is the sum of the squared differences of the normalised statistics."""
        covariances, chain_rule = self._plan.with_gradient([self.shaped(position)])
        residuals = self._vector(covariances, self._units) - self.statistics
        (gradient,) = chain_rule(self._slopes(2 * residuals))

        # The scaling undoes any change in a degree's size, so that part has no slope.
        power = position.spectrum()
        along_position = _cross_spectrum(gradient, position) / power
        gradient -= position.filtered(along_position)
        gradient = gradient.filtered(np.sqrt(self.spectrum / power))
        return Point(position, float(np.vdot(residuals, residuals).real), gradient)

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

    def _vector(self, covariances: Covariances, units: list[np.ndarray]) -> np.ndarray:
        arrays = zip(covariances, units, self._fitted, strict=True)
        return np.concatenate([values[fitted] / unit[fitted] for values, unit, fitted in arrays])

    def _slopes(self, vector: np.ndarray) -> Covariances:
        """The adjoint of `_vector`."""
        ends = np.cumsum([fitted.sum() for fitted in self._fitted])
        slopes = []
        pieces = np.split(vector, ends[:-1])
        for piece, unit, fitted in zip(pieces, self._units, self._fitted, strict=True):
            slopes.append(np.zeros(fitted.shape, vector.dtype))
            slopes[-1][fitted] = piece / unit[fitted]
        return Covariances(*slopes)


def _units(covariances: Covariances, noise_floor: float) -> list[np.ndarray]:
    """What each statistic is divided by. It is NaN at a depth that holds only rounding error."""
    power = covariances.P00.real.mean(axis=-1, keepdims=True)
    power = np.where(power > noise_floor, power, np.nan)
    power = np.broadcast_to(power, covariances.P00.shape)
    units = amplitudes(covariances._replace(P00=power))._replace(P00=power)
    return list(map(np.broadcast_to, units, map(np.shape, covariances)))


def _with_spectrum(alm: DistributedAlm, spectrum: np.ndarray) -> DistributedAlm:
    power = alm.spectrum()
    return alm.filtered(np.sqrt(spectrum / np.where(power > 0, power, np.inf)))


def _cross_spectrum(first: DistributedAlm, second: DistributedAlm) -> np.ndarray:
    products = np.where(first.m > 0, 2, 1) * (first.values * second.values.conj()).real
    sums = np.bincount(first.l, products, first.band_limit)
    return Ranks(first.comm).sum(sums) / (2 * np.arange(first.band_limit) + 1)


def _kept_mean(field: Field, values: np.ndarray) -> float:
    ranks = Ranks(field.comm)
    return float(ranks.sum((field.areas * values).sum()) / ranks.sum(field.areas.sum()))


def _spectrum_with_gaps(field: Field, band_limit: int, threads: int) -> np.ndarray:
    """A smooth estimate. The dipole gets the variance that the fitted one has on the kept sky."""
    spectrum = (
        GaussianSkies(Field(field.sky), band_limit, threads=threads).power[:band_limit].copy()
    )
    fitted = field.sky.values - field.without_dipole()
    variance = _kept_mean(field, (fitted - _kept_mean(field, fitted)) ** 2)
    spectrum[1] = 4 * math.pi / 3 * variance
    return spectrum
