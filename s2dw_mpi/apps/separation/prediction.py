"""Predicts a partial channel from the wider ones, so that it can be continued beyond its footprint.

The prediction responds to the kept and the nulled components just as the channel does. Only the
channel's difference from it is filled, so those components pass the footprint's edge exactly. It
also follows the foregrounds, which gives the channel the large scales that a patch cannot hold.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import MapTransform

from .constraints import tells_apart
from .covariances import band_covariances, band_edges
from .footprints import NEARLY_ALL, Footprints
from .least_variance import least_variance_weights

# A source is not used where its beam is this many times smaller than the partial channel's. Its
# magnified noise would ring at the footprint's edge.
LARGEST_SHARPENING = 100.0
MODES_PER_CHANNEL = 20  # on the footprint, in each band of the regression
BAND_GROWTH = 2.0


@dataclass(frozen=True)
class Regression:
    """Finds the factors [source, l] by which other channels' a_lm predict a partial channel's.

    Attributes:
        footprints: Of the partial channels.
        transfers: [channel, l]: each one's beam, over the factor from its units to common ones.
        beams: [channel, l]: the beams alone.
        mixing: With every component that is kept or nulled.
        threads: Threads on each rank.
    """

    footprints: Footprints
    transfers: np.ndarray
    beams: np.ndarray
    mixing: np.ndarray
    threads: int

    def factors(
        self, channel: int, alm: DistributedAlm, complete: Mapping[int, DistributedAlm]
    ) -> np.ndarray:
        """`alm` has the channel's gaps filled plainly, and the `complete` channels have none."""
        size = alm.band_limit
        sources = [source for source in complete if self._covers(source, channel)]
        ratios = np.array([self._ratio(source, channel)[:size] for source in sources])
        alike = [complete[source].resized(size) for source in sources]
        alike = list(map(DistributedAlm.filtered, alike, ratios))

        share_of_sky = max(self.footprints.share_of((channel,)), 1e-9)
        edges = band_edges(size, MODES_PER_CHANNEL * len(sources) / share_of_sky, BAND_GROWTH)
        taper = self.footprints.taper((channel,), size, self.threads)
        sums = band_covariances(tapered([alm, *alike], taper, self.threads), edges).sum(axis=1)
        band_of = (np.searchsorted(edges, np.arange(size), side="right") - 1).clip(0)

        factors = np.zeros(self.beams.shape)
        # Neighbouring degrees share a band and their sources, and so their coefficients.
        cases, case_of = np.unique(np.vstack([band_of, ratios != 0]), axis=1, return_inverse=True)
        for case, (band, *is_usable) in enumerate(cases.T):
            usable = np.flatnonzero(is_usable)
            rows = np.append(0, usable + 1)
            channels = np.array([channel, *sources])[rows]
            coefficients = _coefficients(sums[band][np.ix_(rows, rows)], self.mixing[channels])
            l = np.flatnonzero(case_of == case)
            factors[np.ix_(channels[1:], l)] = coefficients[:, None] * ratios[np.ix_(usable, l)]
        return factors

    def _covers(self, source: int, channel: int) -> bool:
        if source not in self.footprints.masks:
            return True
        overlap = self.footprints.share_of((source, channel))
        return overlap >= NEARLY_ALL * self.footprints.share_of((channel,))

    def _ratio(self, source: int, channel: int) -> np.ndarray:
        """What brings a source to the channel's beam and units, or zero where it is too faint."""
        is_usable = LARGEST_SHARPENING * np.abs(self.beams[source]) > np.abs(self.beams[channel])
        ratio = np.zeros(len(is_usable))
        return np.divide(self.transfers[channel], self.transfers[source], ratio, where=is_usable)


def tapered(alms: Sequence[DistributedAlm], taper: SkyMap, threads: int) -> list[DistributedAlm]:
    """Tapered to a footprint, and without the zero levels and dipoles that they have there.

    Nothing is filtered first, which would bring in the filled sky from beyond it.
    """
    if not Ranks(taper.comm).sum(np.count_nonzero(taper.values)):
        return [0 * alm for alm in alms]
    plan = MapTransform(taper.grid, alms[0].band_limit, taper.comm, threads)
    footprint = Field(taper, mask=taper.with_values(taper.values > 0))
    results = []
    for alm in alms:
        sky = plan.map_of(alm)
        values = sky.values if sky.parts == 2 else footprint.without_dipole(sky.values)
        results.append(plan.quadrature(sky.with_values(values * taper.values)))
    return results


def predicted(
    factors: np.ndarray, complete: Mapping[int, DistributedAlm], like: DistributedAlm
) -> DistributedAlm:
    """The prediction's a_lm, with the band limit and spin of another signal."""
    total = DistributedAlm(like.band_limit, like.comm, parts=like.parts, spin=like.spin)
    for source, alm in complete.items():
        total.values += alm.resized(like.band_limit).filtered(factors[source]).values
    return total


def _coefficients(covariance: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """How the other channels best predict the first, with its response to each component.

    Where the others are too few for all of the components, the first ones are matched.
    """
    if len(mixing) == 1:
        return np.zeros(0)
    matched: list[int] = []
    for component in range(mixing.shape[1]):
        if tells_apart(mixing[1:, [*matched, component]]):
            matched.append(component)
    only_first = np.eye(len(mixing), 1)
    return -least_variance_weights(covariance, np.hstack([only_first, mixing[:, matched]]))[1:]
