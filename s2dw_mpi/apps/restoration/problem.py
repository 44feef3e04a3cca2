"""What denoising and deconvolution both start from: the data, their gaps and their noise."""

import math
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field, Noise, gaussian_beam
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap
from s2dw_mpi.transform import MapTransform, Transform, map_of
from s2dw_mpi.wavelets import FilterBank, Wavelets

AZIMUTHAL_BAND_LIMIT = 3  # of the default wavelets; it is the least that gains much at edges
WAVELET_WIDTH = 7.0  # roughly a wavelet's FWHM in radians, times its band limit
# Added to both sides of a local mean, so that deep in a gap the mean is that of the whole sky.
WEIGHT_IN_GAPS = 1e-3


@dataclass(frozen=True)
class Pixels:
    """The data as a map. Each array is shaped like its values.

    Attributes:
        sky: The map, which is zero in its gaps.
        plan: Goes between its grid and a_lm.
        areas: Each pixel's solid angle, and zero in the gaps.
        unevenness: The noise's power in each pixel, over the average. It is 1 for even noise.
        weights: The inverse of that, and zero in the gaps.
        relative_weights: Each pixel's weight over the mean of its neighbours', and zero in the
            gaps. It is above 1 in a pixel that is quieter than they are.
    """

    sky: SkyMap
    plan: MapTransform
    areas: np.ndarray
    unevenness: np.ndarray | float
    weights: np.ndarray
    relative_weights: np.ndarray


@dataclass(frozen=True)
class Problem:
    """A field, prepared for restoration.

    Attributes:
        field: The field itself.
        transform: The wavelets that will restore it.
        ranks: Those that share the work.
        alm: Its a_lm, with the kept sky's monopole and dipole in the gaps.
        pixels: Its map, unless it came as a_lm without gaps.
        has_gaps: Whether any pixel has no data.
        is_uniform: Whether it has no gaps and even noise, so that each a_lm can be treated alone.
        noise: The noise as the field states it, or as it was estimated.
        noise_spectrum: The C_l of each real part of the noise, on average over the kept sky.
        local_noise: For each depth, the noise's standard deviation in each sample, over that of
            the average. It is 1 for even noise.
        kept: For each depth, the samples that lie outside the gaps, or None without gaps.
    """

    field: Field
    transform: Transform
    ranks: Ranks
    alm: DistributedAlm
    pixels: Pixels | None
    has_gaps: bool
    is_uniform: bool
    noise: Noise
    noise_spectrum: np.ndarray
    local_noise: dict[int, np.ndarray | float]
    kept: dict[int, np.ndarray | None]


def prepare(
    signal: Field | Signal, wavelets: FilterBank | Transform | None, threads: int
) -> Problem:
    if isinstance(signal, Field):
        field = signal
    else:
        field = Field(signal, wavelets.comm if isinstance(wavelets, Transform) else None)
    field.warn_of_unused("frequency", "a single map is restored alike at any frequency")
    transform = _transform_for(field, wavelets, threads)
    band_limit = transform.wavelets.band_limit
    if field.grid is None and field.band_limit != band_limit:
        raise S2dwError(
            f"the a_lm have band limit {field.band_limit} and the wavelets {band_limit}; "
            "DistributedAlm.resized cuts or pads them"
        )
    alm = field.alm(band_limit, threads=transform.threads)
    alm.mask = None
    noise = field.noise(band_limit, estimate=True, threads=transform.threads)
    assert noise

    depths = transform.wavelets.depths
    has_gaps = field.grid is not None and field.sky.observed is not None
    is_uneven = noise.kind == "uneven"
    pixels: Pixels | None
    if is_uneven:
        noise_spectrum, pixels, local_noise = _with_uneven_noise(field, transform, noise)
    else:
        noise_spectrum = noise.spectrum
        pixels = _with_even_noise(field, transform) if field.grid else None
        local_noise = dict.fromkeys(depths, 1.0)
    kept = dict.fromkeys(depths)
    if has_gaps:
        kept = {depth: field.sky.nearest(transform.grid(depth)).observed for depth in depths}
    return Problem(
        field=field,
        transform=transform,
        ranks=Ranks(field.comm),
        alm=alm,
        pixels=pixels,
        has_gaps=has_gaps,
        is_uniform=not (has_gaps or is_uneven),
        noise=noise,
        noise_spectrum=noise_spectrum,
        local_noise=local_noise,
        kept=kept,
    )


def _transform_for(
    field: Field, wavelets: FilterBank | Transform | None, threads: int
) -> Transform:
    if isinstance(wavelets, Transform):
        if threads not in (1, wavelets.threads):
            Ranks(field.comm).warn("`threads` is unused: the Transform has its own")
        return wavelets
    if wavelets is None:
        wavelets = Wavelets(field.band_limit, min(AZIMUTHAL_BAND_LIMIT, field.band_limit))
    return Transform(wavelets, comm=field.comm, threads=threads)


def _map_plan(grid: Grid, transform: Transform) -> MapTransform:
    band_limit = min(transform.wavelets.band_limit, grid.highest_band_limit)
    return MapTransform(grid, band_limit, transform.comm, transform.threads)


def _with_even_noise(field: Field, transform: Transform) -> Pixels:
    kept = field.kept
    plan = _map_plan(field.sky.grid, transform)
    return Pixels(field.sky, plan, field.areas, unevenness=1.0, weights=kept, relative_weights=kept)


def _with_uneven_noise(
    field: Field, transform: Transform, noise: Noise
) -> tuple[np.ndarray, Pixels, dict[int, np.ndarray | float]]:
    """Returns the noise's average spectrum, the weighted pixels, and each depth's local noise."""
    assert noise.sigmas is not None
    ranks = Ranks(field.comm)
    sky = field.sky
    areas = field.areas
    powers = np.where(areas > 0, noise.sigmas**2 * areas, 1)
    # The harmonic mean is the noise that is left when pixels are weighted by their inverse noise.
    mean_power = ranks.sum(areas.sum()) / ranks.sum((areas / powers).sum())
    unevenness = powers / mean_power
    weights = field.kept / unevenness

    plan = _map_plan(sky.grid, transform)
    weight_alm = plan.quadrature(sky.with_values(weights))
    kept_alm = plan.quadrature(sky.with_values(field.kept))
    least_weight = -ranks.max(-weights[weights > 0].min(initial=np.inf))

    def local_weight(band_limit: int, grid: Grid) -> np.ndarray:
        """The mean weight of the kept pixels under a wavelet of that band limit."""
        band_limit = min(band_limit, plan.band_limit)
        window = gaussian_beam(60 * math.degrees(WAVELET_WIDTH / band_limit), band_limit)

        def smoothed(alm: DistributedAlm) -> np.ndarray:
            blurred = alm.resized(band_limit).filtered(window)
            return map_of(blurred, grid, threads=transform.threads).values.clip(0) + WEIGHT_IN_GAPS

        return np.maximum(smoothed(weight_alm) / smoothed(kept_alm), least_weight)

    wavelets = transform.wavelets
    relative_weights = weights / local_weight(wavelets.band_limit, sky.grid)
    local_noise: dict[int, np.ndarray | float] = {
        depth: local_weight(wavelets.depth_band_limit(depth), transform.grid(depth)) ** -0.5
        for depth in wavelets.depths
    }
    spectrum = np.where(noise.spectrum > 0, mean_power, 0)
    return spectrum, Pixels(sky, plan, areas, unevenness, weights, relative_weights), local_noise
