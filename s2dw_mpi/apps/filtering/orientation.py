"""Keeps the features that run one way: a steerable filter, evaluated at one orientation.

Where a signal is a wave whose crests run at the angle chi from south towards east, the map of spin
n that has the signal's a_lm as its E modes is -e^(in chi) times the signal. So a sum over even n
multiplies each wave by any function of its direction.
"""

import math
from collections.abc import Sequence

import numpy as np

from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.transform import MapTransform

# The response is the cosine to this power: a half at 24 degrees from the orientation, and 1/16 at
# 45. A higher power would need features that stay straight for more than two or three wavelengths.
COSINE_POWER = 8


def oriented_values(
    plan: MapTransform, alms: Sequence[DistributedAlm], azimuth: float
) -> list[np.ndarray]:
    """Maps of what runs along the `azimuth`, in radians clockwise from north, in real signals."""
    chi = -azimuth
    shares = _shares_of_order(0, plan.band_limit)
    maps = [sky.values for sky in plan.map_of_many([alm.filtered(shares) for alm in alms])]
    for n in range(2, min(COSINE_POWER + 1, plan.band_limit), 2):
        shares = _shares_of_order(n, plan.band_limit)
        spin_maps = plan.map_of_many([_as_e_modes(alm.filtered(shares), n) for alm in alms])
        for values, sky in zip(maps, spin_maps, strict=True):
            values -= (np.exp(-1j * n * chi) * sky.values).real
    return maps


def oriented_alm(alm: DistributedAlm, azimuth: float, threads: int) -> DistributedAlm:
    """The same as a_lm. The parts of a complex signal, or E and B, are each treated as a field."""
    # The maps are not band-limited, since north turns quickly near a pole. A finer grid keeps what
    # lies above the band limit from aliasing.
    grid = Grid.for_band_limit(
        "gauss-legendre", alm.band_limit + alm.band_limit // 2 + COSINE_POWER
    )
    plan = MapTransform(grid, alm.band_limit, alm.comm, threads)
    parts = []
    for row in np.atleast_2d(alm.values):
        part = DistributedAlm(alm.band_limit, alm.comm)
        part.values = row
        parts.append(part)
    blank = plan.map_of(parts[0])
    maps = [blank.with_values(values) for values in oriented_values(plan, parts, azimuth)]
    result = alm.copy()
    result.values = [part.values for part in plan.quadrature_many(maps)]
    return result.filtered(np.arange(alm.band_limit) >= abs(alm.spin))


def _shares_of_order(n: int, band_limit: int) -> np.ndarray:
    """The term in cos(n x) of a power of cos(x), for each l. No degree holds a power above l."""
    shares = np.zeros(band_limit)
    for power in range(n, COSINE_POWER + 1, 2):
        shares[power:] = math.comb(power, (power - n) // 2) / 2**power
    signs_of_n = 2 if n else 1
    return signs_of_n * shares


def _as_e_modes(alm: DistributedAlm, spin: int) -> DistributedAlm:
    modes = DistributedAlm(alm.band_limit, alm.comm, spin=spin)
    modes.values[0] = alm.values
    return modes
