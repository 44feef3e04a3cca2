"""What denoising and deconvolution both start from: a signal, its gaps and its noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import S2dwError, require_number
from ..parallel.team import Team
from ..sphere import DistributedAlm, Grid, SkyMap
from ..transform import Transform
from ..transform.maps import highest_band_limit, map_of, output_grid
from ..transform.signals import Signal
from ..wavelets.design import support, variances
from .masks import as_map, kept_on
from .moments import Samples, real_planes
from .simulation import function_of_l

MEDIAN_OF_HALF_NORMAL = 0.6744897501960817


@dataclass(frozen=True)
class Observation:
    """`alm` has the mean in its gaps. If there are any, `sky` is the map, with its `observed`."""

    alm: DistributedAlm
    sky: SkyMap | None
    noise: np.ndarray  # C_l of each real part

    def kept(self, grid: Grid) -> np.ndarray | None:
        """The samples of a grid that lie outside the gaps."""
        if self.sky is None or self.sky.observed is None:
            return None
        return kept_on(self.sky._with(self.sky.observed), grid)


def observe(
    transform: Transform,
    signal: Signal,
    mask: SkyMap | ArrayLike | None,
    noise_sigma: float | None,
    noise_spectrum: ArrayLike | None,
) -> Observation:
    team, band_limit = transform._team, transform.wavelets.band_limit
    if noise_sigma is not None and noise_spectrum is not None:
        raise S2dwError("give the noise as --noise-sigma or as --noise-spectrum, not both")
    if mask is not None:
        signal = _masked(transform, signal, as_map(team, mask))
    sky = signal if isinstance(signal, SkyMap) else None
    if sky and sky.missing == np.prod(sky.grid.shape):
        raise S2dwError("every pixel is masked")
    alm = transform._distribute(_mean_filled(sky) if sky else signal)

    if noise_spectrum is not None:
        noise = function_of_l("the noise spectrum", noise_spectrum, band_limit)
    else:
        noise = 1.0 * (
            np.arange(band_limit) < (highest_band_limit(sky.grid) if sky else band_limit)
        )
    observation = Observation(alm, sky if sky and sky.observed is not None else None, noise)
    if noise_sigma is not None:
        if not sky:
            raise S2dwError(
                "a_lm have no pixels for --noise-sigma; pass --noise-spectrum, or neither"
            )
        noise *= require_number("the noise's sigma", noise_sigma, strict=False) ** 2 * pixel_power(
            sky.grid
        )
    elif noise_spectrum is None:
        noise *= _white_level(team, transform, observation)
    return observation


def pixel_power(grid: Grid) -> float:
    """C_l of noise with unit variance in each sample: a sample's area, averaged over the sphere."""
    return float(
        (grid._ring_weights**2 * [grid._ring_size(t) for t in range(grid.rings)]).sum()
        / (4 * np.pi)
    )


def _mean_filled(sky: SkyMap) -> SkyMap:
    """With zeros in the gaps, an offset would give each a rim that looks like signal or noise."""
    if sky.observed is None or np.iscomplexobj(sky.values):
        return sky
    area, total = Samples(sky._team, sky.grid, sky.values[None], sky.observed).power_sums(1)
    return sky._with(np.where(sky.observed, sky.values, total / area))


def _masked(transform: Transform, signal: Signal, mask: SkyMap) -> SkyMap:
    if not isinstance(signal, SkyMap):
        alm = transform._distribute(signal)
        fine = mask.grid.band_limit >= alm.band_limit
        signal = map_of(alm, mask.grid if fine else output_grid({}, alm.band_limit, "equiangular"))
    observed = kept_on(mask, signal.grid) & (True if signal.observed is None else signal.observed)
    sky = signal._with(np.where(observed, signal.values, 0))
    sky.observed = observed if signal._team.max(int(not observed.all())) else None
    return sky


def _white_level(team: Team, transform: Transform, observation: Observation) -> float:
    """C_l of white noise, from the median size of the finest depth, where a signal is sparsest."""
    wavelets = transform.wavelets
    unit = dict(zip(wavelets.depths, variances(wavelets, observation.noise), strict=True))
    finest = max((j for j in unit if unit[j]), key=lambda j: support(wavelets, j).start)
    for depth, local in transform._each_depth(observation.alm, [finest]):
        grid = transform.grid(depth)
        median = Samples(team, grid, real_planes(local), observation.kept(grid)).median_size()
    return float((median / MEDIAN_OF_HALF_NORMAL) ** 2 / unit[finest])


def depth_sigmas(transform: Transform, spectrum: np.ndarray) -> dict[int, float]:
    """The standard deviation of each depth's coefficients (`aa3`)."""
    wavelets = transform.wavelets
    return dict(zip(wavelets.depths, np.sqrt(variances(wavelets, spectrum)).tolist(), strict=True))
