"""Weights that follow the local covariance, as far as chance correlations allow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.wavelets import FilterBank, design

from .constraints import SCALING
from .covariances import Covariances, LocalCovariance
from .least_variance import (
    TINY,
    damped,
    drawn_towards,
    least_variance_weights,
    variance,
    without_noise,
)

WIDENINGS = (27, 9, 3, 1)  # the widths that are tried, as multiples of the narrowest
# Chance moves the eigenvalues of a cross-covariance of n channels by up to about this many times
# sqrt(n / modes) of the noise. It is twice the edge of Wigner's semicircle.
NOISE_SCATTER = 2 * math.sqrt(2)


def modes_of(wavelets: FilterBank, depth: int) -> float:
    """How many a depth has over the whole sky."""
    if depth == SCALING:
        modes = (2 * np.arange(len(wavelets.scaling)) + 1) @ wavelets.scaling
    else:
        modes_by_depth = 8 * np.pi**2 * (wavelets.weights * design.power(wavelets)).sum(axis=1)
        modes = modes_by_depth[wavelets.depths.index(depth)]
    return max(float(modes), 1)


def narrowest_width(modes: float, mixing: np.ndarray, tolerance: float) -> float:
    """The sigma in radians of the smallest area in which chance cancels only the tolerance.

    Each free weight cancels one mode of those in the area.
    """
    return math.sqrt(2 * _freedom(mixing) / (tolerance * modes))


@dataclass(frozen=True)
class LocalWeights:
    """Finds one plane's weights, which are as smooth as its covariances.

    Weights from a small area follow the foregrounds better, but cancel more of the signal by
    chance. So a smaller area is used only as far as it lowers the variance by more than chance
    would.

    Attributes:
        covariances: Of the plane.
        modes: How many its depth has over the whole sky.
        tolerance: The share of the signal that chance may cancel.
        adaptive: Without it, the smallest area is always used.
        is_cut_sky: Whether some of the sky is not counted, so that an area has fewer modes.
    """

    covariances: Covariances
    modes: float
    tolerance: float
    adaptive: bool
    is_cut_sky: bool

    def of(self, mixing: np.ndarray, earlier: Sequence[int] = ()) -> list[DistributedAlm]:
        """Each channel's weight.

        With `earlier` channels, it is only the change that the others bring to their weights. That
        has fewer free weights to be measured from a small patch, and responds to no component. It
        is damped, since it can gain no more than the noise that the earlier channels leave.
        """
        freedom = len(mixing) - len(earlier) if earlier else _freedom(mixing)
        narrowest = narrowest_width(self.modes, mixing, self.tolerance)
        weights: list[DistributedAlm] = []
        for widening in WIDENINGS if self.adaptive else (1,):
            width = widening * narrowest
            local = self.covariances.under_gaussian(width)
            covariance, by_chance = self._steadied(
                local, width, mixing, freedom, damps=bool(earlier)
            )
            values = least_variance_weights(covariance, mixing)
            if earlier:
                of_earlier = covariance[..., earlier, :][..., earlier]
                values[..., earlier] -= least_variance_weights(of_earlier, mixing[earlier])
            measured = local.total if local.noise is None else covariance
            if weights:
                wider = np.stack([sky.values for sky in local.plan.map_of_many(weights)], axis=-1)
                values = drawn_towards(wider, values, measured, by_chance)
            # This is linear and keeps a constant, so the constraints still hold at every point.
            blank = SkyMap(local.plan.grid, self.covariances.comm)
            maps = [blank.with_values(weight) for weight in np.moveaxis(values, -1, 0)]
            weights = local.plan.quadrature_many(maps)
        return weights

    def _steadied(
        self, local: LocalCovariance, width: float, mixing: np.ndarray, freedom: int, *, damps: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The covariance to minimise, and how much of it chance would cancel."""
        modes = self._modes_under(local, width)
        chance = freedom / modes
        weights = least_variance_weights(local.total, mixing)
        least = np.abs(variance(weights, local.total))
        if local.noise is not None:
            # Keeping a share s of the noise magnifies the error from chance by 1 / s^2. It must
            # stay within the tolerance, or within the noise that the result has anyway.
            allowed = np.maximum(variance(weights, local.noise), self.tolerance * least)
            for_signal = np.sqrt(chance * least / (allowed + TINY))
            for_noise = NOISE_SCATTER * np.sqrt(len(mixing) / modes)
            floor = np.maximum(for_signal, for_noise).clip(max=1)
            return without_noise(local.total, local.noise, floor), chance * least / floor
        if damps:
            return damped(local.total, mixing, chance), chance * least
        return local.total, chance * least

    def _modes_under(self, local: LocalCovariance, width: float) -> np.ndarray:
        """A Gaussian averages over an area of 4 pi sigma^2."""
        if not self.is_cut_sky and local.noise is None:
            return np.full(local.counted.shape, self.modes * width**2)
        share_of_sky = np.minimum(width**2 * local.counted, self.covariances.counted_sky)
        return np.maximum(self.modes * share_of_sky, 1e-3)


def _freedom(mixing: np.ndarray) -> int:
    channels, components = mixing.shape
    return max(channels - components, 1)
