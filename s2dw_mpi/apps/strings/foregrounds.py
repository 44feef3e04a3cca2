"""A test for emission along a whole great circle, which the Galaxy has and strings have not.

The map is whitened, and its brighter half is marked. The marks are then averaged over a thin layer
about every great circle, so the test works in any frame.
"""

import numpy as np
from scipy import special, stats

from s2dw_mpi.observed import GaussianSkies
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import MapTransform

LAYER_HEIGHT = np.radians(5)  # the scale height of the layer that is looked for
LAYER_BAND_LIMIT = 64  # such a layer has little power above this
WHITENING_FLOOR = 1e-6  # of the highest C_l, so that empty degrees are not amplified


class GalaxyTest:
    """Scores the most extreme great circle of skies that are observed like `skies.field`."""

    def __init__(self, skies: GaussianSkies, power: np.ndarray, threads: int) -> None:
        """`power` is the C_l of the whole map, with its noise, up to the search's band limit."""
        grid = skies.field.sky.grid
        self._kept = skies.field.kept
        self._areas = self._kept * np.abs(grid.areas(skies.field.sky.rows))
        self._whitening = 1 / np.sqrt(np.maximum(power, WHITENING_FLOOR * power[2:].max()))
        self._whitening[:2] = 0

        # The mean along a great circle, as a function of its pole, multiplies a degree by P_l(0).
        l = np.arange(min(len(power), LAYER_BAND_LIMIT))
        thickness = 1 / (1 + (LAYER_HEIGHT * l) ** 2)
        self._layer_mean = special.eval_legendre(l, 0) * thickness

        self._sky_plan = MapTransform(grid, len(power), threads=threads)
        self._layer_plan = MapTransform(grid, len(l), threads=threads)
        self._pole_plan = MapTransform("equiangular", len(l), threads=threads)

    def scores(self, alm: DistributedAlm) -> list[float]:
        """The highest score for a layer that is hot or cold, and for one that is rough."""
        whitened = self._sky_plan.map_of(alm.filtered(self._whitening))
        magnitude = np.abs(whitened.values)
        # Only whether a pixel is bright counts, so that no single string or source can decide.
        is_bright = magnitude > np.median(magnitude[self._kept > 0])
        signs = np.where(is_bright, np.sign(whitened.values), 0.0)
        marks = np.where(is_bright, 1.0, 0.0)
        return [self._largest_layer_mean(whitened.with_values(each)) for each in (signs, marks)]

    def _largest_layer_mean(self, sky: SkyMap) -> float:
        centred = self._kept * (sky.values - np.average(sky.values, weights=self._areas))
        alm = self._layer_plan.quadrature(sky.with_values(centred))
        mean_by_pole = self._pole_plan.map_of(alm.filtered(self._layer_mean))
        return float(np.abs(mean_by_pole.values).max())


def galaxy_p_value(observed: np.ndarray, null: np.ndarray) -> float:
    """The chance of either score, given those of Gaussian skies as [sky, score].

    A score is a maximum, so it follows Gumbel's distribution. That is fitted by its moments, and
    its tail reaches below what a rank among the skies could tell.
    """
    scale = null.std(axis=0, ddof=1) * np.sqrt(6) / np.pi
    location = null.mean(axis=0) - np.euler_gamma * scale
    p_values = stats.gumbel_r.sf(observed, location, scale)
    bonferroni = len(p_values) * p_values.min()
    return float(min(1, bonferroni))
