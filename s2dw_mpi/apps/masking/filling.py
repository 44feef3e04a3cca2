"""Continues a map smoothly into its gaps, so that a filter finds no edges there."""

import numpy as np

from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import MapTransform

from .sky_masks import DipoleFit, kept_share

REACH = 2.0  # a level's band limit times the width of its Gaussian
TRUST = 0.1  # where less of a Gaussian than this is on kept sky, the next wider one takes over


class GapFiller:
    """Fills each gap with the mean of the nearest kept sky, for maps with the gaps of one.

    The means are under Gaussians that halve in width from level to level. The filling is linear in
    the map, continues a monopole and dipole exactly, and costs about two transforms.
    """

    def __init__(self, like: SkyMap, band_limit: int, threads: int) -> None:
        sizes = [band_limit >> j for j in range(max(band_limit.bit_length() - 2, 1))]
        self._plans = [
            MapTransform("equiangular" if j else like.grid, size, like.comm, threads)
            for j, size in enumerate(sizes)
        ]
        self._kept, self._dipole = kept_share(like), DipoleFit(like)
        mask = self._plans[0].quadrature(SkyMap(like.grid, like.comm).with_values(self._kept))
        self._covers = [
            plan.map_of(_smoothed(mask, plan.band_limit)).values.clip(0) + TRUST
            for plan in self._plans
        ]

    def filled(self, sky: SkyMap) -> SkyMap:
        """The map must be zero in its gaps."""
        left, terms = (sky.values, np.zeros(4)) if sky.spin else self._dipole.remove(sky.values)
        alm = self._plans[0].quadrature(sky.with_values(left))
        wider = 0 * alm.resized(self._plans[-1].band_limit)
        for plan, cover in zip(self._plans[::-1], self._covers[::-1], strict=True):
            size = plan.band_limit
            means = plan.map_of(_smoothed(alm, size) + TRUST * wider.resized(size))
            means.values /= cover
            if plan is not self._plans[0]:
                wider = plan.quadrature(means)
        filling = means.values + self._dipole.values_of(terms)
        return sky.with_values(np.where(self._kept, sky.values, filling))


def _smoothed(alm: DistributedAlm, band_limit: int) -> DistributedAlm:
    window = np.exp(-((REACH * np.arange(band_limit) / band_limit) ** 2) / 2)
    return alm.resized(band_limit).filtered(window)
