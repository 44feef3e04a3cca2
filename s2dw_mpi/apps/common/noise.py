"""Measures noise from what tells it apart from the signal."""

import math
from dataclasses import replace

import numpy as np

from s2dw_mpi.apps.masking.sky_masks import DipoleFit, kept_share, unexplained
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import MapTransform

from .observation import Observation, companion
from .simulation import white_noise
from .spectra import Bands, pseudo_spectrum, white_power

FLAT, FALLING = 0.9, 0.75  # ratios of the power at higher degrees to that at lower ones
LEAST_SHARE = 0.02


def with_measured_noise(
    observation: Observation, sky: SkyMap, band_limit: int, threads: int
) -> Observation:
    """Replaces a second map by the noise that the difference of the two shows."""
    if observation.second_map is None:
        return observation
    other, ranks = (
        companion("the second map", observation.second_map, sky, sky.parts),
        Ranks(sky.comm),
    )
    both = sky.masked(other.with_values(kept_share(other)))
    half = DipoleFit(both).remove((sky.values - other.values) / math.sqrt(2))[0]
    count = ranks.sum(kept_share(both).sum())
    sigma = math.sqrt(ranks.sum((np.abs(half) ** 2).sum()) / (max(count, 1) * sky.parts))
    if not sigma:
        raise S2dwError("the second map shares no pixel with the first, or is the same map")
    size = max(min(band_limit, sky.grid.highest_band_limit), 4)
    bands, share = Bands.between(2, size, 1.5, 8), count / math.prod(sky.grid.shape)
    powers = bands.means(pseudo_spectrum(both, half, size, threads))
    ratios = powers / white_power(both, np.full(half.shape, sigma))
    if (np.abs(ratios - 1) < 0.1 + 4 * np.sqrt(2 / (share * bands.modes))).all():
        return replace(observation, second_map=None, noise_sigma=sigma)
    spectrum = np.pad(bands.curve(powers / share), (0, max(0, band_limit - size)), "edge")
    return replace(observation, second_map=None, noise_spectrum=spectrum)


def _cautious_share(ranks: Ranks, flatness: float) -> float:
    """How much of a level to take as noise, where the power is still falling."""
    share = min(max((flatness - FALLING) / (1 - FALLING), LEAST_SHARE), FLAT)
    ranks.warn(
        "nothing tells the noise from the signal, whose power is still falling at the finest "
        f"scale, so only {share:.0%} of the power there is taken as noise; pass --noise-sigma, "
        "--noise-map, --noise-spectrum or --second-map"
    )
    return share


def white_level(alm: DistributedAlm, size: int) -> float:
    """C_l of white noise in each part, from the highest degrees below `size`."""
    bands = Bands(np.array([size // 2, (3 * size) // 4, size]))
    if not bands.modes.all():
        return 0.0
    lower, upper = bands.means(alm.spectrum()) / alm.parts
    if upper >= (FLAT - math.sqrt(4 / bands.modes[0])) * lower:
        return float(upper)
    return float(upper * _cautious_share(Ranks(alm.comm), upper / lower))


def white_sigma(sky: SkyMap, band_limit: int, threads: int) -> float | None:
    """The noise in each pixel, from what the band limit leaves out. None if that is nothing."""
    grid, ranks, kept = sky.grid, Ranks(sky.comm), kept_share(sky)
    size, top = (
        min(max(band_limit, grid.band_limit), int(1.3 * grid.band_limit), grid.highest_band_limit),
        grid.highest_band_limit,
    )
    plan = MapTransform(grid, size, sky.comm, threads)

    def left_of(values: np.ndarray) -> np.ndarray:
        given = sky.with_values(values)
        if sky.observed is None:
            return np.asarray(values - plan.map_of(plan.project(given).alm).values)
        given.observed = sky.observed
        return unexplained(given, size, threads)[1]

    def power(values: np.ndarray) -> float:
        return float(ranks.sum((np.abs(values) ** 2).sum()))

    # Simulated noise goes through the same fit, which allows for the grid and the gaps.
    data = sky.values if sky.spin else DipoleFit(sky).remove(sky.values)[0]
    left, probe = left_of(data), left_of(white_noise(sky, 0) * kept)
    if power(left) <= (1e-12 if sky.observed is None else 1e-6) * power(data):
        return None
    variance = power(left) / power(probe)
    if top > size + 4:
        bands = Bands(np.array([size, (2 * size + top) // 3]))
        seen, unit = (
            bands.means(pseudo_spectrum(sky, v, bands.edges[1], threads))[0] for v in (left, probe)
        )
        error = math.sqrt(2 * math.prod(grid.shape) / (bands.modes[0] * ranks.sum(kept.sum())))
        if variance * unit < (0.98 - 3 * error) * seen:  # the signal goes on above the band limit
            below = Bands(np.array([size // 2, size])).means(
                pseudo_spectrum(sky, data, size, threads)
            )[0]
            variance *= _cautious_share(ranks, variance * white_power(sky, kept) / below)
    return math.sqrt(variance)
