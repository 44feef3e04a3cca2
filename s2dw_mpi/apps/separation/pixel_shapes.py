"""Warns if the result leans on a coarse HEALPix channel at degrees that its pixels distort.

A pixel window is a mean over all pixels and directions. Real pixels are elongated, each in its own
way, so a map of their averages is left with an error that no window removes. At a given degree it
is four times larger at half the nside. It follows the signal, so the covariances do not count it as
noise, and without real noise nothing keeps the weights from relying on the coarser channel.
"""

from collections.abc import Sequence

import numpy as np

from s2dw_mpi.observed import Field, pixel_window
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import FilterBank, design

from . import matching
from .constraints import SCALING
from .weights import ABOVE_DIPOLE, IlcWeights

# The rms error of an averaged map's a_lm, as a share of the signal, is this times 1 - w_l, where
# w_l is the pixel window. With ud_grade it falls from 0.35 near l = nside to 0.2 at 2 nside.
SHAPE_ERROR = 0.3
NOTABLE_ERROR = 0.01  # of the result's rms


class CoarseChannels:
    """The channels that have a pixel window, and a lower nside than the finest channel has."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self._names = [matching.name_of(field, number) for number, field in enumerate(fields)]
        self._by_nside: dict[int, list[int]] = {}
        finest = matching.finest(fields)
        for channel, field in enumerate(fields):
            is_coarser = field.band_limit < finest.band_limit
            if is_coarser and field.grid and field.observation.pixel_window:
                self._by_nside.setdefault(field.grid.nside, []).append(channel)

    def warn_of_distortion(
        self, alm: DistributedAlm, weights: IlcWeights, responses: np.ndarray
    ) -> None:
        """`alm` is a result, and `responses` are those of the channels to its component."""
        if not self._by_nside:
            return
        power = (2 * np.arange(alm.band_limit) + 1) * alm.spectrum()
        power[:ABOVE_DIPOLE] = 0
        for nside, channels in self._by_nside.items():
            shape_errors = SHAPE_ERROR * (1 - pixel_window(nside, alm.band_limit, spin=alm.spin))
            reliance = _reliance(weights, channels, responses)
            error_power = (reliance * shape_errors**2 * power).sum()
            if error_power > NOTABLE_ERROR**2 * power.sum():
                relative_error = np.sqrt(error_power / power.sum())
                names = ", ".join(self._names[channel] for channel in channels)
                Ranks(alm.comm).warn(
                    f"the result relies on {names} at degrees where pixels of nside {nside} differ "
                    "from their mean window, which distorts it by about "
                    f"{relative_error:.0%} of its rms if those pixels are "
                    "averages of the sky; use finer maps, or lower their resolution in harmonic "
                    "space, and give simulated channels their noise"
                )


def _reliance(weights: IlcWeights, channels: list[int], responses: np.ndarray) -> np.ndarray:
    """For each l, the mean square of the share of the component that these channels supply."""
    reliance = np.zeros(weights.wavelets.band_limit)
    for depth, used_channels in weights.channels.items():
        planes = [alms for (_, of_depth, _), alms in weights.local.items() if of_depth == depth]
        for alms in planes:
            # Weights times responses sum to one over all channels. This is these channels' share.
            share = 0 * alms[0]
            for channel, alm in zip(used_channels, alms, strict=True):
                if channel in channels:
                    share += responses[channel] * alm
            mean_square = share.dot(share) / (4 * np.pi)
            reliance += mean_square * _share_of_degrees(weights.wavelets, depth) / len(planes)
    return reliance


def _share_of_degrees(wavelets: FilterBank, depth: int) -> np.ndarray:
    """How much of each degree l a depth holds. The shares of all the depths sum to one."""
    if depth == SCALING:
        return np.pad(wavelets.scaling, (0, wavelets.band_limit - len(wavelets.scaling)))
    # This is the depth's term in the admissibility condition, 8 pi^2 / (2l + 1) sum_n |psi_ln|^2.
    power_by_depth = wavelets.weights * design.power(wavelets)
    power = power_by_depth[wavelets.depths.index(depth)]
    l = np.arange(wavelets.band_limit)
    return np.asarray(8 * np.pi**2 * power / (2 * l + 1))
