"""A test for steps that is blind to the map's power, to point sources and the Galaxy."""

import numpy as np

from s2dw_mpi.apps.common.peaks import local_maxima, tangents
from s2dw_mpi.observed.gaussian_skies import GaussianSkies
from s2dw_mpi.observed.sky_masks import kept_share
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform, Transform
from s2dw_mpi.wavelets import Wavelets, steerable_filter

DEPTHS = 3
FLOORS, RISE = (3.0, 4.2), 3.0  # a step's score rises from a floor over this many deviations
# Lengths, as multiples of one over the depth's mean degree.
VETO_RADIUS, NEIGHBOURHOOD = 7.0, 7.0
MEAN_LOGARITHM = 0.7296  # of chi^2 with three degrees of freedom
TOLERATED = 1.3  # a local variance up to this times the typical one is taken as chance
BALANCE = (0.6, 0.7)  # the weaker side over the stronger, from that of a point to that of a step
HALF_BAND = 0.3  # the sine of the half-width of the band that is left out
POLES = tangents(*Grid.healpix(8).angles(slice(400)))[0]


class Steps:
    """Scores the steps of one octave, each against the strongest point near it.

    A directional wavelet that is odd across its axis answers to a step, and an axisymmetric one to
    a point. In units of their standard deviations, the first is about 1.5 times the second on a
    line, and the second 1.3 times the first around a point. A step also has a hot and a cold
    side of equal strength.
    """

    def __init__(
        self, azimuthal: int, depth: int, weights: np.ndarray, sky: SkyMap, threads: int
    ) -> None:
        """N must be even. The `weights` of each degree favour strings over the rest of the map."""
        banks = [Wavelets(len(weights), n) for n in (azimuthal, 1)]
        size = banks[0].depth_band_limit(depth)
        scale = weights[:size, None] / weights[:size].max()
        # Half as many samples again as they need, so that no peak falls between them.
        tables = [np.pad(bank.harmonics(depth) * scale, [(0, size // 2), (0, 0)]) for bank in banks]
        self._transforms = [Transform(steerable_filter(t), threads=threads) for t in tables]
        self._grid = grid = self._transforms[0].grid(0)
        self._degree = float(
            np.average(np.arange(len(tables[1])), weights=np.abs(tables[1][:, 0]) ** 2 + 1e-300)
        )
        self._kept = sky.with_values(kept_share(sky)).nearest(grid).values
        limit = min(int(4 * self._degree / NEIGHBOURHOOD) + 2, size)
        self._smoothing = MapTransform(grid, limit, None, threads)
        self._window = np.exp(-((np.arange(limit) * NEIGHBOURHOOD / self._degree) ** 2) / 2)
        self._cover = self._smoothed(self._kept).clip(1e-3)
        # The rim of a gap is a step too.
        self._clear = self._kept > 0
        if sky.observed is not None:
            near = MapTransform(grid, size, None, threads)
            blob = np.exp(-((np.arange(size) * 2.5 / self._degree) ** 2) / 2)
            self._clear &= (
                near.map_of(
                    near.quadrature(SkyMap(grid).with_values(self._kept)).filtered(blob)
                ).values
                > 0.9
            )
        angles, n = (
            np.pi * np.arange(4 * azimuthal) / (4 * azimuthal),
            np.arange(1 - azimuthal, azimuthal, 2),
        )
        self._steering = np.cos(n * (angles[:, None] - grid.chi)[..., None]).mean(axis=2)

    def _smoothed(self, values: np.ndarray) -> np.ndarray:
        alm = self._smoothing.quadrature(SkyMap(self._grid).with_values(values))
        return self._smoothing.map_of(alm.filtered(self._window)).values

    def scores(self, alm: DistributedAlm) -> np.ndarray:
        """For each of `FLOORS`, the sum over the steps that lie outside each band of the sky."""
        odd, (even,) = (t.analysis(alm.resized(t.wavelets.band_limit))[0] for t in self._transforms)
        power, weights = (
            (odd * odd).mean(axis=0),
            self._clear * self._grid.weights[:, None] + 1e-300,
        )
        step, point = (
            np.average(values, weights=weights) + 1e-300 for values in (power, even * even)
        )
        # Means of logarithms, which a few bright steps or points hardly move.
        logs = np.log(2 * power / step + even * even / point + 1e-300)
        typical = np.average(logs, weights=weights)
        local = self._smoothed((logs - typical) * self._kept) / self._cover
        level = np.exp(typical - MEAN_LOGARITHM) * np.maximum(np.exp(local) / TOLERATED, 1)
        t, p = np.nonzero(
            local_maxima(power, FLOORS[0] ** 2 / len(odd) * step * level) & self._clear
        )
        heights = np.abs(self._steering @ odd[:, t, p]).max(axis=0) / np.sqrt(step * level[t, p])
        t, p, heights = (values[heights > FLOORS[0]] for values in (t, p, heights))
        frame = tangents(self._grid.theta[t], self._grid.phi[p])
        around = self._around(even, frame) / np.sqrt(point * level[t, p])
        lesser, greater = np.sort([around.max(axis=0), -around.min(axis=0)], axis=0)
        likeness = (heights - 1.05 * greater).clip(0, 1) * np.interp(
            lesser / greater, BALANCE, [0, 1]
        )
        outside = np.abs(POLES @ frame[0].T) > HALF_BAND
        return np.array(
            [outside @ ((heights - floor).clip(0, RISE) * likeness) for floor in FLOORS]
        )

    def _around(self, values: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """[place, peak]: the values within the veto's radius of each peak."""
        grid, ticks = self._grid, np.linspace(-1, 1, 15)
        offsets = (
            np.array([(a, b) for a in ticks for b in ticks if np.hypot(a, b) <= 1])
            * VETO_RADIUS
            / self._degree
        )
        x, y, z = np.moveaxis(frame[0] + np.tensordot(offsets, frame[1:], 1), -1, 0)
        rings = (
            (np.arctan2(np.hypot(x, y), z) * grid.rings / np.pi).astype(int).clip(0, grid.rings - 1)
        )
        columns = np.rint(np.arctan2(y, x) * grid.longitudes / (2 * np.pi)).astype(int)
        return np.asarray(values[rings, columns])


def step_statistics(tests: list[Steps], alm: DistributedAlm) -> list[float]:
    """The scores of each octave and of all, without the band of the sky that holds most of each.

    Strings are everywhere, while the Galaxy lies along one great circle, in whatever frame.
    """
    scores = np.array([test.scores(alm) for test in tests])
    return list(np.concatenate([*scores, scores.sum(axis=0)]).min(axis=1).tolist())


def step_tests(azimuthal: int, skies: GaussianSkies, beam: np.ndarray, threads: int) -> list[Steps]:
    """One for each of the finest octaves, with wavelets of the first even N from this one."""
    size, l = len(beam), np.arange(len(beam))
    total = (skies.power[:size] + skies.noise_power / kept_share(skies.field.sky).mean())[2:]
    # Tapered, since a sharp cut in l would ring, and a bright point's rings would look like steps.
    weights = np.abs(beam) * np.cos(np.pi / 2 * (2 * l / size - 1).clip(0)) / l.clip(1) ** 1.5
    weights *= np.append([0, 0], 1 / np.maximum(total, 1e-10 * total.max()))
    depths = [j for j in range(DEPTHS) if j == 0 or size >> j >= 32]
    return [Steps(azimuthal + azimuthal % 2, j, weights, skies.field.sky, threads) for j in depths]
