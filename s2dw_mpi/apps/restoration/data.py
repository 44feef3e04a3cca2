"""What denoising and deconvolution both start from: a signal, its gaps and its noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field, Observation, gaussian_beam
from s2dw_mpi.observed.beams import ARCMINUTE
from s2dw_mpi.observed.sky_masks import kept_share, pixel_areas
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.transform import MapTransform, Transform, as_alm, map_of
from s2dw_mpi.wavelets.design import variances


@dataclass(frozen=True)
class Data:
    """A signal as it was observed.

    Attributes:
        transform: The wavelets that will restore it.
        alm: Its a_lm, with the kept sky's monopole and dipole in the gaps.
        sky: Its map, if it has one.
        noise: The C_l of each real part of the noise, on average over the kept sky.
        unevenness: If the noise is uneven, its power in each pixel over that average.
        noise_sigma: If it is even and white, its standard deviation in each pixel.
    """

    transform: Transform
    alm: DistributedAlm
    sky: SkyMap | None
    noise: np.ndarray
    unevenness: np.ndarray | None = None
    noise_sigma: float | None = None

    @property
    def has_gaps(self) -> bool:
        return self.sky is not None and self.sky.observed is not None

    @cached_property
    def pixels(self) -> MapTransform:
        assert self.sky
        size = min(self.alm.band_limit, self.sky.grid.highest_band_limit)
        return MapTransform(self.sky.grid, size, self.sky.comm, self.transform.threads)

    @cached_property
    def weights(self) -> np.ndarray:
        """Each pixel's inverse noise power, in units of the average's, and zero in the gaps."""
        assert self.sky
        return kept_share(self.sky) / (1 if self.unevenness is None else self.unevenness)

    @cached_property
    def mean_noise(self) -> float:
        """The noise's power over the whole sphere, with none in the gaps, in units of `noise`."""
        if self.sky is None:
            return 1.0
        areas = pixel_areas(self.sky) * kept_share(self.sky) / (4 * np.pi)
        return float(
            Ranks(self.sky.comm).sum(
                (areas * (1 if self.unevenness is None else self.unevenness)).sum()
            )
        )

    def kept(self, grid: Grid) -> np.ndarray | None:
        """The samples of a grid that lie outside the gaps."""
        return self.sky.nearest(grid).observed if self.sky and self.has_gaps else None

    def completed(self, model: DistributedAlm) -> DistributedAlm:
        """The data, with a model of them in the gaps and in the noisiest pixels."""
        if self.sky is None or (not self.has_gaps and self.unevenness is None):
            return self.alm
        guess = self.pixels.map_of(model).values
        trust = self.weights / (
            1 if self.unevenness is None else self._local_weight(self.alm.band_limit, self.sky.grid)
        )
        filled = self.sky.with_values(guess + trust * (self.sky.values - guess))
        return as_alm(filled, self.alm.band_limit, threads=self.transform.threads)

    def local_noise(self, depth: int) -> np.ndarray | float:
        """The noise's standard deviation in each sample of a depth, over that of the average."""
        if self.unevenness is None:
            return 1.0
        size = self.transform.wavelets.depth_band_limit(depth)
        return np.asarray(self._local_weight(size, self.transform.grid(depth)) ** -0.5)

    @cached_property
    def _weight_alm(self) -> list[DistributedAlm]:
        assert self.sky
        return [
            self.pixels.quadrature(self.sky.with_values(v))
            for v in (self.weights, kept_share(self.sky))
        ]

    def _local_weight(self, size: int, grid: Grid) -> np.ndarray:
        """The mean weight of the kept pixels under a wavelet of that band limit."""
        size = min(size, self.pixels.band_limit)
        window, threads = gaussian_beam(7 / size / ARCMINUTE, size), self.transform.threads
        total, share = (
            map_of(a.resized(size).filtered(window), grid, threads=threads).values
            for a in self._weight_alm
        )
        least = -Ranks(self.alm.comm).max(-self.weights[self.weights > 0].min(initial=np.inf))
        return np.asarray(np.maximum((total.clip(0) + 1e-3) / (share.clip(0) + 1e-3), least))


def data_of(transform: Transform, signal: Signal, observation: Observation) -> Data:
    size, threads = transform.wavelets.band_limit, transform.threads
    given = as_signal(signal, transform.comm, band_limit=size)
    if isinstance(given, DistributedAlm) and given.band_limit != size:
        raise S2dwError(
            f"the a_lm have band limit {given.band_limit} and the wavelets {size}; "
            "DistributedAlm.resized cuts or pads them"
        )
    field = Field(given, **vars(observation))
    alm = field.alm(size, threads=threads)
    alm.mask = None
    sky = field.sky if field.grid else None
    noise = field.noise(size, estimate=True, threads=threads)
    assert noise
    if noise.kind != "uneven":
        return Data(transform, alm, sky, noise.spectrum, None, noise.sigma)
    assert noise.sigmas is not None
    ranks = Ranks(field.comm)
    areas = field.areas
    powers = np.where(areas > 0, noise.sigmas**2 * areas, 1)
    level = ranks.sum(areas.sum()) / ranks.sum((areas / powers).sum())
    return Data(transform, alm, sky, level * (noise.spectrum > 0), powers / level)


def depth_sigmas(transform: Transform, spectrum: np.ndarray) -> dict[int, float]:
    """The standard deviation of each depth's coefficients, for an isotropic signal."""
    wavelets = transform.wavelets
    return dict(zip(wavelets.depths, np.sqrt(variances(wavelets, spectrum)).tolist(), strict=True))
