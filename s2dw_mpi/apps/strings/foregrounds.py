"""A test for emission along a whole great circle, which the Galaxy has and strings have not."""

import numpy as np
from scipy import special, stats

from s2dw_mpi.observed.gaussian_skies import GaussianSkies
from s2dw_mpi.observed.sky_masks import kept_share
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import MapTransform

HEIGHT = np.radians(5)  # the scale height of the layer that is looked for
DEGREES = 64  # such a layer has little power above these


class Layers:
    """Averages the whitened map, and its local power, about every great circle."""

    def __init__(self, skies: GaussianSkies, band_limit: int, threads: int) -> None:
        sky, l = skies.field.sky, np.arange(band_limit)
        self._kept = kept_share(sky)
        self._areas = self._kept * np.abs(sky.grid.areas(sky.rows))
        power = skies.power[:band_limit] + skies.noise_power / self._kept.mean()
        self._whitening = (l > 1) / np.sqrt(np.maximum(power, 1e-6 * power[2:].max()))
        low = l[:DEGREES]
        # The mean along a great circle multiplies each degree by P_l(0).
        self._layer = special.eval_legendre(low, 0) / (1 + (HEIGHT * low) ** 2)
        self._fine = MapTransform(sky.grid, band_limit, None, threads)
        self._low = MapTransform(sky.grid, len(low), None, threads)
        self._poles = MapTransform("equiangular", len(low), None, threads)

    def scores(self, alm: DistributedAlm) -> list[float]:
        """The largest such average of each."""
        white = self._fine.map_of(alm.filtered(self._whitening))
        size = np.abs(white.values)
        # Only whether a pixel is bright counts, so that no single string or source can decide.
        bright = 1.0 * (size > np.median(size[self._kept > 0]))
        found = []
        for values in (np.sign(white.values) * bright, bright):
            centred = self._kept * (values - np.average(values, weights=self._areas))
            means = self._poles.map_of(
                self._low.quadrature(white.with_values(centred)).filtered(self._layer)
            )
            found.append(float(np.abs(means.values).max()))
        return found


def layer_p_value(observed: np.ndarray, null: np.ndarray) -> float:
    """The scores are maxima, so a Gumbel tail reaches below what their ranks could tell."""
    scale = null.std(axis=0, ddof=1) * np.sqrt(6) / np.pi
    each = stats.gumbel_r.sf(observed, null.mean(axis=0) - np.euler_gamma * scale, scale)
    return float(min(1, len(each) * each.min()))
