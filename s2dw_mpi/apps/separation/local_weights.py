"""Weights that follow the local covariance, as far as chance correlations allow."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.wavelets import FilterBank, design

from .constraints import SCALING
from .covariances import Covariances, LocalCovariance
from .least_variance import (
    TINY,
    best_blend,
    bounded_weights,
    damped,
    damped_freedom,
    drawn_towards,
    variance,
    without_noise,
)

WIDENINGS = (27, 9, 3, 1)  # the widths that are tried, as multiples of the narrowest
# Chance moves the eigenvalues of a cross-covariance of n channels by up to about this many times
# sqrt(n / modes) of the noise. It is twice the edge of Wigner's semicircle.
NOISE_SCATTER = 2 * math.sqrt(2)
# A patch gives up its parent's weights only for this many times the gain that chance would bring.
# With 1 or 2, a patch on a tenth of the sky did harm in benchmarks/ilc.py.
CHANCE_MARGIN = 4.0
FEWEST_MODES = 1e-3  # an area deep inside a gap has none, and the number of modes is a divisor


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

    def of(self, mixing: np.ndarray) -> list[DistributedAlm]:
        """Each channel's weight, where there is no patch."""
        weights_for = partial(bounded_weights, mixing=mixing)
        return self._adapted(weights_for, mixing, _freedom(mixing), damps=False)

    def on_patch(
        self, mixing: np.ndarray, parent: list[DistributedAlm], parent_channels: list[int]
    ) -> list[DistributedAlm]:
        """Each channel's weight on a patch, whose `parent` weights use only the `parent_channels`.

        There are two estimates. One is the parent's weights, plus the change that the other
        channels bring. That has few free weights to be measured from a small area, but it keeps
        whatever does not suit the patch in the parent's. The other is found afresh, and is used as
        far as it lowers the variance by more than chance would. Both are damped, since they can
        gain no more than the noise that the parent leaves.
        """
        parent_mixing = mixing[parent_channels]

        def of_parent(covariance: np.ndarray) -> np.ndarray:
            return covariance[..., parent_channels, :][..., parent_channels]

        def change_for(covariance: np.ndarray) -> np.ndarray:
            change = bounded_weights(covariance, mixing)
            change[..., parent_channels] -= bounded_weights(of_parent(covariance), parent_mixing)
            return change

        freedom = len(mixing) - len(parent_channels)
        change = self._adapted(change_for, mixing, freedom, damps=True)
        afresh = self._adapted(partial(bounded_weights, mixing=mixing), mixing, freedom, damps=True)

        width = narrowest_width(self.modes, mixing, self.tolerance)
        local = self.covariances.under_gaussian(width)
        covariance, chance_variance = self._steadied(local, width, mixing, freedom, damps=True)
        measured = local.total if local.noise is None else covariance
        # The estimates differ only in the parent's free weights, so only those count for chance.
        parent_freedom = damped_freedom(of_parent(measured), of_parent(covariance), parent_mixing)
        weights = best_blend(
            _sampled(parent, local) + _sampled(change, local),
            _sampled(afresh, local),
            measured,
            CHANCE_MARGIN * chance_variance * parent_freedom / freedom,
        )
        return self._alms(weights, local)

    def _adapted(
        self,
        weights_for: Callable[[np.ndarray], np.ndarray],
        mixing: np.ndarray,
        freedom: int,
        *,
        damps: bool,
    ) -> list[DistributedAlm]:
        """Goes from the widest area to the narrowest. `weights_for` is given their covariances."""
        narrowest = narrowest_width(self.modes, mixing, self.tolerance)
        weights: list[DistributedAlm] = []
        for widening in WIDENINGS if self.adaptive else (1,):
            width = widening * narrowest
            local = self.covariances.under_gaussian(width)
            covariance, chance_variance = self._steadied(local, width, mixing, freedom, damps=damps)
            values = weights_for(covariance)
            measured = local.total if local.noise is None else covariance
            if weights:
                values = drawn_towards(_sampled(weights, local), values, measured, chance_variance)
            weights = self._alms(values, local)
        return weights

    def _alms(self, values: np.ndarray, local: LocalCovariance) -> list[DistributedAlm]:
        """This is linear and keeps a constant, so the constraints still hold at every point."""
        blank = SkyMap(local.plan.grid, self.covariances.comm)
        maps = [blank.with_values(weight) for weight in np.moveaxis(values, -1, 0)]
        return local.plan.quadrature_many(maps)

    def _steadied(
        self, local: LocalCovariance, width: float, mixing: np.ndarray, freedom: int, *, damps: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The covariance to minimise, and the variance that chance would cancel in the result."""
        modes = self._modes_under(local, width)
        chance_share = freedom / modes
        weights = bounded_weights(local.total, mixing)
        least_variance = np.abs(variance(weights, local.total))
        chance_variance = chance_share * least_variance
        if local.noise is not None:
            # Keeping a share s of the noise magnifies the error from chance by 1 / s^2. It must
            # stay within the tolerance, or within the noise that the result has anyway.
            allowed = np.maximum(variance(weights, local.noise), self.tolerance * least_variance)
            for_signal = np.sqrt(chance_variance / (allowed + TINY))
            for_noise = NOISE_SCATTER * np.sqrt(len(mixing) / modes)
            floor = np.maximum(for_signal, for_noise).clip(max=1)
            return without_noise(local.total, local.noise, floor), chance_variance / floor
        if damps:
            return damped(local.total, mixing, chance_share), chance_variance
        return local.total, chance_variance

    def _modes_under(self, local: LocalCovariance, width: float) -> np.ndarray:
        """A Gaussian averages over an area of 4 pi sigma^2."""
        if not self.is_cut_sky and local.noise is None:
            # Here an area may exceed the sky's. That only favours one of several areas that all
            # span the sky, and a cap would change the default result.
            return np.full(local.counted.shape, self.modes * width**2)
        share_of_sky = np.minimum(width**2 * local.counted, self.covariances.counted_sky)
        return np.maximum(self.modes * share_of_sky, FEWEST_MODES)


def _sampled(weights: list[DistributedAlm], local: LocalCovariance) -> np.ndarray:
    """[ring, longitude, channel], on the grid of the covariances."""
    alms = [weight.resized(min(weight.band_limit, local.plan.band_limit)) for weight in weights]
    return np.stack([sky.values for sky in local.plan.map_of_many(alms)], axis=-1)


def _freedom(mixing: np.ndarray) -> int:
    channels, components = mixing.shape
    return max(channels - components, 1)
