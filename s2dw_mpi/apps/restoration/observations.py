"""What denoising and deconvolution both start from: a signal, its gaps and its noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.common.moments import Samples, real_planes
from s2dw_mpi.apps.common.simulation import function_of_l
from s2dw_mpi.apps.masking.wavelet_masks import sky_mask
from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.transform import Transform, as_alm, map_of
from s2dw_mpi.wavelets.design import support, variances

MEDIAN_OF_HALF_NORMAL = 0.6744897501960817


@dataclass(frozen=True)
class Observation:
    """`alm` has the mean in its gaps. If there are any, `sky` is the map, with its `observed`."""

    alm: DistributedAlm
    sky: SkyMap | None
    noise: np.ndarray  # C_l of each real part
    pixel_power: float | None  # the C_l that unit noise in each of the input's pixels would have

    def kept(self, grid: Grid) -> np.ndarray | None:
        """The samples of a grid that lie outside the gaps."""
        return None if self.sky is None else self.sky.nearest(grid).observed

    @property
    def noise_sigma(self) -> float | None:
        """Of white noise, in each pixel."""
        is_white = len(set(self.noise[self.noise > 0])) < 2
        return (
            math.sqrt(self.noise[0] / self.pixel_power) if self.pixel_power and is_white else None
        )


def observe(
    transform: Transform,
    signal: Signal,
    mask: Signal,
    noise_sigma: float | None,
    noise_spectrum: ArrayLike | None,
) -> Observation:
    band_limit = transform.wavelets.band_limit
    if noise_sigma is not None and noise_spectrum is not None:
        raise S2dwError("give the noise as --noise-sigma or as --noise-spectrum, not both")
    data = as_signal(signal, transform.comm, band_limit=band_limit)
    if isinstance(data, DistributedAlm) and data.band_limit != band_limit:
        raise S2dwError(
            f"the a_lm have band limit {data.band_limit} and the wavelets {band_limit}; "
            "DistributedAlm.resized cuts or pads them"
        )
    if mask is not None:
        data = _masked(data, sky_mask(mask, transform.comm))
    sky = data.masked() if isinstance(data, SkyMap) else None
    if sky and sky.missing == math.prod(sky.grid.shape):
        raise S2dwError("every pixel is masked")
    alm = as_alm(_mean_filled(sky) if sky else data, band_limit, threads=transform.threads)

    if noise_spectrum is not None:
        noise = function_of_l("the noise spectrum", noise_spectrum, band_limit)
    else:
        noise = 1.0 * (np.arange(band_limit) < (sky.grid.highest_band_limit if sky else band_limit))
    gapped, power = (
        sky if sky and sky.observed is not None else None,
        _pixel_power(sky.grid) if sky else None,
    )
    observation = Observation(alm, gapped, noise, power)
    if noise_sigma is not None:
        if not power:
            raise S2dwError(
                "a_lm have no pixels for --noise-sigma; pass --noise-spectrum, or neither"
            )
        noise *= require_number("the noise's sigma", noise_sigma, strict=False) ** 2 * power
    elif noise_spectrum is None:
        noise *= _white_level(transform, observation)
    return observation


def _pixel_power(grid: Grid) -> float:
    """C_l of noise with unit variance in each sample: a sample's area, averaged over the sphere."""
    if grid.is_healpix:
        return float(grid.weights[0])
    return float((grid.weights**2).sum() * grid.longitudes / (4 * np.pi))


def _mean_filled(sky: SkyMap) -> SkyMap:
    """With zeros in the gaps, an offset would give each a rim that looks like signal or noise."""
    if sky.observed is None or np.iscomplexobj(sky.values):
        return sky.with_values(sky.values)
    area, total = Samples(Ranks(sky.comm), sky.grid, sky.values[None], sky.observed).power_sums(1)
    return sky.with_values(np.where(sky.observed, sky.values, total / area))


def _masked(signal: SkyMap | DistributedAlm, mask: SkyMap) -> SkyMap:
    if isinstance(signal, DistributedAlm):
        fine = mask.grid.band_limit >= signal.band_limit
        grid = mask.grid if fine else Grid.for_band_limit("equiangular", signal.band_limit)
        signal = map_of(signal, grid)
    return signal.masked(mask)


def _white_level(transform: Transform, observation: Observation) -> float:
    """C_l of white noise, from the median size of the finest depth, where a signal is sparsest."""
    wavelets = transform.wavelets
    unit = dict(zip(wavelets.depths, variances(wavelets, observation.noise), strict=True))
    finest = max((j for j in unit if unit[j]), key=lambda j: support(wavelets, j).start)
    for depth, local in transform.stream(observation.alm).items([finest]):
        grid = transform.grid(depth)
        median = Samples(
            Ranks(transform.comm), grid, real_planes(local), observation.kept(grid)
        ).median_size()
    return float((median / MEDIAN_OF_HALF_NORMAL) ** 2 / unit[finest])


def depth_sigmas(transform: Transform, spectrum: np.ndarray) -> dict[int, float]:
    """The standard deviation of each depth's coefficients, for an isotropic signal."""
    wavelets = transform.wavelets
    return dict(zip(wavelets.depths, np.sqrt(variances(wavelets, spectrum)).tolist(), strict=True))
