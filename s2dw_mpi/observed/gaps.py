"""The ways to fill a map's gaps. Each is linear in the map."""

from collections.abc import Sequence

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import MapTransform

from .fits import DipoleFit
from .sky_masks import kept_share
from .smooth_fit import SmoothFit
from .trend import TrendFit

REACH = 2.0  # a Gaussian's width, times the band limit at which it is cut off
TRUST = 0.1  # where less of a Gaussian than this is on kept sky, the next wider one takes over


class Filler:
    """Fills maps that have the grid and the gaps of one, for an analysis up to a band limit.

    Every fill continues the kept sky's monopole and dipole, which a map with spin does not have.
    The smooth fill continues its quadrupole too, as far as the kept sky shows that.
    """

    def __init__(self, like: SkyMap, fill: str, band_limit: int, threads: int) -> None:
        self._grid = like.grid
        self._kept = like.observed
        self._fill = fill
        if self._kept is None:
            return
        self._trend: DipoleFit | TrendFit | None = None
        if not like.spin:
            self._trend = TrendFit(like) if fill == "smooth" else DipoleFit(like)
        if fill == "nearby":
            self._nearby = NearbyMeans(like, band_limit, threads)
        elif fill == "smooth":
            # The fit misses the data by what lies above its own band limit, so that is set higher.
            fitted = max(min(2 * band_limit, like.grid.band_limit), abs(like.spin) + 1)
            self._smooth = SmoothFit(like, fitted, threads)

    def __call__(self, sky: SkyMap) -> SkyMap:
        """A copy of the map, with new values in those gaps."""
        return self.many([sky])[0]

    def many(self, skies: Sequence[SkyMap]) -> list[SkyMap]:
        """Fills several maps of one kind. For the smooth fill, that is faster than one by one."""
        for sky in skies:
            if sky.grid != self._grid:
                raise S2dwError(f"the map is on {sky.grid!r}, and the gaps are on {self._grid!r}")
        if self._kept is None:
            return [sky.with_values(sky.values.copy()) for sky in skies]
        fillings = [self._trend_of(sky) for sky in skies]
        if self._fill != "dipole":
            rests = list(map(self._less, skies, fillings))
            for filling, continued in zip(fillings, self._continued(rests), strict=True):
                filling += continued
        pairs = zip(skies, fillings, strict=True)
        return [sky.with_values(np.where(self._kept, sky.values, fill)) for sky, fill in pairs]

    def _transpose(self, slopes: SkyMap) -> np.ndarray:
        """Turns a loss's slopes in a filled real map into its slopes in the map, for gradients.

        Only the nearby fill has this. It takes the steps of `many` backwards.
        """
        if self._kept is None:
            return slopes.values
        assert isinstance(self._trend, DipoleFit)
        in_gaps = np.where(self._kept, 0, slopes.values)
        through_means = self._kept * self._nearby.transpose(slopes.with_values(in_gaps))
        through_trend = self._trend.transpose(in_gaps - through_means)
        return np.asarray(self._kept * slopes.values + through_means + through_trend)

    def _trend_of(self, sky: SkyMap) -> np.ndarray:
        values = np.zeros_like(sky.values)
        if self._trend and not sky.spin:
            values += self._trend.of(sky)
        return values

    def _less(self, sky: SkyMap, values: np.ndarray) -> SkyMap:
        """The map less some values, with zeros in the gaps."""
        assert self._kept is not None
        return sky.with_values(np.where(self._kept, sky.values - values, 0))

    def _continued(self, skies: Sequence[SkyMap]) -> list[np.ndarray]:
        if self._fill == "smooth":
            return self._smooth.values_of(skies)
        return [self._nearby.of(sky) for sky in skies]


class NearbyMeans:
    """The mean of the nearest kept sky, under Gaussians that halve in width, from the widest on.

    Beside a sharp edge in the data it can overshoot by 15%. It costs about two transforms for the
    gaps, and two for each map.
    """

    def __init__(self, like: SkyMap, band_limit: int, threads: int) -> None:
        self._plans = [
            MapTransform("equiangular", band_limit >> halvings, like.comm, threads)
            for halvings in range(band_limit.bit_length() - 3, 0, -1)
        ]
        self.plan = MapTransform(like.grid, band_limit, like.comm, threads)
        self._plans.append(self.plan)
        mask = self.plan.quadrature(like.with_values(kept_share(like)))
        self._total_weights = [
            plan.map_of(_smoothed(mask, plan.band_limit)).values.clip(0) + TRUST
            for plan in self._plans
        ]

    def of(self, sky: SkyMap) -> np.ndarray:
        data = self.plan.quadrature(sky)
        wider_means = 0 * data
        for plan, total_weights in zip(self._plans, self._total_weights, strict=True):
            size = plan.band_limit
            means = plan.map_of(_smoothed(data, size) + TRUST * wider_means.resized(size))
            means.values /= total_weights
            if plan is not self.plan:
                wider_means = plan.quadrature(means)
        return means.values

    def transpose(self, slopes: SkyMap) -> np.ndarray:
        """Applies the transpose of `of`, from the narrowest Gaussian to the widest."""
        in_data = DistributedAlm(self.plan.band_limit, slopes.comm)
        in_means = slopes.values
        for level in reversed(range(len(self._plans))):
            plan = self._plans[level]
            in_sums = in_means / self._total_weights[level]
            in_alm = plan.adjoint(SkyMap(plan.grid, slopes.comm).with_values(in_sums))
            in_data += _smoothed(in_alm, plan.band_limit).resized(in_data.band_limit)
            if level:
                in_means = self._plans[level - 1]._quadrature_adjoint(TRUST * in_alm)
        return self.plan._quadrature_adjoint(in_data)


def _smoothed(alm: DistributedAlm, band_limit: int) -> DistributedAlm:
    window = np.exp(-((REACH * np.arange(band_limit) / band_limit) ** 2) / 2)
    return alm.resized(band_limit).filtered(window)
