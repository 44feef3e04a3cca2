"""A test for steps in temperature that is blind to the map's power, point sources and the Galaxy.

Each octave is analysed with two wavelets. The step wavelet is directional and odd across its axis,
so it responds most to a step. The point wavelet is axisymmetric. In units of their standard
deviations, the first is about 1.5 times the second on a step, and the second is 1.3 times the first
around a point source. A peak of the step wavelet therefore scores as far as

- it is high, against the local variance of the map;
- it is higher than the point wavelet is anywhere nearby; and
- it has a hot and a cold side of like strength, which a point source has not.

None of these is a sharp cut: the score rises from zero along a ramp in each.

A *belt* is the sky near one great circle. Maps of coefficients are [ring, column] on their octave's
grid. Lengths are given here in units of 1 / l, for the octave's mean degree l.
"""

import numpy as np

from s2dw_mpi.apps.common.peaks import local_maxima, tangents
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform, Transform
from s2dw_mpi.wavelets import Wavelets, steerable_filter

from .edges import taper

# The thresholds in this file are empirical. benchmarks/strings.py measures the false alarms and the
# detections that they give.
OCTAVES = 3  # the finest are tested
LEAST_BAND_LIMIT = 32  # of any octave but the first; a coarser one has too few peaks
POWER_FLOOR = 1e-10  # of the highest C_l, so that empty degrees are not amplified

# A peak's score is its height above a threshold, in standard deviations. The lower threshold suits
# many faint strings, and the higher a few bright ones.
THRESHOLDS = (3.0, 4.2)
HIGHEST_SCORE = 3.0  # of one peak, so that no single feature decides
ANGLES_PER_ORIENTATION = 4  # at which the wavelet is steered, to find a peak's height

VETO_RADIUS = 7.0  # within which the point wavelet is compared with a peak
VETO_SAMPLES = 15  # across that disc
VETO_MARGIN = 1.05  # the ramp starts at this times the point wavelet, and is one sigma long
BALANCE = (0.6, 0.7)  # the weaker side over the stronger: a point source below, and a step above

NEIGHBOURHOOD = 7.0  # the width of the Gaussian over which the local variance is measured
TOLERATED_VARIANCE = 1.3  # a local variance up to this times the typical one is taken as chance
MEAN_LOG_CHI_SQUARED = 0.7296  # ln 2 + digamma(3 / 2), for three degrees of freedom
LEAST_COVERAGE = 1e-3  # the kept share of a neighbourhood that may be divided by

# The rim of a gap is a step too. Peaks count only where a Gaussian of this width is mostly kept.
RIM_WIDTH = 2.5
CLEAR_SHARE = 0.9

# The Galaxy lies in some belt. The poles that are tried are 7 degrees apart. Opposite poles have
# the same belt, so they are the pixels of nside 8 from the north pole to the equator's ring.
NORTHERN_PIXELS = slice(400)
BELT_POLES = tangents(*Grid.healpix(8).angles(NORTHERN_PIXELS))[0]  # [belt, xyz]
BELT_HALF_WIDTH = 0.3  # as a sine, so 17 degrees

TINY = 1e-300  # keeps a ratio or a logarithm finite on an empty map


class StepTest:
    """Scores the steps of skies that are observed like one field."""

    def __init__(
        self,
        field: Field,
        power: np.ndarray,
        beam: np.ndarray,
        azimuthal_band_limit: int,
        threads: int,
    ) -> None:
        """`power` is the C_l of the whole map, with its noise, up to the search's band limit."""
        band_limit = len(beam)
        # An even N makes the wavelet odd across its axis.
        even_azimuthal = azimuthal_band_limit + azimuthal_band_limit % 2
        weights = _matched_filter(power, beam)
        self._octaves = [
            _Octave(field, depth, even_azimuthal, weights, threads)
            for depth in range(OCTAVES)
            if depth == 0 or band_limit // 2**depth >= LEAST_BAND_LIMIT
        ]

    def scores(self, alms: list[DistributedAlm]) -> list[list[float]]:
        """Each sky's score at each threshold: in each octave, and then in all of them together.

        Strings are everywhere, while the Galaxy lies along one great circle, in whatever frame. So
        each score leaves out the belt that would add most to it.
        """
        # This is [octave, sky, threshold, belt], and `by_belt` is [sky, score, belt].
        by_octave = np.array([octave.scores_outside_belts(alms) for octave in self._octaves])
        by_belt = np.concatenate([*by_octave, by_octave.sum(axis=0)], axis=1)
        return list(by_belt.min(axis=2).tolist())


class _Octave:
    """The two wavelets of one depth, and what the field's gaps mean for their coefficients."""

    def __init__(
        self, field: Field, depth: int, azimuthal_band_limit: int, weights: np.ndarray, threads: int
    ) -> None:
        step_wavelet = _weighted_wavelet(weights, depth, azimuthal_band_limit)
        point_wavelet = _weighted_wavelet(weights, depth, 1)
        self._step_transform = Transform(steerable_filter(step_wavelet), threads=threads)
        self._point_transform = Transform(steerable_filter(point_wavelet), threads=threads)
        self._grid = self._step_transform.grid(0)
        self._steering = _steering_matrix(azimuthal_band_limit, self._grid.chi)

        energy = np.abs(point_wavelet[:, 0]) ** 2 + TINY
        mean_degree = float(np.average(np.arange(len(energy)), weights=energy))
        self._veto_offsets = _points_in_unit_disc() * VETO_RADIUS / mean_degree

        band_limit = Wavelets(len(weights)).depth_band_limit(depth)
        four_sigmas = int(4 * mean_degree / NEIGHBOURHOOD) + 2  # of the Gaussian, in l
        self._neighbourhood = _Blur(
            self._grid, NEIGHBOURHOOD / mean_degree, min(four_sigmas, band_limit), threads
        )
        self._kept = field.sky.with_values(field.kept).nearest(self._grid).values
        self._coverage = self._neighbourhood.mean_of(self._kept).clip(LEAST_COVERAGE)

        self._is_clear = self._kept > 0
        if field.has_gaps:
            rim = _Blur(self._grid, RIM_WIDTH / mean_degree, band_limit, threads)
            self._is_clear &= rim.mean_of(self._kept) > CLEAR_SHARE
        self._clear_areas = np.where(self._is_clear, self._grid.weights[:, None], 0) + TINY

    def scores_outside_belts(self, alms: list[DistributedAlm]) -> list[np.ndarray]:
        """For each sky, [threshold, belt]: the sum of the scores of the peaks outside each belt."""
        alms = [alm.resized(self._step_transform.wavelets.band_limit) for alm in alms]
        steps = self._step_transform.analysis_many(alms)
        points = self._point_transform.analysis_many(alms)
        return [
            self._scores(step[0], point[0][0]) for step, point in zip(steps, points, strict=True)
        ]

    def _scores(self, step_coefficients: np.ndarray, point_coefficients: np.ndarray) -> np.ndarray:
        """Those of one sky. The step wavelet's coefficients are [orientation, ring, column]."""
        step_power = (step_coefficients**2).mean(axis=0)
        point_power = point_coefficients**2
        step_variance = self._mean(step_power) + TINY
        point_variance = self._mean(point_power) + TINY
        # A step has two independent orientations and a point one, so three degrees of freedom.
        chi_squared = 2 * step_power / step_variance + point_power / point_variance
        local_factor = self._local_variance_factor(chi_squared)

        local_variance = step_variance * local_factor
        rings, columns, heights = self._peaks(step_coefficients, step_power, local_variance)
        frames = tangents(self._grid.theta[rings], self._grid.phi[columns])  # [3, peak, xyz]
        point_sigmas = np.sqrt(point_variance * local_factor[rings, columns])
        point_heights = self._near_peaks(point_coefficients, frames) / point_sigmas
        likeness = _likeness_to_step(heights, point_heights)

        is_outside = np.abs(BELT_POLES @ frames[0].T) > BELT_HALF_WIDTH  # [belt, peak]
        sums = []
        for threshold in THRESHOLDS:
            peak_scores = (heights - threshold).clip(0, HIGHEST_SCORE) * likeness
            sums.append(is_outside @ peak_scores)
        return np.array(sums)

    def _mean(self, values: np.ndarray) -> float:
        return float(np.average(values, weights=self._clear_areas))

    def _local_variance_factor(self, chi_squared: np.ndarray) -> np.ndarray:
        """The variance of the Gaussian background at each place, over that of the whole map.

        It comes from means of logarithms, which a few bright steps or points hardly move.
        """
        logs = np.log(chi_squared + TINY)
        typical_log = self._mean(logs)
        typical_factor = np.exp(typical_log - MEAN_LOG_CHI_SQUARED)
        excess_log = self._neighbourhood.mean_of((logs - typical_log) * self._kept) / self._coverage
        return typical_factor * np.maximum(np.exp(excess_log) / TOLERATED_VARIANCE, 1)

    def _peaks(
        self, coefficients: np.ndarray, step_power: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ring, the column and the height in standard deviations of each high peak."""
        # The square at the best angle is at most N times the mean square over the orientations.
        least_power = THRESHOLDS[0] ** 2 / len(coefficients) * variance
        rings, columns = np.nonzero(local_maxima(step_power, least_power) & self._is_clear)
        at_each_angle = self._steering @ coefficients[:, rings, columns]  # [angle, peak]
        heights = np.abs(at_each_angle).max(axis=0) / np.sqrt(variance[rings, columns])
        is_high = heights > THRESHOLDS[0]
        return rings[is_high], columns[is_high], heights[is_high]

    def _near_peaks(self, values: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """[place, peak]: the samples of a map within the veto's radius of each peak.

        `frames` holds the unit vectors up, south and east at the peaks.
        """
        places = frames[0] + np.tensordot(self._veto_offsets, frames[1:], axes=1)
        x, y, z = np.moveaxis(places, -1, 0)
        theta = np.arctan2(np.hypot(x, y), z)
        phi = np.arctan2(y, x)
        grid = self._grid
        rings = (theta * grid.rings / np.pi).astype(int).clip(0, grid.rings - 1)
        columns = np.rint(phi * grid.longitudes / (2 * np.pi)).astype(int)  # negative ones wrap
        return np.asarray(values[rings, columns])


class _Blur:
    """Smoothing with a Gaussian whose standard deviation is `width` radians."""

    def __init__(self, grid: Grid, width: float, band_limit: int, threads: int) -> None:
        self._plan = MapTransform(grid, band_limit, threads=threads)
        self._window = np.exp(-((np.arange(band_limit) * width) ** 2) / 2)

    def mean_of(self, values: np.ndarray) -> np.ndarray:
        alm = self._plan.quadrature(SkyMap(self._plan.grid).with_values(values))
        return self._plan.map_of(alm.filtered(self._window)).values


def _matched_filter(power: np.ndarray, beam: np.ndarray) -> np.ndarray:
    """The weight of each degree: the amplitude of a step, l^-1.5, over the power of the map."""
    l = np.arange(2, len(beam))
    step_amplitude = np.abs(beam[l]) * taper(len(beam))[l] / l**1.5
    weights = np.zeros(len(beam))
    weights[l] = step_amplitude / np.maximum(power[l], POWER_FLOOR * power[l].max())
    return weights


def _weighted_wavelet(weights: np.ndarray, depth: int, azimuthal_band_limit: int) -> np.ndarray:
    """The harmonics [l, n] of one of the paper's wavelets, times the weight of each degree."""
    wavelets = Wavelets(len(weights), azimuthal_band_limit)
    band_limit = wavelets.depth_band_limit(depth)
    relative_weights = weights[:band_limit] / weights[:band_limit].max()
    harmonics = wavelets.harmonics(depth) * relative_weights[:, None]
    # Padding gives the coefficients half as many rings again, so that no peak falls between them.
    return np.pad(harmonics, [(0, band_limit // 2), (0, 0)])


def _steering_matrix(azimuthal_band_limit: int, orientations: np.ndarray) -> np.ndarray:
    """[angle, orientation]: interpolates a wavelet's N orientations to finer angles, exactly."""
    count = ANGLES_PER_ORIENTATION * azimuthal_band_limit
    angles = np.pi * np.arange(count) / count
    n = np.arange(1 - azimuthal_band_limit, azimuthal_band_limit, 2)
    differences = angles[:, None] - orientations
    return np.asarray(np.cos(n * differences[..., None]).mean(axis=2))


def _points_in_unit_disc() -> np.ndarray:
    ticks = np.linspace(-1, 1, VETO_SAMPLES)
    south, east = np.meshgrid(ticks, ticks, indexing="ij")
    is_inside = np.hypot(south, east) <= 1
    return np.stack([south[is_inside], east[is_inside]], axis=1)


def _likeness_to_step(heights: np.ndarray, point_heights: np.ndarray) -> np.ndarray:
    """From 0 for a peak that a point source could explain, to 1 for a clear step.

    `point_heights` is [place, peak]: the point wavelet around each peak, in standard deviations.
    """
    hot_side = point_heights.max(axis=0)
    cold_side = -point_heights.min(axis=0)
    stronger = np.maximum(hot_side, cold_side)
    weaker = np.minimum(hot_side, cold_side)
    dominance = (heights - VETO_MARGIN * stronger).clip(0, 1)
    balance = np.interp(weaker / stronger, BALANCE, [0, 1])
    return np.asarray(dominance * balance)
