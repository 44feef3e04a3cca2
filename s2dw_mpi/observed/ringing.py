"""Tells whether the edges of a field's gaps outweigh its finest detail."""

import numpy as np

from s2dw_mpi.sphere import DistributedAlm, SkyMap

from .gaps import NearbyMeans
from .sky_masks import kept_share
from .spectra import Bands

# Edges ring if the finest octave has this many times the power that it has with a gentler fill. At
# nside 32, with a cut or WMAP's mask, the CMB gave 1.0 to 1.7 with beams of up to 3 degrees. It
# gave 17 to 46 with a beam of 10 degrees, and a sea's temperature gave 50 to 150.
RINGING = 4.0
ROUNDING = 1e-24  # Less than this share of the strongest degree's power is only rounding.


class EdgeCheck:
    """Compares the "dipole" fill with a gentler one, for maps that have the same gaps.

    Args:
        like: A map with those gaps.
        band_limit: The octave below this is the one that is compared.
        threads: Threads on each rank.

    Example:
        >>> from s2dw_mpi.observed import Field
        >>> from s2dw_mpi.sphere import Grid
        >>> theta, phi = Grid.healpix(8).angles(slice(None))
        >>> sea = Field(28 * np.sin(theta) ** 2, mask=phi > 2)
        >>> rest = sea.sky.with_values(sea.without_dipole())
        >>> EdgeCheck(sea.sky, 16).rings(rest, sea.alm())
        True
    """

    def __init__(self, like: SkyMap, band_limit: int, *, threads: int = 1) -> None:
        self._octave = Bands(np.array([band_limit // 2, band_limit]))
        self._nearby = NearbyMeans(like, band_limit, threads)
        self._kept = kept_share(like) > 0

    def rings(self, rest: SkyMap, alm: DistributedAlm) -> bool:
        """Tells whether the edges outweigh a map's own detail.

        Args:
            rest: The map of what `Field.without_dipole` leaves.
            alm: Its a_lm with the "dipole" fill.

        Returns:
            Whether they have over four times the power that they would with the "nearby" fill.
        """
        filled = rest.with_values(np.where(self._kept, rest.values, self._nearby.of(rest)))
        (gentler_power,) = self._octave.means(self._nearby.plan.quadrature(filled).spectrum())
        spectrum = alm.spectrum()
        (power,) = self._octave.means(spectrum)
        return bool(power > RINGING * gentler_power + ROUNDING * spectrum.max())
