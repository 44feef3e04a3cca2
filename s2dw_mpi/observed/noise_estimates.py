"""Measures noise from what tells it apart from the signal."""

import math

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import MapTransform

from .fits import DipoleFit, plain_fit
from .simulation import white_noise
from .sky_masks import kept_share
from .spectra import Bands, pseudo_spectrum, white_power

# Ratios of the power at higher degrees to that at lower ones. At the first, a spectrum is taken to
# be flat, and so to be noise. At the second, it is taken to be nearly all signal.
FLAT = 0.9
FALLING = 0.75
LEAST_SHARE = 0.02
# The fit that takes the signal out reaches this far above a HEALPix map's usual band limit.
FIT_BEYOND_GRID = 1.3


def noise_of_difference(
    sky: SkyMap, second: SkyMap, band_limit: int, threads: int
) -> float | np.ndarray:
    """The noise that two maps of one sky show: each pixel's if it is white, and else its C_l."""
    ranks = Ranks(sky.comm)
    common = sky.masked(second.with_values(kept_share(second)))
    noise = DipoleFit(common).residual((sky.values - second.values) / math.sqrt(2))
    pixels = ranks.sum(kept_share(common).sum())
    sigma = math.sqrt(_sum_of_squares(ranks, noise) / (max(pixels, 1) * sky.parts))
    if not sigma:
        raise S2dwError("the second map shares no pixel with the first, or is the same map")

    measured = max(min(band_limit, sky.grid.highest_band_limit), 4)
    bands = Bands.between(2, measured, growth=1.5, least=8)
    sky_fraction = pixels / math.prod(sky.grid.shape)
    powers = bands.means(pseudo_spectrum(common, noise, measured, threads))
    if_white = white_power(common, np.full(noise.shape, sigma))
    scatter = np.sqrt(2 / (sky_fraction * bands.modes))
    if (np.abs(powers / if_white - 1) < 0.1 + 4 * scatter).all():
        return sigma
    return np.pad(bands.curve(powers / sky_fraction), (0, max(0, band_limit - measured)), "edge")


def white_level(alm: DistributedAlm, band_limit: int) -> float:
    """C_l of white noise in each part, from the highest degrees below a band limit."""
    bands = Bands(np.array([band_limit // 2, (3 * band_limit) // 4, band_limit]))
    if not bands.modes.all():
        return 0.0
    lower, upper = bands.means(alm.spectrum()) / alm.parts
    scatter = math.sqrt(4 / bands.modes[0])
    if upper >= (FLAT - scatter) * lower:
        return float(upper)
    return float(upper * _cautious_share(Ranks(alm.comm), upper / lower))


def white_sigma(sky: SkyMap, band_limit: int, threads: int) -> float | None:
    """The noise in each pixel, from what a band-limited fit leaves. None if that is nothing."""
    grid = sky.grid
    ranks = Ranks(sky.comm)
    kept = kept_share(sky)
    most = min(int(FIT_BEYOND_GRID * grid.band_limit), grid.highest_band_limit)
    fitted = min(max(band_limit, grid.band_limit), most)

    data = sky.values if sky.spin else DipoleFit(sky).residual(sky.values)
    left_of_data = _left_by_fit(sky, data, fitted, threads)
    convergence = 1e-12 if sky.observed is None else 1e-6
    if _sum_of_squares(ranks, left_of_data) <= convergence * _sum_of_squares(ranks, data):
        return None
    # Noise of unit variance goes through the same fit, which allows for the grid and the gaps.
    left_of_unit = _left_by_fit(sky, white_noise(sky, 0) * kept, fitted, threads)
    variance = _sum_of_squares(ranks, left_of_data) / _sum_of_squares(ranks, left_of_unit)
    if grid.highest_band_limit <= fitted + 4:
        return math.sqrt(variance)

    # If what is left has too much power just above the fit, the signal goes on there.
    above = Bands(np.array([fitted, (2 * fitted + grid.highest_band_limit) // 3]))
    seen = _band_power(sky, left_of_data, above, threads)
    if_noise = variance * _band_power(sky, left_of_unit, above, threads)
    sky_fraction = ranks.sum(kept.sum()) / math.prod(grid.shape)
    scatter = math.sqrt(2 / (sky_fraction * above.modes[0]))
    if if_noise < (0.98 - 3 * scatter) * seen:
        below = _band_power(sky, data, Bands(np.array([fitted // 2, fitted])), threads)
        variance *= _cautious_share(ranks, variance * white_power(sky, kept) / below)
    return math.sqrt(variance)


def _left_by_fit(like: SkyMap, values: np.ndarray, band_limit: int, threads: int) -> np.ndarray:
    sky = like.with_values(values)
    if like.observed is not None:
        sky.observed = like.observed
        return plain_fit(sky, band_limit, threads)[1]
    plan = MapTransform(sky.grid, band_limit, sky.comm, threads)
    return np.asarray(values - plan.map_of(plan.project(sky).alm).values)


def _band_power(like: SkyMap, values: np.ndarray, band: Bands, threads: int) -> float:
    return float(band.means(pseudo_spectrum(like, values, band.edges[-1], threads))[0])


def _sum_of_squares(ranks: Ranks, values: np.ndarray) -> float:
    return float(ranks.sum((np.abs(values) ** 2).sum()))


def _cautious_share(ranks: Ranks, flatness: float) -> float:
    """How much of a level to take as noise, where the power is still falling."""
    share = float(np.clip((flatness - FALLING) / (1 - FALLING), LEAST_SHARE, FLAT))
    ranks.warn(
        "nothing tells the noise from the signal, whose power is still falling at the finest "
        f"scale, so only {share:.0%} of the power there is taken as noise; pass `noise_sigma`, "
        "`noise_map`, `noise_spectrum` or `second_map`"
    )
    return share
