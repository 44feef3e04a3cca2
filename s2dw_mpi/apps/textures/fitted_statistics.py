"""Which scattering statistics `imitate` fits, and their differences from a target's."""

import math

import numpy as np

from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import FilterBank

from .covariances import Covariances, amplitudes
from .entries import distinct_entries
from .plan import ScatteringTransform

# A depth with fewer modes on the kept sky is not fitted, since only a copy of them would match.
# With the depths below l = 4, the misfit for the Earth's topography stalled at 0.09.
LEAST_MODES = 24
SMOOTHING_REACH = 3  # A Gaussian is cut off at this times its width in l, where it is 1e-4.


def fitted_depths(wavelets: FilterBank, sky_fraction: float) -> FilterBank | None:
    """The family without the depths that hold too few modes, or None if that leaves none."""
    limits = np.array(wavelets.band_limits)
    places = np.flatnonzero(sky_fraction * limits**2 >= LEAST_MODES)
    if not len(places):
        return None
    split = wavelets.split.take(places, axis=0, mode="wrap")
    return _family(wavelets.kernels[places], limits[places], split, wavelets.chi)


def smoothings(band_limit: int) -> FilterBank:
    """Gaussian low-pass filters an octave apart, as a family.

    No wavelet sees the level of a map, such as whether a place is land or sea. These do.
    """
    l = np.arange(band_limit)
    widths = band_limit / 2.0 ** np.arange(band_limit.bit_length())
    limits = np.ceil(SMOOTHING_REACH * widths).astype(int).clip(max=band_limit)
    beams = np.exp(-l * (l + 1) / widths[:, None] ** 2) * (l < limits[:, None])
    kernels = beams * np.sqrt((2 * l + 1) / (4 * math.pi))
    return _family(kernels, limits, split=np.ones((1, 1, 1), complex), chi=np.zeros(1))


def _family(
    kernels: np.ndarray, band_limits: np.ndarray, split: np.ndarray, chi: np.ndarray
) -> FilterBank:
    return FilterBank(
        depths=range(len(kernels)),
        band_limits=tuple(band_limits.tolist()),
        kernels=kernels,
        split=split,
        scaling=np.zeros(1),
        weights=np.ones((1, kernels.shape[1])),  # Only synthesis would use them.
        chi=chi,
        attributes={},
    )


class FittedStatistics:
    """One family's part in the loss.

    Gaps lower a target's P00, so each map is normalised by its own. That is averaged over the
    orientations, which makes it the same for every map with one spectrum.

    Args:
        plan: Measures the new map, on the whole sky.
        measured: The target's statistics.
        gaussian: Any map with the spectrum that the new one will have.
        noise_floor: A depth with less power than this holds only rounding error.

    Attributes:
        target: The target's distinct normalised statistics, as one vector.
    """

    def __init__(
        self,
        plan: ScatteringTransform,
        measured: Covariances,
        gaussian: DistributedAlm,
        noise_floor: float,
    ) -> None:
        self._plan = plan
        self._units = _units(plan.covariances([gaussian]), noise_floor)
        target_units = _units(measured, noise_floor)
        distinct = distinct_entries(plan.wavelets, 1, is_isotropic=False)
        self._fitted = [
            is_distinct & np.isfinite(ours) & np.isfinite(theirs)
            for is_distinct, ours, theirs in zip(distinct, self._units, target_units, strict=True)
        ]
        self.target = self._vector(measured, target_units)

    def loss_and_gradient(self, alm: DistributedAlm) -> tuple[float, DistributedAlm]:
        """The loss is the sum of the squared differences from the `target`."""
        covariances, chain_rule = self._plan.with_gradient([alm])
        residuals = self._vector(covariances, self._units) - self.target
        (gradient,) = chain_rule(self._slopes(2 * residuals))
        return float(np.vdot(residuals, residuals).real), gradient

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
