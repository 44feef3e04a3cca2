"""The ways to fill a map's gaps. Each is linear in the map, which must be zero in them."""

import numpy as np

from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import MapTransform

from .fits import DipoleFit, smooth_fit_values
from .sky_masks import kept_share

FILLS = ("dipole", "smooth", "nearby")
REACH = 2.0  # a Gaussian's width, times the band limit at which it is cut off
TRUST = 0.1  # where less of a Gaussian than this is on kept sky, the next wider one takes over


def filled(sky: SkyMap, fill: str, band_limit: int, threads: int) -> SkyMap:
    """A copy without gaps, for an analysis up to a band limit.

    Every fill continues the kept sky's monopole and dipole, which a map with spin does not have.
    """
    if sky.observed is None:
        return sky.with_values(sky.values.copy())
    filling = np.zeros_like(sky.values)
    if not sky.spin:
        dipole = DipoleFit(sky)
        filling += dipole.values_of(dipole.terms(sky.values))
    rest = sky.with_values(np.where(sky.observed, sky.values - filling, 0))
    rest.observed = sky.observed
    if fill == "smooth":
        # The fit misses the data by what lies above its own band limit, so that is set higher.
        fitted = max(min(2 * band_limit, sky.grid.band_limit), abs(sky.spin) + 1)
        filling += smooth_fit_values(rest, fitted, threads)
    elif fill == "nearby":
        filling += _nearby_means(rest, band_limit, threads)
    return sky.with_values(np.where(sky.observed, sky.values, filling))


def _nearby_means(sky: SkyMap, band_limit: int, threads: int) -> np.ndarray:
    """The mean of the nearest kept sky, under Gaussians that halve in width, from the widest on.

    Beside a sharp edge in the data it can overshoot by 15%. It costs about four transforms.
    """
    finest = MapTransform(sky.grid, band_limit, sky.comm, threads)
    data = finest.quadrature(sky)
    mask = finest.quadrature(sky.with_values(kept_share(sky)))

    def means(plan: MapTransform, wider_means: DistributedAlm) -> SkyMap:
        size = plan.band_limit
        totals = plan.map_of(_smoothed(data, size) + TRUST * wider_means.resized(size))
        totals.values /= plan.map_of(_smoothed(mask, size)).values.clip(0) + TRUST
        return totals

    wider_means = 0 * data
    for halvings in range(band_limit.bit_length() - 3, 0, -1):
        plan = MapTransform("equiangular", band_limit >> halvings, sky.comm, threads)
        wider_means = plan.quadrature(means(plan, wider_means))
    return means(finest, wider_means).values


def _smoothed(alm: DistributedAlm, band_limit: int) -> DistributedAlm:
    window = np.exp(-((REACH * np.arange(band_limit) / band_limit) ** 2) / 2)
    return alm.resized(band_limit).filtered(window)
